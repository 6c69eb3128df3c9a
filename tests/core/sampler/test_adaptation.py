"""The work in a draw, and the mean surface whose autocorrelation sets it."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from pymc_voronoi.core.gp import CONJUGATE, GaussianProcess, ParameterPrior, default_roughness
from pymc_voronoi.core.gp.priors import DEFAULT_NUGGET
from pymc_voronoi.core.sampler.adaptation import Adaptation
from pymc_voronoi.core.spec import Spec
from pymc_voronoi.core.tessellation.priors import TessellationPrior

U = np.linspace(0, 1, 20)[:, None]
PRIOR = ParameterPrior.of(1, default_roughness(1), DEFAULT_NUGGET, [0])
MODEL = GaussianProcess(U, np.ones((20, 1)), U[:, 0] + 5 * (U[:, 0] > 0.5), CONJUGATE, PRIOR)


def test_the_probed_means_follow_a_line_and_see_a_boundary_move_between_runs():
    def means(boundary):
        params = np.array([[0.0, -20.0, 0.0]] * 2)
        return MODEL.probed_means(lambda X: (X[:, 0] > boundary).astype(int), params, np.empty(0))

    at = MODEL._probes._U[:, 0]
    outside = np.abs(at - 0.5) > 0.5 / 19
    np.testing.assert_allclose(means(0.5)[outside], (at + 5 * (at > 0.5))[outside], atol=1e-3)
    changed = np.abs(means(0.48) - means(0.52)) > 4
    assert changed.any() and np.array_equal(changed, (at > 0.48) & (at <= 0.52))


@pytest.mark.parametrize(
    "of_loglik, of_surface, slowness", [(0.95, 0.0, 1), (0.0, 0.95, 4), (0.95, None, 4)]
)
def test_the_work_rises_if_the_surface_mixes_slowly(of_loglik, of_surface, slowness):
    noise = np.random.default_rng(0).normal(size=(300, 17))
    logliks = signal.lfilter([1], [1, -of_loglik], noise[:, 0])
    surfaces = signal.lfilter([1], [1, -(of_surface or 0)], noise[:, 1:], axis=0)
    spec = Spec(MODEL, TessellationPrior(0, False, "crp", 1.0, 4, 2, 1))
    adaptation = Adaptation(spec, MODEL, "all", 1.0)
    for loglik, surface in zip(logliks, surfaces):
        means = None if of_surface is None else surface
        adaptation.adapt_work(SimpleNamespace(loglik=loglik, probed_means=lambda m=means: m))
    assert adaptation.slowness == slowness
