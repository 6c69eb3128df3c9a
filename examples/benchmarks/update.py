"""Rerun benchmarks, and write what each prints to docs/results, from where the manual takes it.

Each file begins with its command and the commit that was measured. Run it on an idle machine.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
RESULTS = HERE.parents[1] / "docs" / "results"
COMMANDS = {
    "accuracy": "accuracy.py --methods ours",
    "tradeoff": "tradeoff.py",
    "counts": "counts.py",
    "speed": "speed.py prediction startup",
}


def git(*arguments: str) -> str:
    return subprocess.check_output(["git", *arguments], cwd=HERE, text=True).strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(COMMANDS)}; by default all")
    names = parser.parse_args().names or list(COMMANDS)
    if unknown := set(names) - set(COMMANDS):
        parser.error(f"there is no benchmark {min(unknown)!r}")
    if git("status", "--porcelain", "--", ":/pymc_voronoi", "."):
        parser.error("commit the package and the benchmarks first, as each result names its commit")
    commit, environment = git("rev-parse", "--short", "HEAD"), os.environ | {"OMP_NUM_THREADS": "1"}
    RESULTS.mkdir(exist_ok=True)
    for name in names:
        script, *arguments = COMMANDS[name].split()
        command = [sys.executable, HERE / script, *arguments]
        printed = subprocess.check_output(command, text=True, env=environment)
        header = f"python examples/benchmarks/{COMMANDS[name]}  # at commit {commit}"
        (RESULTS / f"{name}.txt").write_text(f"{header}\n\n{printed.strip()}\n")


if __name__ == "__main__":
    main()
