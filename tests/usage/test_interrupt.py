"""Ctrl-C, as a terminal sends it: a SIGINT to every process of the job."""

import os
import signal
import subprocess
import sys

import arviz as az
import numpy as np
import pytest

import pymc_voronoi as pmv

DRAWS = 20_000
SCRIPT = f"""
import signal, sys
import numpy as np, pymc as pm, pymc_voronoi as pmv

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
cores, seen = int(sys.argv[2]), set()

def report(trace, draw):
    if draw.draw_idx == 40:
        seen.add(draw.chain)
        if len(seen) == cores:
            print("sampling", flush=True)

x = np.linspace(0, 1, 20)
with pm.Model():
    pmv.VoronoiGP("y", x, observed=x + 5 * (x > 0.5), max_cells=30)
    idata = pm.sample(
        {DRAWS}, tune=20, chains=cores, cores=cores, callback=report, random_seed=1,
        progressbar=False, compute_convergence_checks=False,
    )
idata.to_netcdf(sys.argv[1])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.slow
def test_an_interrupt_stops_sampling_and_leaves_usable_draws(tmp_path, cores):
    path = str(tmp_path / "fit.nc")
    command = [sys.executable, "-c", SCRIPT, path, str(cores)]
    env = os.environ | {
        "PYTENSOR_FLAGS": os.environ.get("PYTENSOR_FLAGS", "") + ",mode=FAST_COMPILE,cxx="
    }
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=env, start_new_session=True) as job:
        try:
            assert b"sampling\n" in job.stdout
            os.killpg(job.pid, signal.SIGINT)
            assert job.wait(300) == 0
        finally:
            if job.poll() is None:
                os.killpg(job.pid, signal.SIGKILL)
    idata = az.from_netcdf(path)
    # PyMC may drop a chain that lags, to keep the most draws at one length.
    assert 20 <= idata.posterior.sizes["draw"] < DRAWS / 10
    means = pmv.predict(idata, np.array([4, 15]) / 19)["mean"]
    np.testing.assert_allclose(means, [4 / 19, 5 + 15 / 19], atol=0.05)
