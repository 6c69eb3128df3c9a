"""ReversibleJump within pm.sample: seeds, stats, warnings and starts."""

import logging
import multiprocessing
import sys
import warnings

import numpy as np
import pymc as pm
import pytest

import pymc_voronoi as pmv
from pymc_voronoi.core.sampler.chain import Chain
from pymc_voronoi.core.sampler.moves import MOVES as CELL_MOVES
from pymc_voronoi.model import initvals_from
from pymc_voronoi.posterior.fit import read_fit

MOVES = (*CELL_MOVES, "roughness", "nugget", "kernel")


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_in_any_process(plane, sample):
    with pm.Model():
        pmv.VoronoiGP("y", plane[0], observed=plane[1], nugget=pm.Exponential("nugget", 10))
        expected = sample(5, 5, chains=2).posterior
        assert not np.array_equal(*expected["y_loglik"])
        for method in {"fork", "spawn"} & set(multiprocessing.get_all_start_methods()):
            posterior = sample(5, 5, chains=2, cores=2, mp_ctx=method).posterior
            for name in expected.data_vars:
                np.testing.assert_array_equal(posterior[name], expected[name], err_msg=method)


def test_stats_and_progress_bar_report_each_gp(jump, plane, sample, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    # PyMC 5 holds on to the stream that it found on import.
    monkeypatch.setattr("pymc.progress_bar.rich_progress.stderr", sys.stderr, raising=False)
    with pm.Model():
        pmv.VoronoiGP("a", jump[0], observed=jump[1])
        pmv.VoronoiGP("b", plane[0], observed=plane[1])
        idata = sample(progressbar=True)
    stats, posterior = idata.sample_stats, idata.posterior
    for name in ("a_n_cells", "a_n_regions", "b_n_cells", "b_n_regions"):
        assert posterior[name].dtype.kind == "i"
        np.testing.assert_array_equal(stats[name], posterior[name])
    assert {f"b_accept_{move}" for move in MOVES} < set(stats.data_vars)
    assert 0 < stats["a_accept_birth"].mean() < 1 and stats["a_failed_factorisations"].min() == 0
    assert stats["a_accept_rescale"].isnull().all()  # one input has no metric to learn
    shown = "".join(capsys.readouterr())
    assert "Cells" in shown and "Regions" in shown
    assert f"{int(stats['a_n_cells'][0, -1])}, {int(stats['b_n_cells'][0, -1])}" in shown


def test_paper_moves_are_the_only_ones_proposed(jump, sample):
    with pm.Model():
        y = pmv.VoronoiGP("y", jump[0], observed=jump[1], **pmv.PAPER)
        stats = sample(step=pmv.ReversibleJump([y], moves="paper")).sample_stats
    used = {move for move in MOVES if stats[f"y_accept_{move}"].notnull().any()}
    assert used == {"birth", "death", "move", "change"}


def test_bad_steps_are_refused(jump, sample):
    with pm.Model() as model:
        other = pm.Normal("other", -1)
        with pytest.raises(ValueError, match="no VoronoiGP to sample"):
            pmv.ReversibleJump()
        pmv.VoronoiGP("y", jump[0], observed=jump[1], lam=other)
        with pytest.raises(ValueError, match="cannot sample other"):
            pmv.ReversibleJump([other])
        with pytest.raises(ValueError, match="Unknown moves='few'.*'paper'"):
            pmv.ReversibleJump(moves="few")
        with pytest.raises(ValueError, match="effort must be a positive number"):
            sample(reversible_jump={"effort": 0})
        with pytest.raises(ValueError, match="hyperparameter of 'y'.*positive"):
            sample(step=pmv.ReversibleJump())
    with pytest.raises(ValueError, match="can only be sampled together"):
        pmv.ReversibleJump(model=pm.do(model, {"y_cell_count": np.array([3, np.nan])}))


@pytest.mark.parametrize(
    ("caps", "cores", "expected"),
    [
        ({"max_cells": 3}, 1, ["max_cells"] * 2),
        ({"max_regions": 2}, 2, ["max_regions"] * 2),
        ({"max_regions": 1, "max_cells": 2}, 1, []),
    ],
)
def test_each_chain_warns_once_of_a_cap(jump, sample, caplog, caps, cores, expected):
    with pm.Model():
        pmv.VoronoiGP("y", jump[0], observed=jump[1], **caps)
        sample(chains=2, cores=cores)
    raised = [message.split("Raise ")[1] for message in caplog.messages if "Raise " in message]
    assert [message.split()[0] for message in raised] == expected


@pytest.mark.slow
def test_a_healthy_fit_warns_of_nothing(caplog, capfd):
    caplog.set_level(logging.INFO, "pymc")  # the level of the R-hat warning
    rng = np.random.default_rng(0)
    X = rng.random((30, 2))
    y = X[:, 1] + 5 * (X[:, 0] > 0.5) + rng.normal(0, 0.1, 30)
    with pm.Model(), warnings.catch_warnings():
        warnings.simplefilter("error")
        pmv.VoronoiGP("y", X, observed=y)
        pm.sample(chains=4, cores=1, random_seed=1, progressbar=False)
    assert [r.message for r in caplog.records if r.name != "pymc.sampling.mcmc"] == []
    assert not [r for r in caplog.records if r.levelno >= logging.WARNING]
    assert "NaN" not in "".join(capfd.readouterr())


@pytest.mark.slow
def test_no_rewrite_fails_on_the_default_backend(plane, sample, default_backend, caplog, capfd):
    with pm.Model() as model:
        lam, roughness = pm.Gamma("lam", 2, 0.3), pmv.PerRegion(pm.Normal("mu"), 1.0)
        pmv.VoronoiGP("y", plane[0], observed=plane[1], lam=lam, roughness=roughness)
        pm.Potential("few", -0.1 * model["y_n_cells"] * model["y_n_regions"])
        posterior = sample(5, 5).posterior
    assert "Rewrite failure" not in caplog.text + "".join(capfd.readouterr())
    assert (posterior["y_n_cells"] == posterior["y_cells"][..., 0].count("y_cell_slot")).all()


def two_cells(model, boundary):
    """Give initvals with one region on each side of a boundary."""
    cells, regions = (np.full(model[name].type.shape, np.nan) for name in ("y_cells", "y_regions"))
    cells[:2] = [[boundary - 0.1, 0, 0], [boundary + 0.1, 0, 1]]
    regions[:2], count = [0, -4, 0], np.array([2, np.nan])
    return {"y_loglik": 0.0, "y_cell_count": count, "y_cells": cells, "y_regions": regions}


def test_chains_stuck_in_different_partitions_get_the_rhat_warning(jump, sample, caplog):
    caplog.set_level(logging.INFO, "pymc")
    with pm.Model() as model:
        pmv.VoronoiGP("y", jump[0], observed=jump[1], cells="plain", lam=2)
        # Two cells, whose boundary cannot pass between the two starts.
        centres = model["y_cells"][:, 0]
        total = pm.math.switch(centres >= 0, centres, 0).sum()
        left = pm.math.switch(centres >= 0, centres, 1).min()
        near = [(abs(total - 2 * b) < 0.02) & (abs(left + 0.1 - b) < 0.02) for b in (0.5, 0.15)]
        allowed = near[0] | near[1]
        pm.Potential("stuck", pm.math.switch(allowed & pm.math.eq(model["y_n_cells"], 2), 0, -1e4))
        starts = [two_cells(model, 0.5), two_cells(model, 0.15)]
        options = {"compute_convergence_checks": True, "reversible_jump": {"effort": 0.05}}
        loglik = sample(100, 0, chains=2, initvals=starts, **options).posterior["y_loglik"]
    assert loglik[0].min() > loglik[1].max()
    assert "The rhat statistic is larger than 1.01" in caplog.text


def test_impossible_initvals_are_refused(jump, sample):
    with pm.Model() as model:
        pmv.VoronoiGP("y", jump[0], observed=jump[1])
        with pytest.raises(ValueError, match="initvals of 'y' are not a possible state"):
            sample(initvals=two_cells(model, 0.5) | {"y_cell_count": np.array([3, np.nan])})


def test_a_refit_starts_where_the_last_fit_ended(plane, sample):
    def build(n, **options):
        with pm.Model() as model:
            lam, bounds = pm.Gamma("lam", 20, 1), [(5, 15), (0, 0.1)]
            pmv.VoronoiGP(
                "y", plane[0][:n], observed=plane[1][:n], lam=lam, bounds=bounds, **options
            )
        return model

    fit = read_fit(sample(5, 5, chains=2, model=build(10)))
    with build(12, max_cells=200):
        starts = initvals_from(fit, 3)
        refit = read_fit(sample(1, 0, chains=3, initvals=starts, reversible_jump={"effort": 1e-3}))
    assert [start["lam"] for start in starts] == list(fit.posterior["lam"][[0, 1, 0], -1])
    for new, old in zip(refit, [fit[4], fit[9], fit[4]]):
        before, after = old.tessellation.centres, new.tessellation.centres
        assert np.isclose(before[:, None], after).all(axis=-1).any(axis=1).mean() > 0.5
    assert list(initvals_from(fit, 1, model=build(12, max_cells=1))[0]) == ["lam"]


def test_a_state_that_does_not_suit_the_data_loses_to_fresh_starts(jump, sample):
    with pm.Model() as model:
        pmv.VoronoiGP("y", jump[0], observed=jump[1], cells="plain")
        options = {"initvals": two_cells(model, 0.15), "reversible_jump": {"effort": 1e-3}}
        kept, raced = (read_fit(sample(1, tune, **options))[0] for tune in (0, 1))
    assert raced.loglik > kept.loglik + 10


def test_an_interrupt_within_a_step_leaves_usable_draws(jump, sample, monkeypatch):
    advance, calls = Chain.advance, []

    def interrupted(chain, *, tune):
        calls.append(tune)
        if calls.count(False) > 7:
            raise KeyboardInterrupt
        return advance(chain, tune=tune)

    monkeypatch.setattr(Chain, "advance", interrupted)
    with pm.Model():
        pmv.VoronoiGP("y", jump[0], observed=jump[1])
        idata = sample(100)
    assert read_fit(idata).shape == (1, 7)
    np.testing.assert_allclose(pmv.predict(idata, [0.2, 0.8])["median"], [0.2, 5.8], atol=0.2)
