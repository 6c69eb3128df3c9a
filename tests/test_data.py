"""The import path of version 0.1."""

import json

import numpy as np
import pytest
from building import built
from numpy.testing import assert_array_equal

from pymc_voronoi.data import Training, read_training

X, Y = np.array([[0.0, 10], [1, 30], [2, 20], [4, 50]]), np.array([1.0, 3, 5, 7])


def test_training_data_are_those_of_a_voronoi_gp_and_survive_json():
    options = {"mean": "linear", "bounds": [(-1, 5), (0, 60)], "y_scale": (1, 2)}
    data, expected = read_training(X, Y, **options), built(X, Y, **options)
    copy = Training.from_json(json.loads(json.dumps(data.to_json(), allow_nan=False)), X, Y)
    for name in "X", "y", "U", "z", "H", "location", "scale":
        assert_array_equal(getattr(data, name), getattr(expected, name))
        assert_array_equal(getattr(copy, name), getattr(expected, name))


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        (X, {}, "observed has 2 columns.*a single response"),
        (None, {}, "observed must hold numbers"),
        ([1, np.inf, 3, np.nan], {}, "observed has missing .* infinite values in rows 1, 3"),
        (Y, {"deterministic": True}, "nugget=0 .* rows 0, 1, 2, 3"),
    ],
)
def test_refusals(observed, options, message):
    with pytest.raises(ValueError, match=message):
        read_training(np.zeros(4), observed, **options)
