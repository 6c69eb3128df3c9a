import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_voronoi as pmv
from pymc_voronoi.core.spec import Draw
from pymc_voronoi.core.tessellation.geometry import Tessellation
from pymc_voronoi.posterior.fit import read_fit

POINTS = [0.1, 0.35, 0.65, 0.9]


@pytest.fixture(scope="module")
def handmade(line_idata):
    """Four draws: the best, one with its boundary moved, one with more regions, one with fewer."""
    record, rng = read_fit(line_idata).record, np.random.default_rng(0)
    packed = []
    for loglik, centres, labels in [
        (1.0, [0.2, 0.4], [0, 1]),  # regime 1 lies below 0.3
        (0.0, [0.3, 0.5], [1, 0]),  # below 0.4
        (0.0, [0.2, 0.4, 1.0], [2, 0, 1]),  # below 0.3, and regime 0 is cut at 0.7
        (0.0, [0.5], [0]),
    ]:
        kind, weights = record.tessellation.kind, np.zeros(len(labels))
        cells = Tessellation(kind, np.c_[centres], weights, np.array(labels), np.zeros(1))
        params = np.zeros((max(labels) + 1, record.law.size))
        draw = Draw(cells, params, loglik, record.law.start_latent(rng))
        packed.append(record.pack(rng, draw))
    posterior = xr.Dataset(
        {
            name: (line_idata.posterior[name].dims, [[values[name] for values in packed]])
            for name in packed[0]
        }
    )
    constants = xr.Dataset(dict(line_idata.constant_data.data_vars))
    return xr.DataTree.from_dict({"posterior": posterior, "constant_data": constants})


def test_regions_are_matched_whatever_their_labels_and_number(handmade):
    found = pmv.regime_probability(handmade, POINTS)
    assert found.dims == ("point", "regime")
    np.testing.assert_array_equal(found, [[0.25, 0.75], [0.75, 0.25], [1, 0], [1, 0]])
    xr.testing.assert_equal(pmv.regime_probability(handmade, POINTS, regime=1), found.sel(regime=1))
    assert pmv.n_regions_table(handmade).to_dict() == {1: 0.25, 2: 0.5, 3: 0.25}


@pytest.mark.filterwarnings("error:containing")
@pytest.mark.parametrize("point", [0.9, 0.35])
def test_a_point_names_its_regime_though_a_draw_splits_that_or_misplaces_it(handmade, point):
    found = pmv.regime_probability(handmade, POINTS, containing=point)
    np.testing.assert_array_equal(found, [0.25, 0.75, 1, 1])


def test_a_point_whose_regime_is_in_doubt_is_warned_of(handmade):
    with pytest.warns(UserWarning, match="name regime 0, but .* probability of only 0.67"):
        found = pmv.regime_probability(handmade.isel(draw=[0, 1, 2]), POINTS, containing=0.35)
    np.testing.assert_allclose(found, [0, 2 / 3, 1, 1])


def test_co_membership_follows_each_draws_own_regions(handmade):
    np.testing.assert_array_equal(pmv.co_membership(handmade, POINTS)[3], [0.25, 0.5, 0.75, 1])


def test_co_membership_of_the_training_points(plane_idata):
    fit = read_fit(plane_idata)
    labels = np.array([draw.tessellation.region_of(fit.spec.U) for draw in fit])
    expected = (labels[:, :, None] == labels[:, None]).mean(axis=0)
    np.testing.assert_allclose(pmv.co_membership(plane_idata), expected)


def test_finds_the_true_regimes_and_keeps_row_labels(plane_idata):
    X = pd.DataFrame({"speed": 0.5, "depth": [11, 19]}, index=["shallow", "deep"])
    found = pmv.regime_probability(plane_idata, X, containing={"depth": [18], "speed": [0.4]})
    assert found.sel(point="shallow") < 0.05 < 0.95 < found.sel(point="deep")
    np.testing.assert_allclose(pmv.regime_probability(plane_idata, X).sum("regime"), 1)


def test_one_region_among_several_gps(three_gps):
    idata, X, _ = three_gps
    assert pmv.regime_probability(idata, X, var_name="plain").to_numpy().tolist() == [[1]] * 16
    together = pmv.co_membership(idata, var_name="step")
    assert together.loc["r0", "r15"] < 0.1 < 0.9 < together.loc["r0", "r1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regime": 2}, "has 2 region"),
        ({"regime": -1}, "at least 0"),
        ({"regime": 0.3}, "pass containing"),
        ({"regime": 0, "containing": 0.3}, "only one"),
        ({"containing": [0.3, 0.4]}, "single one"),
    ],
)
def test_bad_regimes(handmade, options, message):
    with pytest.raises(ValueError, match=message):
        pmv.regime_probability(handmade, POINTS, **options)
