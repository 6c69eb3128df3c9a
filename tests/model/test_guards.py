"""What PyMC offers beside `pm.sample` works on a VoronoiGP, or is refused with the reason."""

import numpy as np
import pymc as pm
import pytest

import pymc_voronoi as pmv

METHODS = {
    "find_MAP": lambda: pm.find_MAP(progressbar=False),
    "find_MAP of a hyperparameter": lambda: pm.find_MAP(vars=[pm.modelcontext(None)["lam"]]),
    "fit": lambda: pm.fit(5, progressbar=False),
    "fit by SVGD": lambda: pm.fit(5, method="svgd", progressbar=False),
    "fit by an object": lambda: pm.FullRankADVI().fit(5, progressbar=False),
    "sample_smc": lambda: pm.sample_smc(20, chains=2, progressbar=False),
}


@pytest.fixture
def model(jump):
    with pm.Model() as model:
        pmv.VoronoiGP("y", jump[0], observed=jump[1], lam=pm.Gamma("lam", 2, 0.2))
    return model


@pytest.mark.filterwarnings("ignore:`find_MAP` will:FutureWarning")
@pytest.mark.parametrize("method", METHODS)
def test_other_inference_methods_are_refused(model, method):
    message = rf"pm\.{method.split()[0]}.* cannot fit the VoronoiGP 'y': .*Use pm\.sample"
    with model, pytest.raises(ValueError, match=message):
        METHODS[method]()
    assert np.isfinite(model.compile_logp()(model.initial_point()))


@pytest.mark.filterwarnings("ignore:Intervention expression references")
@pytest.mark.parametrize("noun", ["cells", "regions"])
@pytest.mark.parametrize("kind", ["number", "variable", "expression of itself"])
def test_an_intervention_on_a_count_is_refused(model, sample, noun, kind):
    count = model[f"y_n_{noun}"]
    value = {
        "number": np.int64(1),
        "variable": model["lam"].astype("int64") + 1,
        "expression of itself": count + 1,
    }[kind]
    message = f"y_n_{noun} was replaced.*max_{noun}.*Potential"
    with pm.do(model, {count: value}), pytest.raises(ValueError, match=message):
        sample()


def test_an_intervention_on_a_hyperparameter_works(model, sample):
    with pm.do(model, {"lam": 1e-9}):
        few = sample()["posterior"]["y_n_cells"]
    with pm.do(model, {"lam": 30.0}):
        many = sample()["posterior"]["y_n_cells"]
    assert few.max() <= 2 and many.mean() > 10
