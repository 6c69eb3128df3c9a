import pymc as pm
import pytest

import pymc_voronoi as pmv


@pytest.fixture(scope="session")
def fit():
    def fit(X, y, draws=20, tune=30, chains=1, model=None, **options):
        """Fit briefly, always from the same seed."""
        with model or pm.Model():
            pmv.VoronoiGP("y", X, observed=y, **options)
            return pm.sample(
                draws,
                tune=tune,
                chains=chains,
                cores=1,
                random_seed=1,
                progressbar=False,
                compute_convergence_checks=False,
                reversible_jump={"effort": 0.2},
            )

    return fit
