"""The probability that an output passes a level, or of a regime, a class or a failed run."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_voronoi.aliases import Floats, InferenceData, Seed
from pymc_voronoi.messages import warn
from pymc_voronoi.posterior.draws import FAILURE_POSITION
from pymc_voronoi.posterior.labels import FAILURE, Label, labels_of
from pymc_voronoi.posterior.outputs import choose_target, output_names
from pymc_voronoi.posterior.prediction.functions import (
    CurveQuantity,
    Function,
    LabelQuantity,
    NumberQuantity,
    Quantity,
    RegimeQuantity,
    quantities_of,
)
from pymc_voronoi.posterior.prediction.predict import check_noise
from pymc_voronoi.posterior.regions.regimes import Regimes
from pymc_voronoi.posterior.risk.averaging import Averager, interval, tabulate
from pymc_voronoi.posterior.risk.estimates import estimate, warn_of_outliers
from pymc_voronoi.posterior.risk.rare import RARE, Margin, Proposal, find_proposal
from pymc_voronoi.posterior.storage.kinds import CurveKind
from pymc_voronoi.preprocessing.inputs import check_option, check_probability
from pymc_voronoi.preprocessing.inputs.dists import Dists, far_from_runs

# All of these were chosen by judgement.
_MOST_SDS = 6  # A place of a curve is searched only if the level is within this many sds there.
_MOST_SEARCHES = 3  # the most rare levels that are searched for. They serve those between them too.
_WARNED_SHARE = 0.5  # There is a warning if more than this share of an event lies beyond the runs.

Level = float | str | Sequence[float] | Sequence[str] | Floats


def exceedance(
    idata: InferenceData,
    level: Level | Mapping[Any, Level] | None = None,
    dists: Dists = None,
    *,
    below: bool = False,
    output: Hashable | None = None,
    prob: float = 0.9,
    noise: bool = False,
    max_draws: int | None = None,
    random_seed: Seed = None,
    var_name: str | None = None,
    progressbar: bool = True,
) -> pd.DataFrame | xr.Dataset:
    """Give the probability that the output is above a level, for uncertain inputs.

    Parameters
    ----------
    idata, dists, prob, noise, max_draws, random_seed, var_name, progressbar
        As in `propagate`.
    level : float, sequence or mapping, optional
        One or more levels, in the output's units. For several outputs, they may be given by name.
        Leave it out for the probability of each regime, each class and failure, or name some of
        those, as in ``"failure"`` or ``"regime 1"``.
    below : bool
        Give the probability of being below the level. A value equal to it is on neither side.
    output : str, optional
        Which of several outputs to describe. By default all, with rows by output and level.

    Returns
    -------
    pandas.DataFrame or xarray.Dataset
        A row for each level. Each function drawn from the posterior gives one probability.
        ``probability`` is their mean, and ``lower`` and ``upper`` are their interval, which is the
        emulator's uncertainty. For curves or maps, the result is a dataset of those columns, over
        ``level`` and a run's dimensions.

        The attributes are those of `propagate`. As there, a level refers to runs that do not fail.

    See Also
    --------
    propagate, plot_exceedance

    Notes
    -----
    Rare events are found by adaptive importance sampling, so one in a million takes seconds.

    If nearly all functions agree on a small probability, a few that give far more may be left out
    of the mean as outliers, with a warning if that matters. If instead only a few functions pass
    the level at all, the mean can lie above the interval. Eight times as many are then drawn,
    unless `max_draws` is given or the output is a curve.
    """
    prob, sign = check_probability("prob", prob), read_side(below)
    averager = Averager.read(idata, dists, max_draws, random_seed, var_name, progressbar)
    fit = averager.fit
    if isinstance(level, Mapping) and set(level) & set(fit.inputs.domain.labels) - set(fit.outputs):
        raise ValueError("level names inputs. Pass dists after the level, or by its keyword.")
    kind = fit.record.kind
    variables = kind.curves.axes.variables if isinstance(kind, CurveKind) else {}
    target = None if output in (None, fit.name, *variables) else choose_target(fit, output)
    names = [] if level is None or isinstance(level, Mapping) else np.ravel(level).tolist()
    if level is None or isinstance(target, Label) or any(isinstance(each, str) for each in names):
        if below or not (target is None or isinstance(target, Label)):
            raise ValueError("With below or a numeric output, level must be one or more numbers.")
        result = _outcomes(averager, target, names, prob)
    else:
        result = _levels(averager, level, output, check_noise(fit, noise), sign, prob)
        result.attrs.update(averager.failure_attrs(), below=bool(below))
    result.attrs.update(averager.attrs, prob=prob)
    return result


def read_side(below: object) -> float:
    """Check ``below``, and give the sign of ``value - level`` on that side of a level."""
    return -1.0 if check_option("below", below, (False, True, np.False_, np.True_)) else 1.0


def read_levels(level: Any) -> Floats:
    """Check one or more levels."""
    levels = np.atleast_1d(level)
    if (
        levels.dtype.kind not in "iuf"
        or levels.ndim > 1
        or not np.isfinite(levels).all()
        or not len(levels)
    ):
        raise ValueError(f"level must be one or more finite numbers, not {level!r}.")
    return levels.astype(float)


def _levels(
    averager: Averager, level: Any, output: Hashable | None, noise: bool, sign: float, prob: float
) -> pd.DataFrame | xr.Dataset:
    """Tabulate the probabilities of passing levels, for the curves or for each chosen output."""
    fit = averager.fit
    quantities = quantities_of(fit, output, averager.count, noise)

    def describe(quantity: Quantity, levels: Floats) -> pd.DataFrame | xr.Dataset:
        proposal = proposal_for_levels(averager, quantity, levels, sign)
        found, far = exceedance_by_function(averager, quantity, levels, sign, proposal)
        if isinstance(quantity, NumberQuantity) and (more := averager.grown_for(found)):
            quantity = NumberQuantity(quantity.output, more.count, noise)
            found, far = exceedance_by_function(more, quantity, levels, sign, proposal)
        _warn_of_limits(averager, levels, found.mean(axis=0), far.mean(axis=0))
        warn_of_outliers(found, [f"the level {each:g}" for each in levels])
        return tabulate(quantity, _columns(found, prob), pd.Index(levels, name="level"))

    if isinstance(quantities, CurveQuantity):
        result = describe(quantities, read_levels(level))
        for name in result:
            result[name].attrs = {}  # A probability does not have the units of the curves.
        return result
    if not isinstance(level, Mapping):
        levels = dict.fromkeys(quantities, read_levels(level))
    elif output is None and level:
        levels = dict(zip(output_names(fit, list(level)), map(read_levels, level.values())))
        quantities = dict(zip(fit.outputs, quantities.values()))
    else:
        raise ValueError("If level is a mapping, it must name some outputs. Leave output out.")
    return averager.join(
        {name: describe(quantities[name], each) for name, each in levels.items()}, output
    )


def _columns(by_function: Floats, prob: float) -> dict[str, Floats]:
    lower, upper = interval(by_function.clip(0, 1), prob)
    return {"probability": estimate(by_function), "lower": lower, "upper": upper}


def exceedance_by_function(
    averager: Averager, quantity: Quantity, levels: Floats, sign: float, proposal: Proposal | None
) -> tuple[Floats, Floats]:
    """Give the probabilities (functions, levels, size) that ``sign * (value - level) > 0``.

    The second result is the part of each that comes from inputs clearly beyond the runs.
    """
    distribution, runs = averager.distribution, averager.fit.inputs.X

    def probabilities(X: Floats, values: Floats, weights: Floats) -> Floats:
        both = np.array([weights, weights * far_from_runs(distribution, runs, X).any(axis=1)])
        return np.stack([both @ (sign * values > sign * level) for level in levels], axis=1)

    found = averager.by_function(
        quantity, probabilities, levels=sign * levels, sign=sign, proposal=proposal
    )
    return found[:, 0], found[:, 1]


def _warn_of_limits(averager: Averager, levels: Floats, means: Floats, far_means: Floats) -> None:
    """Warn if a level is passed mostly beyond the runs, or too rarely for a table to show."""
    if (far := far_means.sum(axis=1) > _WARNED_SHARE * means.sum(axis=1)).any():
        warn(
            f"The level {levels[far][0]:g} is passed mostly at inputs beyond the range of the "
            "runs, so its probability rests on extrapolation. Add runs there."
        )
    support = averager.distribution.support
    if (
        support is not None
        and len(support) > 1
        and (rare := means.max(axis=1) * len(support) < 1).any()
    ):
        warn(
            f"On average, none of the {len(support):,} draws in dists passes the level "
            f"{levels[rare][0]:g}. They cannot show a probability below {1 / len(support):.2g}: "
            "for that, pass more draws, or distributions."
        )


def _margin(function: Function, columns: slice, sign: float, level: float, X: Floats) -> Floats:
    """Give the most by which any of some columns of a function passes a level."""
    return np.asarray((sign * (function(X)[:, columns] - level)).max(axis=1))


def _margins(
    pilots: Sequence[Function], sign: float, level: float, columns: slice = slice(None)
) -> list[Margin]:
    return [partial(_margin, pilot, columns, sign, level) for pilot in pilots]


def proposal_for_levels(
    averager: Averager, quantity: Quantity, levels: Floats, sign: float
) -> Proposal | None:
    """Aim the inputs at levels that are rarely passed: anywhere, or at some places of a curve."""
    pilots, events = averager.pilots(quantity), []
    values = sign * averager.pilot_values(pilots, quantity.size)
    means, sds = values.mean(axis=(0, 1)), values.std(axis=(0, 1))
    for bar in np.unique(sign * levels)[::-1]:  # The rarest comes first.
        passed = values > bar
        if np.median(passed.any(axis=-1).mean(axis=1)) < RARE:
            events.append(_margins(pilots, sign, sign * bar))
            continue
        places = np.flatnonzero(~passed.any(axis=(0, 1)) & (bar < means + _MOST_SDS * sds))
        places = places[np.argsort((means[places] - bar) / sds[places])]
        events += [_margins(pilots, sign, sign * bar, slice(at, at + 1)) for at in places]
    rows = np.linspace(0, len(events) - 1, min(len(events), _MOST_SEARCHES)).astype(int)
    events = [events[row] for row in rows]
    return find_proposal(averager.rng, averager.distribution, events)


def _outcomes(
    averager: Averager, target: Label | None, names: Sequence[object], prob: float
) -> pd.DataFrame:
    """Tabulate the probabilities of regimes, classes and failure: those named, or else all."""
    fit, groups = averager.fit, list[tuple[Callable[[int], Quantity], list[str | None]]]()
    if target is None:
        regimes = Regimes(fit)
        rows: list[str | None] = [f"regime {number}" for number in regimes.numbers]
        groups.append((partial(RegimeQuantity, fit, regimes), rows))
    for label in labels_of(fit) if target is None else [target]:
        rows = list(label.classes)
        if label.position == FAILURE_POSITION:
            rows = [FAILURE if name == "failed" else None for name in label.classes]
        groups.append((partial(LabelQuantity, fit, label), rows))
    known = [row for _, rows in groups for row in rows if row is not None]
    wanted = [check_option("level", str(name), known) for name in names] or known
    tables = []
    for quantity_with, rows in groups:
        if columns := [column for column, row in enumerate(rows) if row in wanted]:
            found = _mean_by_function(averager, quantity_with(averager.count), columns)
            if more := averager.grown_for(found):
                found = _mean_by_function(more, quantity_with(more.count), columns)
            index = pd.Index([rows[column] for column in columns], name="level")
            warn_of_outliers(found, [repr(each) for each in index])
            tables.append(pd.DataFrame(_columns(found, prob), index))
    return pd.concat(tables).loc[wanted] if names else pd.concat(tables)


def _mean_by_function(averager: Averager, quantity: Quantity, columns: list[int]) -> Floats:
    """Average (functions, columns) indicators or probabilities, searching for the rarest."""
    pilots = averager.pilots(quantity)
    shares = np.median(averager.pilot_values(pilots, quantity.size).mean(axis=1), axis=0)
    rare = sorted((each for each in columns if shares[each] < RARE), key=shares.__getitem__)
    events = [_margins(pilots, 1.0, 0.5, slice(each, each + 1)) for each in rare[:_MOST_SEARCHES]]
    proposal = find_proposal(averager.rng, averager.distribution, events)
    found = averager.by_function(
        quantity, lambda X, values, weights: weights[None] @ values, proposal=proposal
    )
    return found[:, 0, columns]
