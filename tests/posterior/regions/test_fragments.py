"""Some draws put a fragment of the other region between training points, which pulls the mean."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

import pymc_voronoi as pmv
from pymc_voronoi.posterior.fit import read_fit

LINE = np.linspace(0, 1, 10)[:, None], np.c_[[0.055, 0.17, 0.28, 0.72, 0.83, 0.945]]
PLANE = (
    np.stack(np.meshgrid([0.05, 0.35, 0.65, 0.95], [0.1, 0.5, 0.9]), axis=-1).reshape(-1, 2),
    np.array([[0.15, 0.3], [0.15, 0.7], [0.85, 0.3], [0.85, 0.7]]),
)


@pytest.mark.parametrize("design", [LINE, PLANE])
@pytest.mark.slow
def test_detached_fragments_have_their_posterior_weight(design, chance_of_upper):
    # The likelihood sees only the split of the data, so given that, the cells follow their prior.
    (U, points), rng = design, np.random.default_rng(0)
    upper, side = U[:, 0] > 0.5, points[:, 0] > 0.5
    with pm.Model():
        pmv.VoronoiGP("y", U, observed=5.0 * upper, bounds=[(0, 1)] * U.shape[1])
        options = {"progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(40_000, tune=200, chains=1, random_seed=0, **options)
    labels = np.array([draw.tessellation.region_of(np.r_[U, points]) for draw in read_fit(idata)])
    high = labels == labels[:, [upper.argmax()]]
    usual = (high[:, : len(U)] == upper).all(axis=1) & (labels[:, : len(U)].max(axis=1) == 1)
    assert usual.mean() > 0.9
    fragments = (high[usual, len(U) :] != side).mean(axis=1)

    chance, errors = chance_of_upper(rng, U, upper, points)
    expected = np.abs(chance - side).mean()
    error = np.hypot(az.mcse(fragments[None]), errors.mean())
    print(f"sampled {fragments.mean():.4f}, independent {expected:.4f}, error {error:.4f}")
    assert error < 0.12 * expected
    assert fragments.mean() == pytest.approx(expected, abs=3 * error)
