"""Compare separate cells and repelling centres with the models they vary, on the paper's functions.

It also gives the spread of PAPER's error ratio on the curved function. The designs, the chains and
the stationary GP are those of paper.py.
"""

import argparse
import logging

import numpy as np
import pandas as pd
from functions import CASES
from paper_experiments import GRID
from paper_models import DEFAULTS, PAPER, Stationary, Voronoi

VARIANTS = {
    "PAPER": (PAPER, {}),
    "PAPER, separate": (PAPER, {"partition": "separate"}),
    "PAPER, repulsion=1": (PAPER, {"repulsion": 1.0}),
    "defaults": (DEFAULTS, {}),
    "defaults, separate": (DEFAULTS, {"partition": "separate"}),
    "lam=10": (DEFAULTS, {"lam": 10.0}),
    "lam=10, repulsion=1": (DEFAULTS, {"lam": 10.0, "repulsion": 1.0}),
}
PUBLISHED = 4.498 / 6.473


def error(model, name, seed):
    X, y, *_ = CASES[name].data(seed)
    return np.mean((model.predict(model.fit(X, y), GRID) - CASES[name].function(GRID)) ** 2)


def ratios(name, seed, labels, draws):
    """Give each variant's squared error over the stationary GP's."""
    baseline, found = error(Stationary(seed), name, seed), {}
    for label in labels:
        model = Voronoi(VARIANTS[label][0], draws, seed)
        model.keywords = {**model.keywords, **VARIANTS[label][1]}
        found[label] = error(model, name, seed) / baseline
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=10)
    parser.add_argument("--spread", type=int, default=30, help="designs for PAPER's ratio")
    parser.add_argument("--draws", type=int, default=200)
    options = parser.parse_args()
    for name in "diamond", "curved":
        table = pd.DataFrame(
            ratios(name, seed, VARIANTS, options.draws) for seed in range(options.designs)
        )
        print(name, table.agg(["mean", "std"]).T.round(2), sep="\n", flush=True)
    more = range(options.designs, options.spread)
    spread = np.r_[
        table["PAPER"], [ratios("curved", seed, ["PAPER"], options.draws)["PAPER"] for seed in more]
    ]
    quantiles = np.quantile(spread, [0, 0.1, 0.5, 0.9, 1]).round(2)
    print(f"PAPER on curved, {len(spread)} designs: {spread.mean():.2f} ± {spread.std(ddof=1):.2f}")
    print(f"least, 10%, median, 90%, most: {quantiles}")
    print(f"{(spread <= PUBLISHED).sum()} reach the published {PUBLISHED:.2f}")


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    main()
