"""Rerun benchmarks, and write what each prints to docs/results, from where the manual takes it.

Each file begins with its command and the commit that was measured. Pictures go to docs/images.
Run it on an idle machine, and after the tests, so that no time includes compiling the sampler.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
DOCS = HERE.resolve().parents[1] / "docs"
COMMANDS = {
    "accuracy": "accuracy.py --methods ours",
    "tradeoff": "tradeoff.py",
    "counts": "counts.py",
    "speed": "speed.py prediction memory startup",
    "mixing": "speed.py mixing",
    "scaling": "scaling.py",
    "solvers": "solvers.py",
    "gaps": "gaps.py",
    "sharing": "outputs.py",
    "suzuki": "outputs.py suzuki.csv --outputs yield turnover",
    "night": "outputs.py night_ensemble.csv --outputs rain updraft --splits 4 --train-on-fold",
    "design": "design.py --designs 5",
    "optimisation": "optimisation.py",
    "goals": "goals.py",
    "fidelity": "fidelity.py",
    "reliability": "reliability.py --seeds 2",
    "calibration": "calibration.py",
    "paper": "paper.py --output .",
    "variants": "paper_variants.py",
}


def git(*arguments: str) -> str:
    return subprocess.check_output(["git", *arguments], cwd=HERE, text=True).strip()


def tables_of(name: str) -> list[str]:
    return [word for word in COMMANDS[name].split() if word.endswith(".csv")]


def rerun(name: str, commit: str, data: Path) -> None:
    """Run a benchmark in an empty folder, so that it cannot resume from older results."""
    script, *arguments = COMMANDS[name].split()
    with tempfile.TemporaryDirectory() as folder:
        for table in tables_of(name):
            shutil.copy(data / table, folder)
        command = [sys.executable, HERE.resolve() / script, *arguments]
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        printed = subprocess.check_output(command, text=True, env=environment, cwd=folder)
        for picture in Path(folder).rglob("*.png"):
            shutil.copy(picture, DOCS / "images")
    header = f"python examples/benchmarks/{COMMANDS[name]}  # at commit {commit}"
    lines = [header, "", *printed.strip("\n").splitlines()]
    text = "".join(f"{line.rstrip()}\n" for line in lines)
    (DOCS / "results" / f"{name}.txt").write_text(text, "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(COMMANDS)}; by default all")
    parser.add_argument(
        "--data",
        type=Path,
        default=Path(),
        help="the folder of the tables in docs/reference/accuracy.md",
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(COMMANDS):
        parser.error(f"there is no benchmark {min(unknown)!r}")
    if git("status", "--porcelain", "--", ":/pymc_voronoi", "."):
        parser.error("commit the package and the benchmarks first, as each result names its commit")
    commit = git("rev-parse", "--short", "HEAD")
    for name in options.names or COMMANDS:
        if absent := [table for table in tables_of(name) if not (options.data / table).exists()]:
            print(f"{name} keeps its old result, as --data lacks {absent[0]}.", file=sys.stderr)
        else:
            rerun(name, commit, options.data)


if __name__ == "__main__":
    main()
