"""PyTensor's ``floatX=float32`` leaves a VoronoiGP in double precision."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_voronoi as pmv

OFFSET = 1e8  # In single precision, this would swallow the jump.


def test_the_fit_and_the_density_are_those_of_double_precision(jump, sample):
    x, y = jump
    results = []
    for precision in "float64", "float32":
        with pytensor.config.change_flags(floatX=precision), pm.Model() as model:
            pmv.VoronoiGP("y", x, observed=y + OFFSET)
            idata = sample()
            assert pytensor.config.floatX == precision
            point = {v.name: idata["posterior"][v.name].values[0, -1] for v in model.value_vars}
            results.append((pmv.predict(idata, x)["mean"], model.compile_logp()(point)))
        assert_array_equal(idata["observed_data"]["y"], y + OFFSET)
    assert_array_equal(results[0][0], results[1][0])
    assert results[1][1] == pytest.approx(results[0][1], rel=1e-6)


@pytest.mark.filterwarnings("ignore:The effect of Potentials")
def test_single_precision_data_and_hyperparameters(jump, sample):
    x, y = jump
    with pytensor.config.change_flags(floatX="float32"), pm.Model() as model:
        nugget, mu = pm.LogNormal("nugget", -5, 1), pm.Normal("mu", 1, 1)
        options = {"nugget": nugget, "roughness": pmv.PerRegion(mu, 1.0)}
        pmv.VoronoiGP("y", pm.Data("x", x), observed=pm.Data("data", y), **options)
        pm.Potential("few", -0.3 * model["y_n_regions"])
        idata = sample(10, 10)
        pm.set_data({"x": np.float32([0.25, 0.75])})
        new = pm.sample_posterior_predictive(
            idata, var_names=["y"], predictions=True, random_seed=1, progressbar=False
        )
    assert idata["posterior"]["nugget"].dtype == np.float32
    assert_allclose(new["predictions"]["y"].median(["chain", "draw"]), [0.25, 5.75], atol=0.3)
