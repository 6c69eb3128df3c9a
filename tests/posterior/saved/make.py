"""Save a tiny fit, with its predictions, under the installed major version of PyMC.

Run it once per version when the format changes, and keep the files of earlier formats.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import pymc_voronoi as pmv
from pymc_voronoi.storage.record import FORMAT_VERSION

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"depth": rng.uniform(10, 20, 15), "speed": rng.random(15)})
    y = X["speed"] + 5 * (X["depth"] > 15) + rng.normal(0, 0.05, 15)
    with pm.Model():
        nugget = pm.Exponential("nugget", 10)
        pmv.VoronoiGP("y", X, observed=y, nugget=nugget, mean="linear", max_cells=8, max_regions=4)
        options = {"compute_convergence_checks": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
        idata = pm.sample(3, tune=100, chains=2, cores=1, random_seed=1, **options)
    del idata["sample_stats"]
    path = Path(__file__).with_name(f"format{FORMAT_VERSION}_pymc{pm.__version__[0]}.nc")
    idata.to_netcdf(str(path))
    new = {"depth": [11.0, 15.0, 19.0], "speed": [0.2, 0.5, 0.9]}
    surface = pmv.predict(idata, new)
    expected = {"X_new": new} | {name: surface[name].to_numpy().tolist() for name in ("mean", "sd")}
    path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
