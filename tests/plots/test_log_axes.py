from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_voronoi as pmv
from pymc_voronoi.plots.axes import scale_axis
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.preprocessing.inputs.types import Input


@pytest.fixture(scope="module")
def decades():
    """``y`` jumps where ``dose`` passes 10. ``stated`` is the same, with a roughness."""
    rng = np.random.default_rng(0)
    dose = np.r_[np.geomspace(1, 1e4, 80), np.tile([9.5, 10.5], 30)]  # These pin the boundary down.
    X = pd.DataFrame({"dose": dose, "a": rng.random(140), "b": rng.random(140)})
    y = 0.2 * np.log(X["dose"]) + 5 * (X["dose"] < 10)
    with pm.Model():
        pmv.VoronoiGP("y", X, observed=y)
        pmv.VoronoiGP("stated", X, observed=y, roughness=2.0, max_regions=1)
        options = {"progressbar": False, "compute_convergence_checks": False}
        return pm.sample(20, tune=100, chains=1, random_seed=0, **options)


def test_a_stated_roughness_keeps_linear_scales(decades):
    assert read_fit(decades, "y").inputs.domain.log_scaled.tolist() == [True, False, False]
    assert not read_fit(decades, "stated").inputs.domain.log_scaled.any()
    found = pmv.predict(decades, {"dose": [-5, 0, 3], "a": 0.5, "b": 0.5}, var_name="y")["mean"]
    assert np.isfinite(found).all()
    assert found[2] == pytest.approx(5 + 0.2 * np.log(3), abs=0.05)


@pytest.mark.parametrize(
    "plot", [pmv.plot_surface, pmv.plot_tessellation, pmv.plot_regime_probability]
)
def test_slices_have_log_axes(decades, plot):
    ax = np.ravel(plot(decades, inputs=["dose", "a"], var_name="y"))[0]
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_xlim()) == ("log", "linear", (1, 1e4))


def test_projections_fill_every_decade(decades):
    ax = pmv.plot_projections(decades, var_name="y", n_points=4096, bins=8)[0, 0]
    share = ax.collections[0].get_array().reshape(8, 8).filled(np.nan).mean(axis=0)
    assert ax.get_xscale() == "log"
    np.testing.assert_allclose(share, [1, 1, 0, 0, 0, 0, 0, 0], atol=0.15)


@pytest.mark.parametrize("inches", [1.5, 2.2, 6.0])
@pytest.mark.parametrize("ends", [(170_000, 190_000), (0.0001, 0.0009), (0, 1)])
def test_tick_labels_do_not_collide(inches, ends):
    figure, ax = plt.subplots(figsize=(inches, 2))
    scale_axis(ax, "x", Input(*ends))
    figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert boxes and all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_the_share_of_matches_is_uniform_in_the_users_units(decades):
    """The match is a dose from 1,000 up: 90% of the box, but a quarter of its log scale."""
    target, sigma = 0.2 * np.log(1e4), 0.2 * np.log(10) / 3
    options = {"n_points": 2048, "max_draws": 4, "method": "distance", "var_name": "y"}
    for shown in "dose", "a":
        ax = pmv.plot_implausibility(decades, target, sigma, inputs=shown, **options)
        assert float(ax.get_ylabel().split("(")[1].split("%")[0]) == pytest.approx(90, abs=2)
