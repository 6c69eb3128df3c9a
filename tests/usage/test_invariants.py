"""Units, row order and column order change nothing.

Rounding sends seeded chains apart, so the exact tests carry one fit's states over to other data.
"""

from typing import NamedTuple

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pymc_voronoi as pmv

N, D = 16, 3
_rng = np.random.default_rng(0)
X, NEW = _rng.random((N, D)), _rng.uniform(0.25, 0.75, (12, D))
Y = X[:, 1] + 5 * (X[:, 0] > 0.5) + _rng.normal(0, 0.1, N)
# A fixed nugget keeps the conditioning, and so the effect of rounding, the same in every draw.
OPTIONS = {"mean": "linear", "nugget": 0.01, "max_cells": 30}
seeded = settings(max_examples=6, derandomize=True, database=None, deadline=None)


class Change(NamedTuple):
    """A change of the data. Offsets are in the old units."""

    x_scale: tuple = (1.0,) * D
    x_offset: tuple = (0.0,) * D
    y_scale: float = 1.0
    y_offset: float = 0.0
    rows: tuple = tuple(range(N))
    columns: tuple = tuple(range(D))

    def points(self, points):
        return ((points + self.x_offset) * self.x_scale)[:, self.columns]

    def data(self):
        rows = list(self.rows)
        return self.points(X)[rows], (Y[rows] + self.y_offset) * self.y_scale

    def undo(self, y):
        return y / self.y_scale - self.y_offset


@pytest.fixture(scope="module")
def original(fit):
    return fit(X, Y, draws=3, **OPTIONS)


def evaluate(idata, change):
    """Give the log densities, predictions and suggestions of a fit's states on changed data."""
    with pm.Model() as model:
        X_changed, y = change.data()
        pmv.VoronoiGP("y", X_changed, observed=y, **OPTIONS)
    states = {name: draws.copy() for name, draws in idata.posterior.data_vars.items()}
    for name in ("y_log_scales", "y_cells", "y_regions"):
        states[name].values[..., :D] = states[name].values[..., change.columns]
    for start in 0, D, 2 * D:
        own = states["y_structure"].values[..., start : start + D]
        own[:] = own[..., change.columns]
    logp = model.compile_logp()
    points = [{v.name: states[v.name].values[0, i] for v in model.value_vars} for i in range(3)]
    densities = np.array([logp(point) for point in points]) + N * np.log(change.y_scale)

    constants = {v.name: (model.named_vars_to_dims[v.name], v.data) for v in model.data_vars}
    groups = {"posterior": xr.Dataset(states), "constant_data": xr.Dataset(constants)}
    moved, new = xr.DataTree.from_dict(groups), change.points(NEW)
    surface = pmv.predict(moved, new)
    levels = [change.undo(surface[name]) for name in ("mean", "lower", "upper")]
    chosen = pmv.suggest(moved, 3, strategy="variance", candidates=new)
    rows = [new.tolist().index(point) for point in chosen.tolist()]
    return densities, np.array([*levels, surface["sd"] / change.y_scale]), rows


@pytest.fixture(scope="module")
def assert_invariant(original):
    expected = evaluate(original, Change())
    assert np.isfinite(expected[0]).all()
    assert_allclose(expected[1][0], pmv.predict(original, NEW)["mean"])

    def assert_invariant(change, tolerance):
        for result, wanted in zip(evaluate(original, change), expected):
            assert_allclose(result, wanted, rtol=0, atol=tolerance)

    return assert_invariant


scales, offsets = st.floats(-12, 12).map(lambda power: 10**power), st.floats(-1e6, 1e6)
units = st.tuples(st.tuples(*[scales] * D), st.tuples(*[offsets] * D), scales, offsets)


@seeded
@given(units.map(lambda fields: Change(*fields)))
@example(Change(x_scale=(1e-9, 1e-9, 1e-9), y_scale=1e-12))
@example(Change(x_scale=(3600, 1e-9, 1), x_offset=(1.7e9 / 3600, 0, 0), y_scale=1e12))
@example(Change(y_offset=1e8))
def test_units(assert_invariant, change):
    assert_invariant(change, 1e-5)  # the offsets cost up to eight digits


@seeded
@given(st.permutations(range(N)))
def test_row_order(assert_invariant, rows):
    assert_invariant(Change(rows=tuple(rows)), 1e-7)


@seeded
@given(st.permutations(range(D)))
def test_column_order(assert_invariant, columns):
    assert_invariant(Change(columns=tuple(columns)), 1e-7)


def test_powers_of_two_give_the_very_same_draws_and_suggestions(fit, original):
    change = Change(x_scale=(2.0**-30, 2.0**30, 1.0), y_scale=2.0**-40)
    idata = fit(*change.data(), draws=3, **OPTIONS)
    for name in ("y_log_scales", "y_cells", "y_regions"):
        np.testing.assert_array_equal(idata.posterior[name], original.posterior[name])
    first, second = (pmv.suggest(i, 2, candidates=256, random_seed=1) for i in (original, idata))
    np.testing.assert_array_equal(second, change.points(first))


@pytest.mark.slow
def test_sampled_fits_agree_within_monte_carlo_error(fit):
    def moments(change):
        idata = fit(*change.data(), draws=300, tune=100, chains=2)
        means = change.undo(pmv.mean_surfaces(idata, change.points(np.vstack([X, NEW]))))
        return means.mean(("chain", "draw")), az.mcse(means.to_dataset())["y"]

    order = {"rows": tuple(range(N))[::-1], "columns": (2, 0, 1)}
    everything = Change((3600, 1e-9, 7), (1.7e9 / 3600, 0, -3), 1e12, 1e6, **order)
    (first, first_error), (second, second_error) = moments(Change()), moments(everything)
    error = np.hypot(first_error, second_error)
    assert (abs(first - second) < 4 * error).all()
    assert error[:N].max() < 0.05  # half the noise, so the comparison has power
