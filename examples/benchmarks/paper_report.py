"""The tables and pictures of `paper.py`, with the figures that Pope et al. publish."""

from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from functions import CASES
from paper_experiments import GRID, LOW_COVER, SIDE, cloud
from paper_models import DEFAULTS, MODELS, PAPER, STATIONARY
from scipy.stats import binned_statistic_2d, qmc

import pymc_voronoi as pmv

Results = dict[tuple[str, str], list[dict[str, Any]]]
"""By experiment and model, the scores of each design, by stage."""

# Title, experiment, stage, and the published errors of the method and of a stationary GP.
_ERRORS = [
    ("Diamond", "diamond", "start", 1.84, 2.04),
    ("Curved", "curved", "start", 4.498, 6.473),
    ("Cloud, 35 validation runs", "cloud", "validation", 0.016, 0.025),
]
_STRATEGIES = [
    ("None", "diamond", "start", 1.84),
    ("Boundary", "diamond", "boundary", 1.352),
    ("Sobol", "diamond", "sobol", 1.511),
    ("Largest variance", "diamond", "variance", 1.392),
    ("Variance reduction", "diamond", "variance_reduction", None),
    ("Boundary, twice", "diamond", "boundary twice", None),
]
_CLOUD = [
    ("105", "cloud", "start"),
    ("140", "cloud", "refit"),
    ("165", "cloud", "boundary"),
]
# Ending in the published chances of 1, 2, 3, and 4 or more regions.
_REGIONS = [
    ("Diamond, 80", "diamond", "start", (0.0, 0.294, 0.505, 0.202)),
    ("Diamond, 85", "diamond", "boundary", (0.0, 0.595, 0.280, 0.118)),
    ("Diamond, 90", "diamond", "boundary twice", (None, 0.89, None, None)),
    ("Curved, 70", "curved", "start", None),
    ("Cloud, 105", "cloud", "start", (0.102, 0.667, 0.231, 0.0)),
    ("Cloud, 165", "cloud", "boundary", (None, 0.87, None, None)),
]


def collect(results: Results, experiment: str, model: str, stage: str, key: str = "mse") -> list:
    """Give one score for each design; none if the model has no such stage."""
    return [scores[stage][key] for scores in results[experiment, model] if stage in scores]


def _spread(values: Any) -> str:
    if len(values) < 2:
        return "".join(f"{value:.3g}" for value in values)
    mean, sd = np.mean(values), np.std(values, ddof=1)
    decimals = 2 if mean >= 0.1 else 4
    return f"{mean:.{decimals}f} ± {sd:.{decimals}f}"


def _paired(ours: list, theirs: list) -> str:
    if not (ours and theirs) or ours == theirs:
        return ""
    ratios = np.divide(ours, theirs)
    return f"{_spread(ratios)} ({np.sum(ratios < 1)}/{len(ratios)})"


def _table(title: str, header: list[str], rows: list[list[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = (" | ".join("" if cell is None else str(cell) for cell in line) for line in lines)
    return "\n".join([title, "", *(f"| {line} |" for line in cells), ""])


def _region_rows(results: Results) -> Iterator[list[Any]]:
    for title, experiment, stage, published in _REGIONS:
        if published:
            yield [title, "published", *(p if p is None else f"{p:.2f}" for p in published), "", ""]
        for model in PAPER, DEFAULTS:
            chances = collect(results, experiment, model, stage, "regions")
            grouped = np.array(
                [[sum(p[1:2]), sum(p[2:3]), sum(p[3:4]), sum(p[4:])] for p in chances]
            )
            two = f"{grouped[:, 1].min():.2f} to {grouped[:, 1].max():.2f}"
            mean = _spread([np.arange(len(p)) @ p for p in chances])
            yield [title, model, *map("{:.2f}".format, grouped.mean(axis=0)), two, mean]


def tables(results: Results) -> Iterator[str]:
    """Give Markdown tables. ± is the sd over designs, and (k/n) counts the ratios below one."""

    def errors(experiment: str, stage: str) -> list[list]:
        return [collect(results, experiment, model, stage) for model in MODELS]

    rows, ratios = [], []
    for title, experiment, stage, method, stationary in _ERRORS:
        *ours, baseline = errors(experiment, stage)
        rows.append([title, method, stationary, *map(_spread, [*ours, baseline])])
        ratios.append([title, f"{method / stationary:.2f}", *(_paired(e, baseline) for e in ours)])
    yield _table("Mean squared error", ["", "published", "published stationary", *MODELS], rows)
    yield _table("Ratio to the stationary GP", ["", "published", PAPER, DEFAULTS], ratios)

    rows, ratios, boundary = [], [], errors("diamond", "boundary")[:2]
    for title, experiment, stage, published in _STRATEGIES:
        rows.append([title, published, *map(_spread, errors(experiment, stage))])
        if stage not in ("boundary", "boundary twice"):
            ratio = published and f"{_STRATEGIES[1][-1] / published:.2f}"
            ratios.append([title, ratio, *map(_paired, boundary, errors(experiment, stage))])
    yield _table("Diamond: error after 5 more runs", ["Strategy", "published", *MODELS], rows)
    yield _table("Ratio of boundary to", ["Strategy", "published", PAPER, DEFAULTS], ratios)

    header = ["Runs", "Model", "1", "2", "3", "4 or more", "2, by design", "Mean number"]
    yield _table("Posterior of the number of regions", header, list(_region_rows(results)))

    rows = [[title, *map(_spread, errors(*where))] for title, *where in _CLOUD]
    for title, key in ("Share misplaced, 165", "misplaced"), ("MAP cells, 165", "map_cells"):
        found = (collect(results, "cloud", model, "boundary", key) for model in MODELS)
        rows.append([title, *map(_spread, found)])
    yield _table("Synthetic cloud: error at 4,096 points", ["Runs", *MODELS], rows)


def plot_surfaces(surfaces: dict[tuple[str, str], np.ndarray], path: Path) -> None:
    """Draw each function, with its first design, beside the surfaces fitted to that design."""
    figure, axes = plt.subplots(2, 4, figsize=(8, 3.9), layout="constrained")
    for row, name in zip(axes, ("diamond", "curved")):
        truth = CASES[name].function(GRID)
        panels = {name: truth} | {m: surfaces[name, m] for m in (STATIONARY, PAPER, DEFAULTS)}
        norm = plt.Normalize(truth.min(), truth.max())
        for ax, (title, values) in zip(row, panels.items()):
            image = ax.imshow(
                values.reshape(SIDE, SIDE),
                cmap=plt.get_cmap("viridis", 24),
                norm=norm,
                origin="lower",
                extent=(0, 1, 0, 1),
                interpolation="nearest",
            )
            ax.set(title=title, xticks=[], yticks=[])
        row[0].scatter(*CASES[name].data(0).X.T, s=5, color="white", edgecolor="black", lw=0.4)
        figure.colorbar(image, ax=row, shrink=0.9, pad=0.02)
    figure.savefig(path, dpi=90)
    plt.close(figure)


def plot_projections(idata: Any, path: Path) -> None:
    """Draw the share of the lowest MAP region in each pair of inputs, under the true contours."""
    lowest = int(pmv.map_tessellation(idata).regions["level"].idxmin())
    axes = pmv.plot_projections(idata, regime=lowest)
    X = qmc.Sobol(6, rng=0).random_base2(18)
    low, middles = cloud(X) < LOW_COVER, (np.arange(16) + 0.5) / 16
    for across, up in combinations(range(6), 2):
        share = binned_statistic_2d(X[:, up], X[:, across], low, bins=16, range=[(0, 1)] * 2)[0]
        axes[up - 1, across].contour(middles, middles, share, [0.5], colors="red", linewidths=1)
    axes[0, 0].figure.savefig(path, dpi=75)
    plt.close(axes[0, 0].figure)
