from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.stats import qmc

import pymc_voronoi as pmv
from pymc_voronoi.core.spec import Draw
from pymc_voronoi.core.tessellation.geometry import Tessellation
from pymc_voronoi.posterior.fit import gp_names

COLUMNS = ["output", "kind", "jump", "lower", "upper", "agreement", "regions", "where"]
X = np.linspace(0, 1, 40)
NOISE = np.random.default_rng(0).normal(size=40)
ONE, HALVES = ([0.5], [0]), ([0.25, 0.75], [0, 1])


def sample(X, y, draws=100, chains=2, **keywords):
    with pm.Model():
        pmv.VoronoiGP("y", X, observed=y, **keywords)
        quiet = {"progressbar": False, "compute_convergence_checks": False}
        return pm.sample(draws, tune=draws, chains=chains, cores=1, random_seed=0, **quiet)


def made(y, *chains, x=X, roughness=(1, 1, 1), nuggets=(1e-3, 1e-3, 1e-3), **keywords):
    """Give a fit whose chains each keep some cells, which shift a little from draw to draw."""
    with pm.Model() as model:
        keywords = {"warp": None, "kernel": "gaussian"} | keywords
        record = pmv.VoronoiGP("y", x, observed=y, **keywords).owner.op.process.record
    constants = {}
    for data in model.data_vars:
        values = data.eval(mode="FAST_COMPILE")
        constants[data.name] = [f"{data.name}_{axis}" for axis in range(values.ndim)], values
    rng, params = np.random.default_rng(0), np.zeros((3, len(record.fields)))
    params[:, 0], params[:, -2] = np.log(roughness), np.log(nuggets)

    def pack(centres, labels):
        centres, labels = np.c_[centres] + rng.uniform(-0.01, 0.01), np.array(labels)
        geometry = centres, np.zeros(len(labels)), labels, np.zeros(1), record.tessellation.axes
        cells = Tessellation(record.tessellation.kind, *geometry)
        draw = Draw(cells, params[: labels.max() + 1], rng.normal(), record.law.start_latent(rng))
        return record.pack(rng, draw)

    packed = [[pack(*state) for _ in range(20)] for state in chains]
    posterior = {}
    for name, first in packed[0][0].items():
        dims = "chain", "draw", *(f"{name}_{axis}" for axis in range(np.ndim(first)))
        posterior[name] = dims, [[one[name] for one in row] for row in packed]
    groups = {"posterior": posterior, "constant_data": constants}
    return xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})


def lines_of(idata):
    lines = pmv.summary(idata).attrs["verdict"]["y"].splitlines()
    return dict(line.split(": ", 1) for line in lines)


@pytest.mark.parametrize("step", [3.0, -3.0, 0.3])
def test_a_step_is_measured_in_the_users_units(step):
    idata = made(100 * (X + step * (X > 0.5) + 0.02 * NOISE), HALVES, HALVES, x=10 + 39 * X)
    found = pmv.boundaries(idata)
    [row] = found.itertuples()
    assert list(found) == COLUMNS and found.equals(pmv.boundaries(idata))
    assert (row.output, row.kind, row.agreement, row.regions) == ("y", "jump", 1, (0, 1))
    # Straight lines through 20 points on each side would give the step a standard error of 1.3.
    assert row.jump == pytest.approx(100 * abs(step), abs=5)
    assert row.lower < row.jump < row.upper < row.lower + 20
    assert row.where == "at x0 29 to 30"


def test_one_region_gives_the_columns_alone():
    found = pmv.boundaries(made(X, ONE, ONE))
    assert found.empty and list(found) == COLUMNS and found["jump"].dtype == float
    assert found[found["kind"] == "jump"].empty and "Boundaries" not in lines_of(made(X, ONE))


@pytest.mark.parametrize(
    ("y", "keywords", "kind"),
    [
        (4 * abs(X - 0.49), {"nuggets": [1e-8] * 3}, "slope"),
        (X + np.where(X > 0.5, 0.3, 0.01) * NOISE, {"nuggets": [1e-4, 0.1, 1]}, "noise"),
        (np.sin(3 * X) + 0.01 * NOISE, {}, "none"),
        (
            np.where(X > 0.5, np.cos(50 * (X - 0.5)), 1),
            {"roughness": [1, 900, 1], "nuggets": [1e-8] * 3, "y_bounds": None},
            "roughness",
        ),
    ],
)
def test_other_changes_are_no_jumps(y, keywords, kind):
    idata = made(y, HALVES, HALVES, **keywords)
    assert pmv.boundaries(idata)["kind"].tolist() == [kind]
    lines = lines_of(idata)
    assert "jump" not in str(lines)
    assert ("no clear change" if kind == "none" else f"a change of {kind}") in lines["Boundaries"]


def test_a_chain_with_other_regions_agrees_on_the_same_jump():
    thirds = [0.1, 0.4, 0.6], [2, 1, 0]
    found = pmv.boundaries(made(X + 3 * (X > 0.5) + 0.02 * NOISE, HALVES, thirds))
    found = found.set_index("kind")
    assert found["agreement"].to_dict() == {"jump": 1, "none": 0.5}
    assert found["jump"]["jump"] == pytest.approx(3, abs=0.05)


def test_each_place_at_which_two_regions_meet_has_a_separate_step():
    y = 2.0 * (X > 0.3) - 1.0 * (X > 0.7) + 0.02 * NOISE
    found = pmv.boundaries(
        made(y, ([0.1, 0.5, 0.9], [0, 1, 0]), roughness=[5, 1, 1], nuggets=[1e-4] * 3)
    )
    np.testing.assert_allclose(np.sort(found["jump"]), [1, 2], atol=0.08)


def test_a_jump_at_the_seam_of_a_circle():
    turn = (np.arange(40) + 0.5) / 40
    y, circle = 2 * turn * (turn < 0.5) + 1.0 * (turn > 0.5), [pmv.Periodic(0, 360)]
    idata = made(y + 0.01 * NOISE, HALVES, x=360 * turn, bounds=circle, roughness=[10] * 3)
    [row] = pmv.boundaries(idata).query("kind == 'jump'").itertuples()
    assert row.where == "at x0 356 to 4.5" and row.jump == pytest.approx(1, abs=0.1)


def test_chains_in_different_modes_are_grouped_and_scored():
    y = 3.0 * (X > 0.5) + 1.0 * (X > 0.75) + 0.02 * NOISE
    both = [0.4, 0.6, 0.9], [0, 1, 2]
    idata = made(y, HALVES, both, HALVES)
    found = pmv.boundaries(idata)
    assert found["kind"].tolist() == ["jump", "jump"] and found["regions"][1] is None
    np.testing.assert_allclose(found["agreement"], [1, 1 / 3])
    lines = lines_of(idata)
    shared, others = lines["Chains"].split("Not shared")
    assert "x0 0.4872 to 0.5128" in shared and others.endswith("0.7692) in chain 1.")
    assert "of chain 1 predicts best" in lines["Modes"] and "leads chains 0, 2" in lines["Modes"]
    assert lines["Modes"].endswith("a clear lead.")


def test_a_slanted_boundary_is_placed_in_words(plane_idata):
    [row] = pmv.boundaries(plane_idata).itertuples()
    assert row.kind == "jump" and row.jump == pytest.approx(10, abs=0.05)
    assert row.where.startswith("at depth") and "speed" not in row.where


def test_a_jump_between_levels(typed):
    idata, X, function = typed
    [row] = pmv.boundaries(idata).itertuples()
    steps = 6 - function(X)[X["scheme"] != "$bin^$"]
    assert row.kind == "jump" and steps.quantile(0.2) < row.jump < steps.quantile(0.8)
    assert row.where == "parting scheme bulk or =none from scheme $bin^$"


def test_several_gps(three_gps):
    idata = three_gps[0]
    with pytest.raises(ValueError, match="Choose one with var_name"):
        pmv.boundaries(idata)
    assert pmv.boundaries(idata, var_name="plain").empty
    for name in "step", "paper":
        [row] = pmv.boundaries(idata, var_name=name).query("kind == 'jump'").itertuples()
        assert row.output == name and row.jump == pytest.approx(40, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((Path(__file__).parents[1] / "saved").glob("*.nc")))
def test_saved_fits(path):
    idata = az.from_netcdf(str(path))
    for name in gp_names(idata):
        found = pmv.boundaries(idata, var_name=name)
        assert list(found) == COLUMNS and np.isfinite(found["jump"]).all()


@pytest.mark.slow
def test_each_output_has_its_row():
    X = pd.DataFrame(qmc.Sobol(2, rng=0).random(64), columns=["a", "b"])
    Y = pd.DataFrame({"up": X["b"] + 3 * (X["a"] > 0.5), "flat": np.sin(3 * X["b"])})
    Y["phase"] = np.where(X["a"] > 0.5, "wet", "dry")
    Y.loc[(X["b"] > 0.8)] = np.nan
    idata = sample(X, Y, missing="failed")
    found = pmv.boundaries(idata)
    assert (found.groupby("boundary").size() == 4).all()
    sizes = found.query("kind == 'jump'").groupby("output")["jump"].median().to_dict()
    assert sizes == pytest.approx({"up": 3, "phase": 1, "failure": 1}, abs=0.15)
    assert "in up" in lines_of(idata)["Boundaries"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "noise", "step"),
    [
        (lambda a, b: a + 2 * (np.hypot(a - 0.5, b - 0.5) < 0.3), 0.05, 2),
        (lambda a, b: np.sin(3 * b) + 0.5 * (a > 0.5), 0.1, 0.5),
        (lambda a, b: np.round(2 * b + 4 * (a > 0.5) + 0.3 * np.sin(999 * a)), 0, 4),
        (lambda a, b: 5 * np.maximum(np.hypot(a, b) - 0.7, 0) + b, 0, None),
        (lambda a, b: np.maximum(3 * a + b - 1.5, 0), 0, None),
    ],
)
def test_sampled_fits(function, noise, step):
    X = qmc.Sobol(2, rng=1).random(128)
    y = function(*X.T) + noise * np.random.default_rng(0).normal(size=128)
    jumps = pmv.boundaries(sample(X, y)).query("kind == 'jump'")
    assert jumps["jump"].tolist() == pytest.approx([step] if step else [], rel=0.15)


@pytest.mark.slow
def test_a_survey():
    rng = np.random.default_rng(0)
    X = rng.random((3000, 2))
    y = np.sin(4 * X[:, 1]) + 2 * (X[:, 0] + 0.3 * X[:, 1] > 0.6) + 0.1 * rng.normal(size=3000)
    first = pmv.boundaries(sample(X, y, draws=30, chains=1)).iloc[0]
    assert first["kind"] == "jump" and first["jump"] == pytest.approx(2, abs=0.1)


@pytest.mark.slow
def test_inputs_that_do_not_matter_are_not_named():
    X = np.random.default_rng(0).random((150, 15))
    [row] = pmv.boundaries(sample(X, 3 * (X[:, 3] > 0.5) + X[:, 0], draws=60)).itertuples()
    assert row.where.startswith("at x3 ") and row.where.count("x") == 1
