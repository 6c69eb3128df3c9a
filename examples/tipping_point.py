"""Find where a lake tips from clear to turbid, with few runs of a simulator.

The simulator is a pair of ODEs for the phosphorus in a lake's water and in its sediment, with
illustrative rates. Above a threshold the sediment releases its phosphorus, which keeps the lake
turbid. Run this file twice, or kill it midway: it resumes from its log.

    python examples/tipping_point.py [runs.csv]
"""

import sys

import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import qmc

BOUNDS = {
    "loading": (0.2, 1.6),  # phosphorus entering the water, g/m² a year
    "flushing": (0.1, 0.4),  # share that flows out, a year
    "recycling": (0.01, 0.05),  # share that the sediment can release, a year
}
SETTLING, BURIAL, THRESHOLD, YEARS = 0.7, 0.002, 2.4, 2000


def lake(x: np.ndarray) -> float:
    """Give the phosphorus in the water of a once pristine lake, in g/m², after 2,000 years."""
    loading, flushing, recycling = x

    def rates(_: float, state: np.ndarray) -> list[float]:
        water, sediment = state
        released = recycling * sediment * water**8 / (THRESHOLD**8 + water**8)
        settled = SETTLING * water
        return [
            loading - flushing * water - settled + released,
            settled - BURIAL * sediment - released,
        ]

    solution = solve_ivp(rates, (0, YEARS), [0.0, 0.0], method="LSODA", rtol=1e-7, atol=1e-9)
    return float(solution.y[0, -1])


def main(log: str = "lake_runs.csv") -> None:
    """Make 60 runs, and check the emulator against 128 more."""
    import pymc_voronoi as pmv

    runs, idata = pmv.run_design(lake, BOUNDS, 60, log=log, batch_size=5, random_seed=1)
    print(runs.tail())
    X = qmc.scale(qmc.Sobol(3, rng=0).random(128), *np.transpose(list(BOUNDS.values())))
    truth = np.array([lake(x) for x in X])
    error = pmv.predict(idata, X)["mean"].to_numpy() - truth
    print(f"Mean squared error {np.mean(error**2):.3g}, for a variance of {truth.var():.3g}")
    print("Next runs on the tipping surface:", pmv.suggest(idata, 3, strategy="boundary"), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:2])
