"""What the defaults make of ties, and the checks of y_bounds, resolution and warp."""

import numpy as np
import pytest
from building import built

from pymc_voronoi.core.response.observation_model import ObservationModel

RNG = np.random.default_rng(0)
X, NOISE = RNG.random((120, 2)), RNG.standard_normal(120)
SMOOTH = np.sin(4 * X[:, 0]) + 2 * X[:, 1] ** 2
LINE = np.linspace(0, 1, 40)


def observation_model(y, inputs=X, y_bounds="auto", resolution="auto", warp="auto"):
    return built(inputs, y, y_bounds=y_bounds, resolution=resolution, warp=warp).observation_model


@pytest.mark.parametrize(
    ("y", "step"),
    [
        (SMOOTH, 0),
        (np.round(SMOOTH, 6), 0),
        (np.round(SMOOTH + 0.4 * NOISE), 1),
        (np.round(2 * SMOOTH), 1),
        (np.round(SMOOTH + 0.1 * NOISE, 1).astype(np.float32), 0.1),
        (273.15 + np.round(3 * SMOOTH + NOISE) / 4, 0.25),
        (np.random.default_rng(1).poisson(np.exp(SMOOTH)), 1),
        (SMOOTH + 2 * NOISE > 1, 1),
        (np.where(X[:, 0] > 0.5, np.round(SMOOTH, 4), 7.0), 0),
    ],
)
def test_a_grid_is_found_if_it_explains_the_ties(y, step):
    assert observation_model(y).resolution == pytest.approx(step, rel=1e-5)


@pytest.mark.parametrize(
    ("inputs", "y"),
    [
        (X, X[:, 0] > X[:, 1]),
        (X, np.digitize(SMOOTH, [0.5, 1.5])),
        (X, (X > 0.5) @ [1, 2]),
        (X, np.array([0, 2.5, 7, 8, 30])[np.digitize(SMOOTH, [0, 0.7, 1.2, 2])]),
        (LINE, np.floor(5.9 * LINE)),
        (np.tile(LINE, 2), np.tile(LINE > 0.5, 2)),
    ],
)
def test_a_few_clean_levels_stay_exact(inputs, y):
    assert observation_model(y, inputs) == ObservationModel()


def test_limits_are_found_where_values_run_into_them():
    assert observation_model(SMOOTH.clip(0.2, 2.0)) == ObservationModel(0.2, 2.0, warp="learned")
    assert observation_model(np.random.default_rng(1).poisson(np.exp(SMOOTH))).low == 0
    assert observation_model(np.where(X[:, 0] > 0.5, 5 + SMOOTH, 0.0)) == ObservationModel()
    assert observation_model(SMOOTH.clip(0.2, 2.0), y_bounds=None) == ObservationModel()


@pytest.mark.parametrize(("sign", "shift"), [(1, 0), (1, 7), (-1, 1), (-1, 100)])
def test_ties_that_rounding_explains_are_no_limit(sign, shift):
    """A gentle slope, read to three decimals, ties at every step, and so also at its last."""
    slope = np.round(20 * np.maximum(X[:, 0] - 0.5, 0) ** 3 + 0.004 * X[:, 1], 3)
    found = observation_model(shift + sign * slope)
    assert np.sum(slope == 0) >= 3 and found.resolution == 0.001
    assert (found.low, found.high) == (-np.inf, np.inf)


@pytest.mark.parametrize("start", [0, 4.2])
@pytest.mark.parametrize(("ties", "is_limit"), [(3, False), (9, True)])
def test_rounding_also_explains_ties_that_are_rare(start, ties, is_limit):
    """Only the lowest values are dense enough to tie, so no resolution is found."""
    steps = np.r_[[0] * ties, 1, 2, 2, 3, 5, np.arange(3, 118 - ties) ** 2]
    found = observation_model(start + steps / 1000)
    assert found.resolution == 0 and found.low == (start if is_limit else -np.inf)


def test_real_limits_of_rounded_values_are_found():
    assert observation_model(SMOOTH.clip(0).round(2)).low == 0
    shares = observation_model(np.random.default_rng(0).binomial(10, X[:, 0]) / 10)
    assert (shares.low, shares.high) == (0, 1)


def test_the_choices_do_not_depend_on_the_units():
    y = np.round(3 * SMOOTH + NOISE).clip(1, None)
    plain, scaled = observation_model(y), observation_model(1e-7 * y + 3e-6)
    assert (plain.low, plain.resolution) == (1, 1)
    np.testing.assert_allclose([scaled.low, scaled.resolution], [3.1e-6, 1e-7])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y_bounds": (1, 0)}, "y_bounds must be"),
        ({"y_bounds": 0}, "y_bounds must be"),
        ({"y_bounds": ("a", None)}, "y_bounds must be"),
        ({"y_bounds": (np.nan, None)}, "y_bounds must be"),
        ({"y_bounds": (0, None)}, "outside y_bounds in rows"),
        ({"resolution": -1}, "resolution must be"),
        ({"resolution": "fine"}, "resolution must be"),
        ({"resolution": True}, "resolution must be"),
        ({"resolution": 0.5}, "off that grid in rows"),
        ({"warp": "lg"}, "Did you mean 'log'"),
        ({"warp": "log"}, "needs a positive response"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        observation_model(SMOOTH, **options)


def test_ties_from_an_idle_input_of_a_factorial_design_mean_nothing():
    X = np.stack(np.meshgrid(*[np.linspace(0, 1, 6)] * 2), axis=-1).reshape(-1, 2)
    observation_model = built(X, X[:, 0] + 5 * (X[:, 0] > 0.5), warp=None).observation_model
    assert (observation_model.resolution, observation_model.low, observation_model.high) == (
        0,
        -np.inf,
        np.inf,
    )


def test_values_of_mixed_precision_are_rounded_to_the_finer_step():
    y = np.random.default_rng(0).uniform(10, 30, 120)
    y = np.where(np.arange(120) % 4, y.round(), y.round(1))
    assert built(np.arange(120), y, y_bounds=None, warp=None).observation_model.resolution == 0.1


@pytest.mark.parametrize(
    ("grid", "step", "seen"),
    [
        (np.arange(-50, 50) / 10, 0.1, slice(3, None, 7)),
        (np.arange(10**7, 10**7 + 100) / 100, 0.01, slice(3, None, 7)),
        (np.arange(100) * 250.0, 250.0, slice(3, None, 7)),
        (np.arange(100) / 7, 1 / 7, slice(None)),
        ((np.arange(100) / 10).astype("float32").astype(float), 0.1, slice(None)),
    ],
)
def test_values_on_the_grid_come_back_as_they_are_written(grid, step, seen):
    y, observation_model = grid[seen], ObservationModel(resolution=step)
    ideal = y[0] + step * np.round((grid - y[0]) / step)
    values = (np.r_[ideal, ideal + step / 1e4] - y.mean()) / y.std() * y.std() + y.mean()
    between = values[len(grid) :].copy()
    observation_model.as_recorded(values, y, abs(y.mean()))
    np.testing.assert_array_equal(values, np.r_[grid, between])


def test_a_grid_is_found_beside_a_stated_limit_that_is_off_it():
    y = np.round(SMOOTH + 0.4 * NOISE).clip(0.37)
    assert observation_model(y, y_bounds=(0.37, None)).resolution == 1


@pytest.mark.parametrize(
    ("n", "noise", "floor", "intervals", "censored"),
    [
        (2400, 0.3, None, "all", 2400),
        (2400, 2.0, None, "saturated", 0),
        (2400, 2.0, -3, "saturated", "at the floor"),
        (12_000, 0.3, 0, "saturated", "at the floor"),
        (25_000, 0.3, 1, "none", 0),
    ],
)
def test_many_values_keep_the_intervals_that_matter(n, noise, floor, intervals, censored):
    rng = np.random.default_rng(0)
    x = rng.random(n)
    y = np.round(3 * np.sin(5 * x) + rng.normal(0, noise, n)).clip(floor, np.inf)
    response = built(x, y, y_bounds=(floor, None), warp=None).reloaded()
    link = response.link
    assert (
        response.observation_model.intervals == intervals
        and response.observation_model.resolution == 1
    )
    assert link.size == (np.sum(y == floor) if censored == "at the floor" else censored)
    exact = np.setdiff1d(np.arange(n), link.censored)
    np.testing.assert_array_equal(link.values(link.start()[None])[0][0, exact], response.z[exact])
    assert bool(link.back_transform(link.start()[None]).step) == (intervals == "all")
    if link.size == n:
        assert abs(np.corrcoef(link.start(), x)[0, 1]) < 4 / np.sqrt(n)


@pytest.mark.parametrize(
    ("y", "limits"),
    [
        (np.exp(-6 * SMOOTH), (0, np.inf)),
        (-np.exp(-6 * SMOOTH), (-np.inf, 0)),
        (np.exp(-6 * SMOOTH) + 0.01, (-np.inf, np.inf)),
        (np.exp(-6 * SMOOTH) - 1e-6, (-np.inf, np.inf)),
        (SMOOTH - SMOOTH.min() + 1e-9, (-np.inf, np.inf)),
        (X[:, 0] + 500 * (X[:, 1] > 0.3), (-np.inf, np.inf)),
    ],
)
def test_zero_is_a_limit_only_if_values_approach_it_over_orders_of_magnitude(y, limits):
    found = observation_model(y)
    assert (found.low, found.high) == limits
