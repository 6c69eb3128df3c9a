"""Emulate a CSV file of runs: print the held-out error and the posterior of the number of regions.

The file has a row per run, and a column for each input and for the response.
"""

import argparse
import re
import sys
import warnings
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm

import pymc_voronoi as pmv
from pymc_voronoi.inputs import check_count, check_option, check_probability, read_training

MIN_RUNS = 5


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("csv", type=Path, help="the file of runs")
    add("--response", metavar="COLUMN", help="the column to emulate (default: the last)")
    add("--ignore", metavar="COLUMN", nargs="+", default=[], help="columns that are not inputs")
    add("--verbatim", action="store_true", help="take no row or column as units, totals or index")
    add("--holdout", type=float, default=0.2, help="share of runs held out (default: 0.2)")
    add("--output", type=Path, help="also analyse a fit to all runs, and save it in this folder")
    add(
        "--draws", type=int, default=1000, help="draws, and tuning steps, per chain (default: 1000)"
    )
    add("--chains", type=int, default=2, help="number of chains (default: 2)")
    add("--cores", type=int, default=1, help="chains run at once (default: 1)")
    add("--seed", type=int, default=0, help="seed of the split and the chains (default: 0)")
    return parser.parse_args()


def read_runs(args):
    """Give the inputs and the response, labelled by their row among the runs, from 1."""
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        table = pmv.read_table(args.csv, verbatim=args.verbatim)
    table.index = pd.RangeIndex(1, len(table) + 1)
    # A saved index is left out already.
    ignored = [name for name in args.ignore if name in table or not name.startswith("Unnamed: ")]
    table = table.drop(columns=[check_option("--ignore", name, table) for name in ignored])
    if table.shape[1] < 2:
        raise ValueError(f"{args.csv} needs two columns or more: the inputs and the response.")
    if len(table) < MIN_RUNS:
        raise ValueError(f"{args.csv} has {len(table)} run(s), but at least {MIN_RUNS} are needed.")
    y = table.pop(check_option("--response", args.response or table.columns[-1], table))
    try:
        read_training(table, y.to_frame())
    except (TypeError, ValueError) as error:
        raise ValueError(f"{args.csv}: {error} --ignore leaves a column out.") from None
    if (table.nunique() == 1).all():
        raise ValueError(f"{args.csv}: every input is constant, so there is nothing to emulate.")
    for doubt in doubts:
        print(f"warning: {doubt.message}", file=sys.stderr)
    return table, y


def fit(args, X, y, **options):
    with pm.Model():
        # A saved variable's name cannot hold these characters.
        pmv.VoronoiGP(re.sub("[/:]", "_", y.name), X, observed=y, **options)
        sizes = {"tune": args.draws, "chains": args.chains, "cores": args.cores}
        return pm.sample(args.draws, random_seed=args.seed, **sizes)


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}")


def validate(args, X, y):
    """Fit to most of the runs, and predict the rest."""
    count = np.clip(round(args.holdout * len(y)), 1, len(y) - 2)
    held = np.random.default_rng(args.seed).permutation(len(y)) < count
    idata = fit(args, X[~held], y[~held], bounds=np.column_stack([X.min(), X.max()]))
    found, truth = pmv.predict(idata, X[held], noise=True).to_dataframe(), y[held]
    rmse, naive = (
        np.sqrt(np.mean((guess - truth) ** 2)) for guess in (found["mean"], y[~held].mean())
    )
    print(
        f"\nEmulated {y.name} from {X.shape[1]} input(s): {len(y) - count} runs, {count} held out"
    )
    print(f"Held-out RMSE: {rmse:.4g} (predicting the mean gives {naive:.4g})")
    print(
        f"Inside the 90% interval: {truth.between(found['lower'], found['upper']).sum()} of {count}"
    )
    show("Posterior of the number of regions", pmv.n_regions_table(idata).to_frame())


def analyse(args, X, y):
    """Fit to all runs; diagnose, compare and describe the fit; save it and every picture."""

    def save(name, axes):
        figure = np.ravel(axes)[0].figure
        figure.savefig(args.output / f"{name}.png", dpi=150)
        plt.close(figure)

    idata = fit(args, X, y)
    idata.to_netcdf(args.output / "fit.nc")
    fits = {"regions": idata, "stationary": fit(args, X, y, max_regions=1)}
    show("Convergence of the fit to all runs", pmv.summary(idata))
    terms = {label: pmv.compute_log_likelihood(each) for label, each in fits.items()}
    show("Leave-one-out comparison", pd.DataFrame(az.compare(terms)))
    show("Number of regions, given all runs", pmv.n_regions_table(idata).to_frame())
    regions = pmv.map_tessellation(idata).regions
    show("Regions of the MAP tessellation", regions)

    save("loo", pmv.plot_loo(idata))
    save("surface", pmv.plot_surface(idata))
    save("tessellation", pmv.plot_tessellation(idata))
    save("regime_probability", pmv.plot_regime_probability(idata))
    if (X.nunique() > 1).sum() > 1:
        save("projections", pmv.plot_projections(idata))
    for name, regime in [("sensitivity", None), ("sensitivity_regime", 1)][: len(regions)]:
        draws = min(100, args.draws // 5 + 1)
        table = pmv.sobol_indices(idata, regime=regime, max_draws=draws, random_seed=args.seed)
        show(f"Sobol indices for {table.attrs['of']}", table.round(3))
        save(name, pmv.plot_sensitivity(table))
    print(f"\nSaved the fit and the pictures in {args.output}")


def main():
    args = parse_arguments()
    try:
        check_probability("--holdout", args.holdout)
        for option, least in {"draws": 1, "chains": 1, "cores": 1, "seed": 0}.items():
            check_count(f"--{option}", getattr(args, option), least)
        X, y = read_runs(args)
        if args.output:
            args.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        sys.exit(f"error: {error.filename}: {error.strerror}")
    except ValueError as error:
        sys.exit(f"error: {error}")
    validate(args, X, y)
    if args.output:
        analyse(args, X, y)


if __name__ == "__main__":
    main()
