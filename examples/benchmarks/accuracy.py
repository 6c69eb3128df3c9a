"""Compare predictions with a stationary GP's, tgp's and pymc-bart's, on functions and real tables.

Needs scikit-learn, R's tgp, and pymc-bart on PyMC 6. The variants of this package's model run only
when named. Finished fits are kept in any results file, so a rerun goes on where one stopped.
"""

import argparse
import logging
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from functions import CASES as FUNCTIONS
from tables import TABLES

CASES = FUNCTIONS | TABLES
METHODS = {"ours": peers.voronoi, "gp": peers.stationary, "tgp": peers.tgp, "bart": peers.bart}
VARIANTS = {
    "plain": partial(peers.voronoi, cells="plain"),
    "additive": partial(peers.voronoi, cells="additive"),
    "power": partial(peers.voronoi, cells="power"),
    "euclidean": partial(peers.voronoi, metric="euclidean"),
    "linear": partial(peers.voronoi, mean="linear"),
    "min_points_5": partial(peers.voronoi, min_points=5),
}


def scores(y: np.ndarray, prediction: np.ndarray) -> dict[str, float]:
    """Give the squared error, and the score and coverage of the 90% interval."""
    mean, lower, upper = prediction
    outside = np.abs(y - y.clip(lower, upper))
    return {
        "error": np.mean((y - mean) ** 2),
        "interval": np.mean(upper - lower + 20 * outside),
        "coverage": np.mean(outside == 0),
    }


def report(table: pd.DataFrame) -> None:
    """Print each method's mean scores over the stationary GP's, and the coverages."""
    means = table.groupby(["case", "method"], sort=False).mean().unstack(sort=False)
    for score in "error", "interval":
        ratios = means[score].div(means[score]["gp"], axis=0).drop(columns="gp")
        kinds = ratios.index.map(lambda case: "all tables" if case in TABLES else "all functions")
        geometric = np.exp(np.log(ratios).groupby(kinds).mean())
        medians = ratios.groupby(kinds).median().rename(lambda kind: f"{kind}, median")
        ratios = pd.concat([ratios, geometric, medians])
        print(f"\n{score}, over the stationary GP's\n{ratios.round(2)}")
    print(f"\ncoverage\n{means['coverage'].round(2)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "results", nargs="?", type=Path, help="a CSV file to write to and resume from"
    )
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--methods", nargs="+", choices=METHODS | VARIANTS, default=list(METHODS))
    parser.add_argument("--designs", type=int, default=3)
    args = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)

    resumed = args.results is not None and args.results.exists()
    rows = pd.read_csv(args.results).to_dict("records") if resumed else []
    done = {(row["case"], row["method"], row["seed"]) for row in rows}
    for seed in range(100, 100 + args.designs):  # the defaults were chosen on other designs
        for case in args.cases:
            data = CASES[case].data(seed)
            for method in dict.fromkeys([*args.methods, "gp"]):
                if (case, method, seed) not in done:
                    result = scores(data.y_test, (METHODS | VARIANTS)[method](data, seed))
                    rows.append({"case": case, "method": method, "seed": seed, **result})
                    if args.results is not None:
                        pd.DataFrame(rows).to_csv(args.results, index=False)
    table = pd.DataFrame(rows)
    report(table[table["case"].isin(args.cases) & table["method"].isin([*args.methods, "gp"])])


if __name__ == "__main__":
    main()
