"""The page's sliders in a real browser, against `predict` at the values that they display."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

import pymc_voronoi as pmv
from pymc_voronoi.cli.report import page
from pymc_voronoi.cli.report.explorer import live, section, stored
from pymc_voronoi.cli.report.explorer.piecewise import UnsuitedError, tabulate
from pymc_voronoi.core.gp import KERNELS
from pymc_voronoi.posterior.fit import read_fit

# A quantile of the page must lie between those of `predict` at probabilities so far to each side.
# No tolerance in the output's units would do, since at a jump a quantile is ill-conditioned.
SLACK = 0.003
# Moves the sliders to each of some settings, which are shares of their lengths, as a reader would.
# Gives the values that they then display, and the numbers behind the text for each quantity.
MOVE = """
const [settings, done] = arguments;
explorer.then(page => done(settings.map(shares => {
  page.panels.forEach(({ input, isOrdered }, j) => {
    if (shares[j] === null) return;
    const inset = isOrdered && input.max > 8 ? 1 : 0; // The text of an end may be rounded.
    input.value = inset + Math.floor(shares[j] * (+input.max + 1 - 2 * inset));
    input.dispatchEvent(new Event("input"));
  });
  const places = page.placePanels.flat().map(({ input }) => input);
  return [
    Object.fromEntries([...page.panels.map(({ input }) => input), ...places].map(
      input => [input.ariaLabel, input.ariaValueText])),
    page.quantities.map(quantity => page.predict(quantity, page.setting)),
  ];
})));
"""


@pytest.fixture
def show(browser, tmp_path):
    """Give a function that opens the section for a fit, and returns its `Answer`."""

    def show(idata, scripts=True):
        inputs = read_fit(idata).inputs
        answer = section.what_if(idata, inputs.domain.labels, pd.RangeIndex(1, len(inputs.X) + 1))
        facts = dict.fromkeys(["title", "sizes", "warnings", "choices", "version", "seed"], "")
        text = page.render({"": answer}, columns=pd.DataFrame(), saved="runs.fit.nc", **facts)
        (path := tmp_path / "page.html").write_text(text, "utf-8")
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": not scripts})
        browser.get(path.as_uri())
        if scripts:
            settle(browser)
        return answer

    yield show
    assert browser.get_log("browser") == []


def settle(browser):
    wait = WebDriverWait(browser, 60, 0.05)
    wait.until(lambda _: browser.find_elements("css selector", "#sliders[data-busy=false]"))


def fitted(X, y, **keywords):
    return pmv.emulate(X, y, cores=1, random_seed=0, progressbar=False, **keywords)


def move(browser, settings):
    """Give the displayed inputs, and the values (settings, quantities, 3), NaN where none are."""
    found = browser.execute_async_script(MOVE, np.asarray(settings).tolist())
    table = pd.DataFrame([inputs for inputs, _ in found]).replace({"True": "1", "False": "0"})
    for name in table:
        numbers = pd.to_numeric(table[name], errors="coerce")
        table[name] = numbers if numbers.notna().all() else table[name]
    return table, np.array([[each or [np.nan] * 3 for each in values] for _, values in found])


def at_random(browser, count=40):
    sliders = browser.execute_async_script("explorer.then(e => arguments[0](e.panels.length))")
    return move(browser, np.random.default_rng(0).random((count, sliders)))


def assert_as_predict(idata, X, values, **keywords):
    """Compare the lower ends, the medians and the upper ends (points, 3) for one output."""
    outer, inner, middle = (
        pmv.predict(idata, X, prob=prob, **keywords)
        for prob in (0.9 + 2 * SLACK, 0.9 - 2 * SLACK, 2 * SLACK)
    )
    least = np.column_stack([outer["lower"], middle["lower"], inner["upper"]])
    most = np.column_stack([inner["lower"], middle["upper"], outer["upper"]])
    tolerance = 2e-3 * (most[:, 2:] - least[:, :1]) + 1e-6 * np.abs(values).max()
    np.testing.assert_array_less(np.maximum(least - values, values - most) / tolerance, 1)


def answer_text(browser):
    settle(browser)
    return browser.find_element("css selector", "#sliders .answer").text


def test_a_jump_is_found_with_the_keyboard(browser, show, line_idata):
    show(line_idata)
    slider, medians = browser.find_element("css selector", "#sliders input"), {}
    slider.send_keys(Keys.HOME, *[Keys.PAGE_UP] * 4, *[Keys.RIGHT] * 6)
    for _ in range(3):
        x = float(slider.get_attribute("aria-valuetext"))
        median, lower, upper = re.fullmatch(
            r"y: (\S+) \(90% interval (\S+) to (\S+)\)", answer_text(browser)
        ).groups()
        wanted = pmv.predict(line_idata, [[x]], max_draws=64)[["lower", "median", "upper"]]
        np.testing.assert_allclose(
            np.array([lower, median, upper], float), wanted.to_dataarray()[:, 0], 0.01
        )
        medians[x] = float(median)
        slider.send_keys(*[Keys.RIGHT] * 4)
    assert medians[0.46] < 1 and medians[0.54] > 5
    # The picture has the same step. Its heights run downwards, from 0 to 100.
    path = browser.find_element("css selector", "path.median").get_attribute("d")
    x, height = np.array(re.findall(r"([\d.]+),([\d.]+)", path), float).T
    assert len(x) == 101 and 48 <= x[np.diff(height).argmin()] <= 52 and np.diff(height).min() < -50


def test_inputs_of_every_type(browser, show, typed):
    answer = show(typed[0])
    X, values = at_random(browser)
    assert X.nunique().to_dict().items() >= {"scheme": 3, "layers": 4, "ice": 2}.items()
    assert_as_predict(typed[0], X, values[:, 0], max_draws=64)
    assert "64 of the fit's 100 draws" in answer.notes[-1]


def test_the_page_reads_without_scripts(browser, show, line_idata):
    show(line_idata, scripts=False)
    text = browser.find_element("tag name", "body").text
    assert "The sliders need JavaScript" in text and "runs.fit.nc" in text and len(text) < 1000


def test_a_mixture_with_classes_failures_and_markup_in_its_names(browser, show, two_chains):
    rng, name, level = np.random.default_rng(0), "</script><b>a", "<!--<i>wet</i>\u2028"
    X = pd.DataFrame(rng.dirichlet([2, 2, 2], 50), columns=[name, "b", "c"])
    y = pd.DataFrame({"rain": np.exp(6 * X["b"]), "cover": (X["c"] - 0.3).clip(0)})
    y["sky"] = np.where(X[name] > 0.3, level, "dry")
    y.loc[X["c"] > 0.6] = y.loc[3, "rain"] = np.nan
    idata = fitted(X, y, missing="failed")
    [derived] = re.findall(r"no slider for (.*), which", show(idata).notes[-1])
    shown = Select(browser.find_element("tag name", "select"))
    shown.select_by_index(2)
    assert answer_text(browser).startswith("chance that sky is <!--<i>wet</i>")
    new, values = at_random(browser, 80)
    new[derived] = 1 - new.sum(axis=1)
    possible = new[derived].between(X[derived].min(), X[derived].max()).to_numpy()
    assert 10 < possible.sum() < 70 and np.isnan(values[~possible]).all()
    new, values = new[possible], values[possible]
    assert_as_predict(idata, new, values[:, 0], output="rain")
    assert_as_predict(idata, new, values[:, 1], output="cover")
    wanted = pmv.predict(idata, new)
    np.testing.assert_allclose(values[:, 2:4, 1], wanted["probability"], atol=1e-5)
    np.testing.assert_allclose(values[:, 4, 1], wanted["failure"], atol=1e-5)
    move(browser, [[0.99, 0.99]])
    assert answer_text(browser).startswith("No run can have these inputs")
    assert not browser.find_elements("css selector", "b, i")


def _case(name):
    """Give inputs, an output and keywords."""
    rng = np.random.default_rng(1)
    U = rng.random((60, 20))
    X, a, b = pd.DataFrame(U[:, :2], columns=["a", "b"]), U[:, 0], U[:, 1]
    y = np.sin(4 * a + 3 * b) + 4 * (a + b > 1)
    if name == "sphere":
        return pd.DataFrame({"lon": 340 * a - 170, "c": U[:, 2], "lat": 150 * b - 70}), y, {}
    if name == "flat map":
        return pd.DataFrame({"easting": 5e5 + 900 * a, "northing": 4e6 + 300 * b}), y, {}
    if name == "log scales":
        return 10 ** (6 * X - 4), np.exp(3 * y), {"bounds": {"a": pmv.Log(1e-4, 100)}}
    if name == "many inputs":
        return pd.DataFrame(U).add_prefix("x"), np.sin(5 * U[:, :5]).sum(axis=1), {}
    if name == "three codes":
        code = np.repeat([0, 1, 2], [30, 18, 12])
        y = (1 + 0.3 * code) * y + code * b**2 + 0.05 * (code == 0) * rng.standard_normal(60)
        return X.assign(mesh=code), y, {"bounds": {"mesh": pmv.Fidelity([0, 1, 2])}}
    if name == "counts":
        return X, rng.poisson(3 * a).astype(float), {}
    if name == "exact counts":  # Without noise, the function is a staircase that has no top.
        return X, np.floor(3 * a + 2 * b**2), {}
    if name == "known noise":
        return X, y + 0.3 * a * rng.standard_normal(60), {"noise_sd": 0.3 * a + 0.01}
    return X, y, {"kernel" if name in KERNELS else "cells": name}


@pytest.mark.parametrize(
    "name",
    [
        "three codes",
        "exact counts",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in [
                *("sphere", "flat map", "log scales", "many inputs", "counts", "known noise"),
                *("plain", "additive", "power", *KERNELS),
            ]
        ),
    ],
)
def test_the_script_predicts_from_the_draws(browser, show, two_chains, monkeypatch, name):
    monkeypatch.delattr(stored, "export")
    X, y, keywords = _case(name)
    idata = fitted(X, y, **keywords)
    show(idata)
    new, values = at_random(browser)
    assert_as_predict(idata, new, values[:, 0])


@pytest.mark.slow
def test_inputs_that_others_fix_and_a_constant_one(browser, show, two_chains):
    rng = np.random.default_rng(0)
    X = pd.get_dummies(pd.Series(rng.choice(["p", "q", "r"], 60)), dtype=int)
    X["metal"], X["g"] = rng.choice(["tin", "iron", "lead"], 60), 9.81
    X["density"] = X["metal"].map({"tin": 7.3, "iron": 7.9, "lead": 11.3})
    X["wait"] = pd.to_timedelta(rng.integers(0, 160, 60), "h")
    X.loc[:1, "wait"] = pd.to_timedelta([0, 160], "h")
    idata = fitted(X, X["p"] + X["density"] * np.sin(X["wait"].dt.total_seconds() / 2e5))
    show(idata)
    new, values = at_random(browser)
    [derived] = {"p", "q", "r"} - set(new)
    new[derived], new["g"] = 1 - new.filter(["p", "q", "r"]).sum(axis=1), 9.81
    new["density"] = new["metal"].map(X.groupby("metal")["density"].first())
    possible = (new[derived] >= 0).to_numpy()
    assert 0 < possible.sum() < len(new) and np.isnan(values[~possible]).all()
    assert_as_predict(idata, new[possible], values[possible, 0])


@pytest.mark.slow
def test_a_number_beside_a_curve_with_gaps_and_failures(browser, show, two_chains, ensemble):
    data = ensemble(["year"])
    data["mass"], data["ice"] = data["ice"].sum("year", skipna=False), data["ice"].shift(year=1)
    inputs, outputs = data[["warming", "snow"]].to_dataframe(), data[["ice", "mass"]]
    idata = fitted(inputs, outputs, components="auto", missing="failed")
    show(idata)
    browser.find_element("css selector", "#sliders input").send_keys(Keys.HOME)
    assert answer_text(browser) == "ice at year 2000: no run has a value there"
    X, values = at_random(browser)
    wanted = pmv.predict(idata, X[["warming", "snow"]], output="mass")
    assert (
        abs(values[:, 1, 1] - wanted["median"]) <= (wanted["upper"] - wanted["lower"]) / 500
    ).all()
    failure = pmv.predict(idata, X[["warming", "snow"]], output="failure")["failure"]
    np.testing.assert_allclose(values[:, 2, 1], failure, atol=1e-4)


def test_a_kernel_that_the_script_lacks_is_tabulated(browser, show, line_idata, monkeypatch):
    correlation = live.correlation
    monkeypatch.setattr(live, "correlation", lambda *args: 0.99 * correlation(*args))
    show(line_idata)
    assert browser.execute_async_script("explorer.then(e => arguments[0]('stored' in e.data))")
    X, values = at_random(browser)
    assert_as_predict(line_idata, X, values[:, 0])


def test_a_large_fit_moves_one_input_at_a_time(browser, show, typed, monkeypatch):
    monkeypatch.setattr(live, "_MOST_FLOATS", 100)
    assert "one input at a time" in show(typed[0]).lead[-1]
    X, values = move(browser, np.where(np.eye(5)[[0, 1, 2, 3, 1]], 0.9, None))
    assert X["lon"][0] == X["lon"][2] != X["lon"][1]
    X, values = move(browser, [[None] * 4 + [share] for share in (0.1, 0.5, 0.9)])
    assert_as_predict(typed[0], X, values[:, 0])


@pytest.mark.slow
def test_a_large_factorial_design_keeps_every_combination(browser, show, two_chains, monkeypatch):
    monkeypatch.setattr(live, "_MOST_FLOATS", 100)
    X = pd.MultiIndex.from_product([[1.0, 2.5, 7.0]] * 4, names=[*"abcd"]).to_frame(index=False)
    idata = fitted(X, np.sqrt(X["a"] * X["b"]) + np.log(X["c"] + X["d"]))
    assert len(show(idata).lead) == 1
    new, values = at_random(browser)
    assert set(new["a"]) == {1, 2.5, 7}
    assert_as_predict(idata, new, values[:, 0])


@pytest.mark.slow
def test_a_vecchia_fit(browser, show, two_chains):
    X = pd.DataFrame(np.random.default_rng(0).random((700, 2)), columns=["a", "b"])
    idata = fitted(X, np.sin(9 * X["b"]) + 3 * (X["a"] > 0.95), solver="vecchia")
    assert len(show(idata).lead) == 1
    assert browser.execute_async_script("explorer.then(e => arguments[0]('stored' in e.data))")
    new, values = at_random(browser)
    assert_as_predict(idata, new, values[:, 0])


@pytest.mark.parametrize("dims", [["year"], pytest.param(["y", "x"], marks=pytest.mark.slow)])
def test_curves_and_maps_have_a_slider_for_each_dimension(
    browser, show, two_chains, ensemble, dims
):
    data = ensemble(dims).isel(member=slice(1, None))
    idata = fitted(data[["warming", "snow"]].to_dataframe(), data[["ice"]], components="auto")
    show(idata)
    browser.find_element("css selector", "#sliders input").send_keys(Keys.END)
    assert answer_text(browser).startswith(f"ice at {dims[0]} 2005")
    X, values = at_random(browser)
    wanted = pmv.predict(idata, X.drop(columns=dims))[["lower", "median", "upper"]]
    wanted = wanted.sel({dim: xr.DataArray(X[dim], dims="point").variable for dim in dims})
    errors = np.abs(values[:, 0] - wanted.to_dataarray().T).max("variable")
    assert (errors <= (wanted["upper"] - wanted["lower"]) / 500 + 1e-8).all()


def test_a_piecewise_polynomial_keeps_its_tolerance_across_a_kink():
    def function(x):
        return np.exp(x) + np.abs(x - 0.3)

    table, x = tabulate(function, [-2, 2], 1e-7), np.linspace(-2, 2, 10_001)[:-1]
    breaks = np.array(table["breaks"])
    piece = np.searchsorted(breaks, x, "right") - 1
    t = 2 * (x - breaks[piece]) / np.diff(breaks)[piece] - 1
    found = np.polyval(np.transpose(table["coefficients"])[:, piece], t)
    np.testing.assert_allclose(found, function(x), rtol=0, atol=3e-7)
    assert len(breaks) < 30


def test_a_function_with_endless_steps_is_refused():
    with pytest.raises(UnsuitedError, match="too rough"):
        tabulate(np.floor, [0, 1e6], 1e-4)
