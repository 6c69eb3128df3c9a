"""Compare strategy="minimize" with BoTorch's log expected improvement, by regret.

Both start from the same 20 runs, and add 20 in batches of 4. The second command needs only
BoTorch, so it may run in another environment.

    python examples/benchmarks/optimisation.py [cliff] [rim] [branin] [hartmann] [--seeds 10]
    python examples/benchmarks/optimisation.py --botorch
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from functions import CASES
from scipy.stats import qmc

START, TOTAL, BATCH = 20, 40, 4
SAMPLING = {"chains": 1, "tune": 60, "draws": 128, "compute_convergence_checks": False}


def cliff(X: np.ndarray) -> np.ndarray:
    """A bowl whose bottom lies beyond a straight jump."""
    a, b = X.T
    return 4 * ((a - 0.8) ** 2 + (b - 0.7) ** 2) + 3 * (a + 0.6 * b > 0.9)


def rim(X: np.ndarray) -> np.ndarray:
    """A slope that jumps up outside a ball."""
    return 3 * (np.linalg.norm(X - [0.25, 0.3, 0.35], axis=1) > 0.6) - X @ [1, 0.8, 0.6]


def hartmann(X: np.ndarray) -> np.ndarray:
    """Hartmann's smooth function of three inputs, with four wells."""
    widths = np.array([[3, 10, 30], [0.1, 10, 35]] * 2)
    wells = np.array(
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    )
    return -np.exp(-(widths * (X[:, None] - wells / 1e4) ** 2).sum(axis=2)) @ [1, 1.2, 3, 3.2]


class Problem(NamedTuple):
    """A function on the unit cube, its number of inputs, and its least value."""

    function: Callable[[np.ndarray], np.ndarray]
    d: int
    least: float

    def start(self, seed: int) -> np.ndarray:
        """Give the first runs."""
        return qmc.LatinHypercube(self.d, rng=seed).random(START)

    def regret(self, X: np.ndarray) -> float:
        """Give the best run's excess over the least value."""
        return float(self.function(X).min() - self.least)


PROBLEMS = {
    "cliff": Problem(cliff, 2, 4 * 0.32**2 / 1.36),
    "rim": Problem(rim, 3, -0.7 - 0.6 * 2**0.5),
    "branin": Problem(CASES["branin"].function, 2, 5 / (4 * np.pi)),
    "hartmann": Problem(hartmann, 3, -3.862779787332663),
}


def ours(problem: Problem, seed: int) -> np.ndarray:
    """Give the inputs that the design loop runs."""
    import pymc_voronoi as pmv

    with tempfile.TemporaryDirectory() as folder:
        runs, _ = pmv.run_design(
            lambda x: problem.function(x[None]),
            [(0, 1)] * problem.d,
            TOTAL,
            log=Path(folder) / "runs.csv",
            initial=problem.start(seed),
            batch_size=BATCH,
            strategy="minimize",
            sample_kwargs=SAMPLING,
            random_seed=seed,
            progressbar=False,
        )
    return runs.iloc[:, : problem.d].to_numpy()


def botorch(problem: Problem, seed: int) -> np.ndarray:
    """Give the inputs that BoTorch runs, with its default GP."""
    import torch
    from botorch.acquisition.logei import qLogExpectedImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    X, box = problem.start(seed), torch.tensor([[0.0] * problem.d, [1.0] * problem.d]).double()
    while len(X) < TOTAL:
        gain = torch.tensor(-problem.function(X))[:, None]
        gp = SingleTaskGP(torch.tensor(X), gain)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(gp.likelihood, gp))
        score = qLogExpectedImprovement(gp, gain.max(), SobolQMCNormalSampler(torch.Size([128])))
        new, _ = optimize_acqf(score, box, q=BATCH, num_restarts=10, raw_samples=512)
        X = np.vstack([X, new.numpy()])
    return X


def main() -> None:
    """Print each function's median regret over the seeds."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--botorch", action="store_true", help="run BoTorch instead")
    arguments = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    label, optimiser = ("BoTorch", botorch) if arguments.botorch else ("pymc_voronoi", ours)
    for name in arguments.problems:
        problem, began, seeds = PROBLEMS[name], time.process_time(), range(arguments.seeds)
        regrets = {
            "start": [problem.regret(problem.start(seed)) for seed in seeds],
            label: [problem.regret(optimiser(problem, seed)) for seed in seeds],
        }
        medians = ", ".join(f"{key} {np.median(own):.2g}" for key, own in regrets.items())
        print(f"{name}: {medians} ({time.process_time() - began:.0f} CPU seconds)", flush=True)


if __name__ == "__main__":
    main()
