"""The report's section "What happens if an input changes?", which has a slider for each input."""

import base64
import gzip
import hashlib
import json
import math
import sys
from contextlib import suppress
from importlib import resources

import numpy as np
import pandas as pd

from pymc_voronoi.aliases import Floats, InferenceData, Json
from pymc_voronoi.cli.report.explorer import live, stored
from pymc_voronoi.cli.report.explorer.piecewise import UnsuitedError
from pymc_voronoi.cli.report.explorer.sliders import Sliders
from pymc_voronoi.cli.report.parts import Answer, series
from pymc_voronoi.cli.report.regions import central_rows, class_of_runs
from pymc_voronoi.plots.slices import varying
from pymc_voronoi.posterior.draws import FAILURE_POSITION
from pymc_voronoi.posterior.fit import Fit, read_fit
from pymc_voronoi.posterior.labels import Label, labels_of
from pymc_voronoi.posterior.storage.kinds import CurveKind
from pymc_voronoi.posterior.titles import title_of
from pymc_voronoi.preprocessing.inputs.space import InputSpace

# All of these were chosen by judgement.
_PROB = 0.9  # the probability of the intervals
_MOST_STARTS = 4  # regions that give a run to start from
_DRAWS = 64, 32, 16  # The script averages over the first of these counts that it can afford.
_LOG_BELOW = (
    0.02  # A positive output is on a log scale if its median is this share of its greatest.
)
_MOST_CHARACTERS = 4_000_000  # of the packed draws

_USE_PREDICT = "The command pymc-voronoi predict answers for any inputs."


def what_if(idata: InferenceData, leading: list[str], rows: pd.Index) -> Answer:
    """Give the data for the sliders, and say what they can and cannot show.

    ``leading`` orders the inputs, and ``rows`` numbers the runs as their file does.
    """
    fit = read_fit(idata)
    space, starts = InputSpace.of(fit.inputs), central_rows(fit)[:_MOST_STARTS]
    if space.derived[varying(space.domain)].all():
        return Answer(["No input of these runs can move by itself, so there are no sliders."])

    def pack(sliders: Sliders, model: Json) -> str:
        names = [
            " ".join(filter(None, [f"row {rows[row]}", class_of_runs(fit, [row], "({})")]))
            for row in starts
        ]
        labels = [space.domain.labels[j] for j in sliders.ticks]
        data = {
            "prob": _PROB,
            "order": [labels.index(name) for name in leading if name in labels],
            "starts": [{"name": a, "setting": b} for a, b in zip(names, sliders.starts)],
            **_quantities(fit),
        }
        return _pack(data | sliders.to_json() | model)

    points = space.domain.at_best_code(fit.inputs.X[starts])
    sliders = Sliders.of(space, points)
    for draws in () if isinstance(fit.record.kind, CurveKind) else _DRAWS:
        with suppress(UnsuitedError):
            packed = pack(sliders, {"live": live.export(fit, sliders, draws)})
            if len(packed) <= _MOST_CHARACTERS:
                fewer = (
                    f"To stay small and quick, the page uses {draws} of the fit's {len(fit)} "
                    "draws, so its numbers differ a little from those of pymc-voronoi predict."
                )
                return _answer(fit, sliders, packed, [fewer] if draws < len(fit) else [])
    layout = stored.choose_layout(fit, space, points)
    if layout is None:
        return Answer([f"This fit is too large for the page to have sliders. {_USE_PREDICT}"])
    table = stored.export(fit, layout, _PROB, sys.stderr.isatty())
    answer = _answer(fit, layout.sliders, pack(layout.sliders, {"stored": table}), [])
    return _with_limits(fit, answer, layout, table)


def _answer(fit: Fit, sliders: Sliders, packed: str, notes: list[str]) -> Answer:
    lead = (
        "Move an input, and the prediction follows. Above each slider is the prediction along that "
        "input, with the others held. A jump shows as a step."
    )
    if fit.outputs:
        lead += " Where the band spans the step, the runs do not tell which side a point is on."
        meaning = (
            f"The line is the median, and the band a {_PROB:.0%} interval for the output without "
            "any noise, so a noisy run can fall outside it."
        )
        if fit.record.outputs.failures:
            meaning += " Both describe a run that does not fail."
        notes = [meaning, *notes]
    if codes := fit.inputs.domain.codes:
        notes.append(f"The predictions are for the best code, {codes.levels[-1]}.")
    if derived := [fit.inputs.domain.labels[j] for j in sliders.derived]:
        notes.append(
            f"There is no slider for {series(derived)}, which the other inputs determine. Where "
            "that would give a value outside the range, nothing is predicted."
        )
    return Answer([lead], notes=notes, sliders=packed)


def _with_limits(fit: Fit, answer: Answer, layout: stored.Layout, table: Json) -> Answer:
    """Say what a table of predictions leaves out."""
    lead, notes = list(answer.lead), list(answer.notes)
    if not layout.is_grid:
        lead.append(
            "For this fit, the page has room for changes of one input at a time. Moving a second "
            f"input puts the first back where it started. {_USE_PREDICT}"
        )
    if isinstance(kind := fit.record.kind, CurveKind):
        kept = sum(
            math.prod(len(place["texts"]) for place in output["places"])
            for output in table["outputs"]
        )
        if kept < (size := kind.curves.axes.size):
            notes.append(
                f"The page has {kept:,} evenly spaced values of the {size:,} in a run, so it can "
                "miss a narrow peak. The command pymc-voronoi predict gives them all."
            )
    return answer._replace(lead=lead, notes=notes)


def _quantities(fit: Fit) -> Json:
    """Name the numeric outputs, each with the range of its runs, and the classes of each label."""
    values: dict[str, Floats] = {}
    if isinstance(kind := fit.record.kind, CurveKind):
        axes = kind.curves.axes
        for name in stored.variables_of(axes):
            places = slice(None) if name is None else axes.variables[name].places
            title = title_of(fit, fit.name) if name is None else str(name)
            values[title] = kind.curves.values[:, places]
    else:
        values = {title_of(fit, each.title): each.response.y for each in fit.outputs.values()}
    return {
        "outputs": [{"name": name} | _scale(y[~np.isnan(y)]) for name, y in values.items()],
        "labels": [{"events": _events(fit, label)} for label in labels_of(fit)],
    }


def _scale(y: Floats) -> Json:
    """Choose the vertical scale of an output's pictures, from the values of its runs."""
    if not len(y):
        return {"low": 0, "high": 1, "isLog": False}
    is_log = y.min() > 0 and np.median(y) < _LOG_BELOW * y.max()
    return {"low": y.min(), "high": y.max(), "isLog": is_log}


def _events(fit: Fit, label: Label) -> list[tuple[int, str]]:
    """Give the position and the name of each class whose probability is worth showing."""
    if label.position == FAILURE_POSITION:
        return [(label.classes.index("failed"), "chance that a run fails")]
    title = title_of(fit, label.title)
    return [(k, f"chance that {title} is {name}") for k, name in enumerate(label.classes)]


def _pack(data: Json) -> str:
    """Give compressed JSON in Base64, in which no text of the user's can act as markup."""
    text = json.dumps(data, separators=(",", ":"), default=_plain, allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), mtime=0)).decode()


def _plain(array: np.ndarray | np.generic) -> object:
    """Convert NumPy's values for JSON, in which NaN is null."""
    return np.ma.masked_invalid(array).tolist() if array.dtype.kind == "f" else array.tolist()


def script() -> tuple[str, str]:
    """Give the page's script, and the hash by which the page allows it and no other to run."""
    folder = resources.files(__package__)
    text = "\n".join(folder.joinpath(name).read_text("utf-8") for name in ("models.js", "view.js"))
    return text, base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
