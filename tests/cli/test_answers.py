"""What the command answers to a study, for a simulator whose truth is known."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pymc_voronoi.cli import actions
from pymc_voronoi.cli.report import canvas, importance, next_runs, questions, risk

REAL_FIT = actions.Fitter.fit
BOTH = "runs.csv --outputs lift mass --bounds angle 0 1 --bounds span 0 1"


def simulate(X):
    """A wing stalls beyond an angle of 0.6. It then has less lift, and needs less mass."""
    flies = X["angle"] < 0.6
    lift = X["angle"] + X["span"] + 4 * flies
    return X.assign(lift=lift, mass=X["span"] + 0.2 * X["angle"] + 3 * flies)


@pytest.fixture(scope="module")
def fits():
    return []


@pytest.fixture
def wing(tmp_path, monkeypatch, fits):
    """Write runs.csv, and fit it only once for all tests."""
    X = pd.DataFrame(stats.qmc.Sobol(2, rng=0).random(32), columns=["angle", "span"])
    simulate(X).to_csv(tmp_path / "runs.csv", index=False)
    fit = actions.Fitter.fit

    def fit_once(fitter):
        fits[:] = fits or [fit(fitter)]
        return fits[0]

    monkeypatch.setattr(actions.Fitter, "fit", fit_once)


@pytest.fixture
def sections(run, monkeypatch):
    """Give a function that runs ``report``, and returns the sections that depend on a study."""
    monkeypatch.setattr(risk, "_PLOTTED_DRAWS", 8)

    def sections(line, *words):
        found = {}

        def compose(fitter, idata, *others):
            with canvas.drawing():
                found.update(questions.asked_for(fitter, idata))
                found["next"] = next_runs.what_next(fitter, idata, list(fitter.runs.X))
            return ""

        monkeypatch.setattr(actions, "compose", compose)
        outcome = run(f"report {line}", *words)
        assert outcome.code == 0, outcome.err
        return list(found.values())

    return sections


def numbers(text):
    return [float(each) for each in re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", text)]


@pytest.mark.slow
def test_suggestions_keep_to_a_queue_with_and_without_predictions(run, wing):
    plain = run(f"suggest {BOTH} -n 2")
    assert list(plain.table) == ["angle", "span"]  # The shell loop reads these by position.
    assert run(f"suggest {BOTH} -n 2 --predictions --out next.csv").code == 0
    full = pd.read_csv("next.csv")
    pd.testing.assert_frame_equal(full[["angle", "span"]], plain.table)
    [note] = re.findall(r"note: Run 1: lift (.*), mass", plain.err)
    expected = full.loc[0, ["lift_median", "lift_lower", "lift_upper"]].astype(float)
    np.testing.assert_allclose(numbers(note), expected, rtol=0.01)

    later = run(f"suggest {BOTH} -n 2 --pending next.csv")
    assert "2 pending runs" in later.err and later.table.merge(plain.table).empty


def test_a_goal_is_sought_within_limits_on_inputs_and_outputs(run, wing):
    limits = "--subject-to", "mass <= 3.6", "--subject-to", "0.1 < angle < 0.3"
    found = run(f"suggest {BOTH} -n 1 --maximize lift --predictions", *limits).table
    best = simulate(found[["angle", "span"]]).iloc[0]
    assert 0.25 < best["angle"] < 0.3 and best["mass"] < 3.61
    assert best["lift"] == pytest.approx(4.84, abs=0.05)
    assert found["feasible_probability"].item() > 0.3


def test_a_chosen_candidate_is_named_by_its_row(run, wing):
    Path("stock.csv").write_text("part,span,angle\nA,0.1,0.9\nB,0.99,0.45\nC,0.2,0.1\n")
    found = run(f"suggest {BOTH} -n 1 --maximize lift --candidates stock.csv --predictions").table
    assert list(found.loc[0, ["angle", "span", "candidate_row"]]) == [0.45, 0.99, 2]


@pytest.mark.slow
def test_the_distribution_and_a_chance_match_the_truth(sections, wing):
    dists = "--dists", "angle", "uniform(0.1, 0.3)", "--dists", "span", "0.5"
    spread, chances, further = sections(f"{BOTH} -n 1", *dists, "--chance", "lift < 4.65")
    lift = spread.tables[0].set_index("Output").loc["lift"].map(lambda cell: numbers(cell)[0])
    np.testing.assert_allclose(lift, [4.7, 0.2 / 12**0.5, 4.61, 4.7, 4.79], atol=0.005)
    _, chance, _, lower, upper = numbers(chances.lead[0])
    assert chance == pytest.approx(25, abs=2) and lower <= 25 <= upper
    assert "the chance of lift < 4.65" in further.lead[0]
    assert list(further.tables[0]) == ["Run", "angle", "span", "lift", "mass"]


def test_inputs_are_ranked_under_their_distributions(run, wing, monkeypatch):
    found = []

    def compose(fitter, idata, *others):
        found.append(importance.apportion(idata, 0, fitter.study.uncertain))
        return ""

    monkeypatch.setattr(actions, "compose", compose)
    assert run(f"report {BOTH} --dists angle uniform(0.1,0.35)").code == 0
    # Below the stall, lift is the sum of the inputs, whose variances are as 1 to 16.
    totals = found[0].tables["lift"]["total_order"]
    np.testing.assert_allclose(totals[["angle", "span"]], [1 / 17, 16 / 17], atol=0.05)


def test_a_stated_limit_of_a_lone_output_holds(run, wing, monkeypatch):
    monkeypatch.setattr(actions.Fitter, "fit", REAL_FIT)
    line = "suggest runs.csv --ignore mass --bounds lift 0 5.6 --maximize lift -n 2 --predictions"
    assert 5 < run(line).table["lift_upper"].max() <= 5.6


@pytest.mark.slow
def test_the_listed_trade_offs_can_be_had(sections, wing):
    trade_off, _ = sections(f"{BOTH} -n 1 --maximize lift --minimize mass")
    table = trade_off.tables[0]
    # One run lies at an angle of 0.5998, so no fit could rule out a stall just after 0.6.
    truth = simulate(table[["angle", "span"]].astype(float) - [0.001, 0])
    for name in "lift", "mass":
        listed = table[name].map(lambda cell: numbers(cell)[0])
        # The jumps are of 3 and 4, so this refuses any mean that lies well between their sides.
        np.testing.assert_allclose(listed, truth[name], atol=0.5)
    assert truth["lift"].max() > 5.3 and truth["mass"].min() < 0.25


@pytest.mark.slow
def test_classes_and_failure_have_chances(sections, runs):
    runs["sky"] = np.where(runs["depth"] > 15, "wet", "dry")
    runs.loc[runs["depth"] < 12, ["rain", "sky"]] = np.nan
    runs.to_csv("runs.csv", index=False)
    line = "runs.csv --outputs rain sky --missing failed -n 1 --chance failure --minimize rain"
    words = "--dists", "depth", "uniform(10, 20)", "--chance", "sky = wet"
    spread, chances, best, further = sections(line, *words, "--subject-to", "sky = wet")
    assert "The chance that a run fails" in spread.lead[-1]
    for sentence, truth in zip(chances.lead, (20, 50)):
        _, _, lower, upper = numbers(sentence)
        assert lower <= truth <= upper
    assert float(best.tables[0]["depth"].item()) > 15
    assert "chance of meeting the limits" in further.tables[-1]


@pytest.mark.slow
@pytest.mark.parametrize("dims", [["year"], ["north", "east"]])
def test_curves_and_maps_have_answers_at_each_place(run, sections, ensemble, dims):
    data = ensemble(dims)
    data.assign(total=data["snow"].where(data["warming"] > 0)).to_netcdf("runs.nc")
    line = "runs.nc --outputs ice total --missing drop -n 2"
    words = "--dists", "warming", "uniform(0.1, 0.4)", "--chance", "ice < -0.5"
    spread, chances, further = sections(line, *words)
    assert spread.lead[0].startswith(f"ice is least certain at {dims[0]} 200")
    assert spread.galleries and chances.galleries and "total" in further.tables[0]
    assert "--predictions needs one row" in run(f"suggest {line} --predictions").error()


@pytest.mark.slow
def test_with_two_codes_the_answers_are_for_the_best(run, sections):
    def fine(a, b):
        """The ripple keeps the coarse code uncertain, so that it is still worth running."""
        return a + b**2 + 0.1 * np.sin(9 * a * b) + 0.5

    X = pd.DataFrame(stats.qmc.Sobol(2, rng=0).random(32), columns=["a", "b"])
    X["mesh"] = np.where(X.index < 8, "fine", "coarse")
    X.assign(y=fine(X["a"], X["b"]) - 0.5 * (X["mesh"] == "coarse")).to_csv("runs.csv", index=False)
    codes = "--fidelity", "mesh", "coarse=1, fine=1000"
    Path("stock.csv").write_text("a,b\n0.3,0.2\n0.6,0.7\n")
    found = run("suggest runs.csv --candidates stock.csv --predictions", *codes).table
    assert set(found["candidate_row"]) == {1, 2} and "coarse" in set(found["mesh"])
    np.testing.assert_allclose(found["y_median"], fine(found["a"], found["b"]), atol=0.05)

    line = "runs.csv -n 1 --dists a 0.3 --dists b 0.2 --minimize y --candidates stock.csv"
    spread, best, _ = sections(line, *codes)
    assert numbers(spread.lead[0])[-1] == pytest.approx(fine(0.3, 0.2), abs=0.05)
    assert best.tables[0]["mesh"].item() == "fine"
    predicted = run("predict runs.fit.nc stock.csv").table
    np.testing.assert_allclose(predicted["y_median"], [fine(0.3, 0.2), fine(0.6, 0.7)], atol=0.05)
