import pymc as pm
import pytest


@pytest.fixture(scope="session")
def sample():
    def sample(draws=20, tune=40, effort=0.1, **options):
        defaults = {"chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
        defaults |= {"compute_convergence_checks": False, "reversible_jump": {"effort": effort}}
        return pm.sample(draws, tune=tune, **defaults | options)

    return sample
