"""VoronoiGP's arguments, its place in a model, and its posterior predictive."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_voronoi as pmv
from pymc_voronoi.posterior.fit import read_fit


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "rbf"}, "Unknown kernel='rbf'.*'gaussian'"),
        ({"kernel": []}, "kernel is empty"),
        ({"cells": "round"}, "Unknown cells.*'plain'"),
        ({"metric": "l1"}, "Unknown metric.*'learned'"),
        ({"partition": "dp"}, "Unknown partition.*'crp'"),
        ({"variance_prior": "flat"}, "Unknown variance_prior.*'reference'"),
        ({"roughness": "MLE"}, "Unknown roughness.*'mle'"),
        ({"roughness": 0}, "roughness must be positive"),
        ({"roughness": [1, 2, 3]}, r"roughness has shape \(3,\).*each of the 2 inputs"),
        ({"roughness": pmv.PerRegion(0, -1)}, "sigma of roughness must be positive"),
        ({"nugget": pmv.PerRegion(np.nan, 1)}, "mu of nugget must be finite"),
        ({"nugget": -1}, "nugget must be zero or positive"),
        ({"nugget": True}, "nugget must be a single number"),
        ({"nugget": "mle", "roughness": pmv.PerRegion(0, 1)}, "roughness cannot have a prior"),
        ({"lam": 0}, "lam must be positive"),
        ({"lam": [1, 2]}, r"lam has shape \(2,\)"),
        ({"lam": 1e6}, "above the limit.*Lower max_cells or lam"),
        ({"max_cells": 0}, "max_cells must be a whole number"),
        ({"max_regions": 1.5}, "max_regions must be a whole number"),
        ({"min_points": 13}, "12 rows.*lower min_points"),
        ({"min_points": 3, "variance_prior": "reference"}, "min_points=3 is too few.*needs 4"),
        ({"dims": ("a", "b")}, "dims must name one dimension"),
        ({"dims": "short"}, "has length 2, but X has 12 rows"),
    ],
)
def test_bad_arguments_are_named_and_leave_the_model_alone(plane, options, message):
    with pm.Model(coords={"short": [0, 1]}) as model, pytest.raises(ValueError, match=message):
        pmv.VoronoiGP("y", plane[0], **{"observed": plane[1]} | options)
    assert not model.named_vars


def test_bad_variables_are_named(plane):
    X, y = plane
    with pm.Model():
        with pytest.raises(ValueError, match=r"roughness has shape \(3,\)"):
            pmv.VoronoiGP("y", X, observed=y, roughness=pm.HalfNormal("b", shape=3))
        with pytest.raises(ValueError, match="X depends on a random variable"):
            pmv.VoronoiGP("y", X * pm.Normal("a"), observed=y)
        with pytest.raises(ValueError, match="nugget=0 means"):
            pmv.VoronoiGP("y", [0, 0, 1], observed=[1, 2, 3], nugget=0)
        pm.Normal("y_cells")
        with pytest.raises(ValueError, match="already has a variable called 'y_cells'"):
            pmv.VoronoiGP("y", X, observed=y)


def test_it_is_a_distribution_with_room_for_its_lam(plane):
    with pm.Model() as model:
        y = pmv.VoronoiGP("y", plane[0], observed=plane[1], lam=200)
    assert model.observed_RVs == [y] and isinstance(y.owner.op, pmv.VoronoiGP)
    assert model.free_RVs[0].name == "y_loglik"
    assert "y ~ VoronoiGP(" in model.str_repr()
    assert stats.poisson.sf(model["y_cells"].type.shape[0] - 1, 200) < 1e-6


@pytest.mark.parametrize(
    "options",
    [
        {},
        pmv.PAPER,
        {"roughness": "mle", "nugget": 0.01},
        {"roughness": [3, 0.5], "cells": "power", "mean": "linear"},
        {"nugget": 0, "kernel": "matern32", "cells": "additive", "metric": "euclidean"},
    ],
)
def test_recorded_loglik_is_the_observed_logp(plane, sample, options):
    with pm.Model() as model:
        y = pmv.VoronoiGP("y", plane[0], observed=plane[1], **options)
        posterior = sample(5, 5).posterior
    observed, joint = model.compile_logp([y]), model.compile_logp()
    for draw in range(5):
        point = {v.name: posterior[v.name].to_numpy()[0, draw] for v in model.value_vars}
        assert observed(point) == pytest.approx(point["y_loglik"], abs=1e-4)
        assert np.isfinite(joint(point))


def test_paper_is_read_only():
    with pytest.raises(TypeError):
        pmv.PAPER["lam"] = 3


def test_posterior_predictive_is_the_conditional_t_at_new_rows(jump, sample, student):
    (x, y), new = jump, np.array([0.33, 1.2])
    with pm.Model():
        options = {"roughness": 4, "nugget": 0.05, "kernel": "gaussian", "max_regions": 1}
        pmv.VoronoiGP("y", pm.Data("x", x), observed=y, **options)
        idata = sample(400, 0, reversible_jump={"effort": 0.01})
        pm.set_data({"x": new})
        draws = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    joint = student(np.append(x, new), 4, 0.05, location=y.mean(), scale=y.std())
    known, cross, residual = joint.shape[:20, :20], joint.shape[20:, :20], y - y.mean()
    location = y.mean() + cross @ np.linalg.solve(known, residual)
    spread = np.diag(joint.shape[20:, 20:] - cross @ np.linalg.solve(known, cross.T))
    spread = spread * (joint.df + residual @ np.linalg.solve(known, residual)) / (joint.df + 20)
    chances = stats.t.cdf(draws.posterior_predictive["y"][0], joint.df + 20, location, spread**0.5)
    assert (stats.kstest(chances, "uniform").pvalue > 1e-3).all()


def test_data_containers_on_the_default_backend(jump, sample, default_backend, recwarn):
    x, y = jump
    with pm.Model(coords={"run": range(100, 120), "input": ["depth"]}):
        X = pm.Data("X", x[:, None], dims=("run", "input"))
        pmv.VoronoiGP("y", X, observed=pm.Data("response", y, dims="run"), dims="run")
        idata = sample(50, 50)
        new = {"X": [[0.2], [0.8], [0.9]], "response": np.zeros(3)}
        pm.set_data(new, coords={"run": [7, 8, 9]})
        options = {"var_names": ["y"], "predictions": True, "progressbar": False, "random_seed": 1}
        draws = pm.sample_posterior_predictive(idata, **options).predictions["y"]
    np.testing.assert_allclose(draws.median(["chain", "draw"]), [0.2, 5.8, 5.9], atol=0.15)
    assert list(draws["run"]) == [7, 8, 9]
    fit = read_fit(idata)
    assert fit.observation_dim.name == "run" and list(fit.observation_dim.coords[:2]) == [100, 101]
    assert fit.inputs.domain.columns == ("depth",)
    assert not [warning for warning in recwarn if "object mode" in str(warning.message)]


@pytest.mark.parametrize("name", ["X", "observed"])
def test_sampling_after_a_swap_of_the_data_raises(jump, sample, name):
    data = {"X": jump[0], "observed": jump[1][:, None]}
    with pm.Model():
        pmv.VoronoiGP("y", pm.Data("X", data["X"]), observed=pm.Data("observed", data["observed"]))
        early = pmv.ReversibleJump()
        pm.set_data({name: data[name][::-1]})
        for step in (None, early):
            with pytest.raises(ValueError, match=f"{name} of the VoronoiGP 'y' has changed"):
                sample(step=step)
        pm.set_data({name: data[name]})
        np.testing.assert_array_equal(read_fit(sample(2, 2)).outputs["y"].response.y, jump[1])


def test_nested_and_copied_models_give_the_same_draws(plane, sample):
    X, y = pd.DataFrame(plane[0], columns=["weight", "b"]), plane[1]
    with pm.Model() as plain:
        pmv.VoronoiGP("y", X, observed=y, nugget=pm.Data("nugget", 0.01), dims="run")
    with pm.Model() as outer, pm.Model("inner"):
        pmv.VoronoiGP("y", X, observed=y, nugget=0.01)
    first, copied, nested = (read_fit(sample(3, 3, model=m)) for m in (plain, plain.copy(), outer))
    assert nested.name == "inner::y"
    np.testing.assert_array_equal(first.loglik, copied.loglik)
    np.testing.assert_array_equal(first.loglik, nested.loglik)
    np.testing.assert_array_equal(first[2].params, nested[2].params)
