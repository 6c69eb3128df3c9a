"""Rerun the experiments of Pope et al., and print our figures beside the published ones.

Each finished result is saved, so the same command resumes. Empty the folder to start afresh.
"""

import argparse
import json
import logging
import sys
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import paper_report
from paper_experiments import EXPERIMENTS, GRID
from paper_models import MODELS, PAPER


def result(folder: Path, experiment: str, model: str, draws: int, seed: int) -> dict[str, Any]:
    """Read a result, or compute and save it. The first design also supplies the pictures."""
    path = folder / f"{experiment}-{model}-{seed}.json"
    if path.exists():
        return json.loads(path.read_text())
    began = time.process_time()
    scores, study = EXPERIMENTS[experiment](model, draws, seed)
    found = {"scores": scores, "seconds": time.process_time() - began}
    if seed == 0 and experiment != "cloud":
        found["surface"] = study.model.predict(study.fit, GRID).tolist()
    elif seed == 0 and model == PAPER:
        paper_report.plot_projections(study.fit, folder / "paper_projections.png")
    unfinished = path.with_suffix(".part")
    unfinished.write_text(json.dumps(found))
    unfinished.replace(path)
    print(f"{experiment}, {model}, design {seed}: {found['seconds']:.1f} s", file=sys.stderr)
    return found


def main(arguments: list[str] | None = None) -> None:
    """Run what is missing, and report on everything."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--designs", type=int, default=10, help="designs per experiment")
    parser.add_argument("--draws", type=int, default=200, help="per fit; half for the cloud")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path.home() / ".cache" / "pymc_voronoi" / "paper",
        help="the folder for results and pictures",
    )
    options = parser.parse_args(arguments)
    if options.designs < 1 or options.draws < 2:
        parser.error("--designs must be at least 1, and --draws at least 2")
    folder = options.output / f"{options.draws}-draws"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--output must be a folder that can be written to: {error}")
    print(f"{len(list(folder.glob('*.json')))} saved result(s) in {folder}", file=sys.stderr)

    results: paper_report.Results = {}
    surfaces, seconds = {}, 0.0
    for seed, experiment, model in product(range(options.designs), EXPERIMENTS, MODELS):
        found = result(folder, experiment, model, options.draws, seed)
        results.setdefault((experiment, model), []).append(found["scores"])
        seconds += found["seconds"]
        if "surface" in found:
            surfaces[experiment, model] = np.array(found["surface"])
    paper_report.plot_surfaces(surfaces, folder / "paper_surfaces.png")
    print(*paper_report.tables(results), sep="\n")
    print(f"The results took {seconds:.0f} CPU seconds.")
    print(f"The pictures are in {folder}", file=sys.stderr)


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    main()
