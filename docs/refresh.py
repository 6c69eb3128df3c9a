"""Run the Python blocks of the manual's pages, and renew the output that is shown under them.

A ``text`` block directly under a Python block gets what that block prints. An image directly under
either gets the last figure that the block draws.
"""

import argparse
import contextlib
import io
import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pymc as pm

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<printed>.*?)^```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<image>[^)]+)\))?",
    re.S | re.M,
)
DOTS_PER_INCH = 80


def run_example(example: re.Match[str], page: Path, namespace: dict[str, Any]) -> str:
    """Run one block, save its picture, and give its Markdown with the new output."""
    plt.close("all")
    with contextlib.redirect_stdout(io.StringIO()) as stdout:
        exec(compile(example["code"], str(page), "exec"), namespace)
    if example["image"]:
        if not plt.get_fignums():
            raise ValueError(f"{page}: the block above {example['image']} draws nothing.")
        plt.savefig(page.parent / example["image"], dpi=DOTS_PER_INCH, bbox_inches="tight")
    if example["printed"] is None:
        return example[0]
    printed = "".join(f"{line.rstrip()}\n" for line in stdout.getvalue().strip("\n").splitlines())
    start, end = example.span("printed")
    return example.string[example.start() : start] + printed + example.string[end : example.end()]


def refresh(page: Path) -> None:
    """Run a page's blocks in order and in one namespace, in an empty folder."""
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    if not any(found["printed"] is not None or found["image"] for found in EXAMPLE.finditer(text)):
        return
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = EXAMPLE.sub(lambda example: run_example(example, page, namespace), text)
    page.write_text(text, "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="by default, all")
    pages = parser.parse_args().pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/*/*.md"))]
    plt.switch_backend("Agg")
    pm.sample = partial(pm.sample, progressbar=False)  # PyMC prints its bar with the results.
    for page in pages:
        refresh(page.resolve())


if __name__ == "__main__":
    main()
