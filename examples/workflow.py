"""Take one fit with six inputs through diagnostics, comparison, regions, sensitivity and plots."""

import argparse
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
from scipy.stats import qmc

import pymc_voronoi as pmv

BOUNDS = {
    "temperature": (300, 400),
    "pressure": (1, 5),
    "flow": (0, 10),
    "catalyst": (0, 2),
    "stirring": (100, 500),
    "humidity": (0, 1),
}


def reactor(X):
    """A made-up reactor that ignites when hot and compressed. Humidity has no effect."""
    heat, pressure, flow, catalyst, stirring, _ = qmc.scale(
        X, *np.transpose(list(BOUNDS.values())), reverse=True
    ).T
    ignited = heat + 0.7 * pressure**2 > 0.9
    return 20 + 12 * np.sin(3 * flow) + 4 * stirring + ignited * (15 + 20 * catalyst)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default="workflow", help="folder for the pictures")
    parser.add_argument("--runs", type=int, default=120, help="runs of the reactor")
    parser.add_argument("--draws", type=int, default=500, help="draws, and tuning steps, per chain")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)

    def save(name, axes):
        figure = np.ravel(axes)[0].figure
        figure.savefig(args.output / f"{name}.png", dpi=150)
        plt.close(figure)

    design = qmc.Halton(len(BOUNDS), rng=0).random(args.runs)
    X = pd.DataFrame(qmc.scale(design, *np.transpose(list(BOUNDS.values()))), columns=list(BOUNDS))
    y = reactor(X) + np.random.default_rng(0).normal(0, 0.5, len(X))

    fits = {}
    for label, max_regions in ("regions", None), ("stationary", 1):
        with pm.Model():
            pmv.VoronoiGP("yield", X, observed=y, bounds=BOUNDS, max_regions=max_regions)
            fits[label] = pm.sample(args.draws, tune=args.draws, chains=2, cores=1, random_seed=0)
        pmv.compute_log_likelihood(fits[label])
    idata = fits["regions"]

    print("\nDid the chains converge?", pmv.summary(idata).to_string(), sep="\n")
    print("\nIs it better than a stationary process?", az.compare(fits).to_string(), sep="\n")
    save("loo", pmv.plot_loo(idata))

    print("\nHow many regions are there?", pmv.n_regions_table(idata).to_frame(), sep="\n")
    best = pmv.map_tessellation(idata)
    print(
        "\nWhat are they like?",
        best,
        "Length scales:",
        best.length_scales.round(2).to_string(),
        sep="\n",
    )
    save("tessellation", pmv.plot_tessellation(idata))

    # A regime is best named by a point that is known to lie in it.
    hot = {name: np.mean(ends) for name, ends in BOUNDS.items()}
    hot |= {"temperature": 390, "pressure": 4.5}
    temperatures = np.linspace(300, 400, 6)
    warming = pd.DataFrame(hot | {"temperature": temperatures, "pressure": 3}, index=temperatures)
    ignition = pmv.regime_probability(idata, warming, containing=hot)
    print(
        "\nAt a pressure of 3, how likely is ignition?",
        ignition.to_series().rename_axis("temperature").to_frame(),
        sep="\n",
    )
    save("regime_probability", pmv.plot_regime_probability(idata, containing=hot))
    save("projections", pmv.plot_projections(idata, containing=hot))
    save("surface", pmv.plot_surface(idata, at=hot))
    together = pmv.co_membership(idata).to_numpy()
    print(f"Pairs of runs whose grouping is in doubt: {np.mean(abs(together - 0.5) < 0.4):.1%}")

    for name, regime in ("yield", None), ("ignition", hot):
        table = pmv.sobol_indices(
            idata, containing=regime, max_draws=args.draws // 5 + 1, random_seed=0
        )
        print(f"\nWhich inputs drive {name}?", table.round(3).to_string(), sep="\n")
        ax = pmv.plot_sensitivity(table)
        ax.set_xlabel(f"Sobol index for {name}")
        save(f"sensitivity_{name}", ax)
    print(f"\nSaved the pictures in {args.output}")


if __name__ == "__main__":
    main()
