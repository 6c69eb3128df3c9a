"""`cross_validate`: quick fits that each leave some rows out."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import pymc as pm

from pymc_voronoi.aliases import Floats, Ints, Seed, Table
from pymc_voronoi.inputs import check_probability
from pymc_voronoi.model.curves import read_stack
from pymc_voronoi.model.sites import find_sites
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.posterior.outputs import join_rows
from pymc_voronoi.posterior.predict import predict
from pymc_voronoi.quick.classes import HeldOutClasses
from pymc_voronoi.quick.curves import HeldOutCurves
from pymc_voronoi.quick.emulation import (
    STEPS,
    Keywords,
    build,
    check_options,
    is_whole,
    pool_chains,
    progress,
)
from pymc_voronoi.quick.folds import Splitter, read_folds
from pymc_voronoi.quick.scores import (
    MODELS,
    STATIONARY,
    STATISTICS,
    CrossValidation,
    column,
    conclude,
    score,
)
from pymc_voronoi.response.detection import AUTO
from pymc_voronoi.response.observed import RAISE, Observed, read_observed
from pymc_voronoi.storage.record import Record


def cross_validate(
    X: Table,
    y: Table,
    *,
    folds: int | Table | Splitter = 5,
    prob: float = 0.9,
    cores: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **keywords: object,
) -> CrossValidation:
    """Predict each row from an `emulate` that leaves it out, beside one with ``max_regions=1``.

    Parameters
    ----------
    X, y, cores, random_seed, progressbar, **keywords
        As in `emulate`. All fits share the inputs' bounds and types. What is found from the
        outputs, such as limits and warps, each finds from its own rows.
    folds : int, array_like or scikit-learn splitter
        How many random folds to make, or each row's fold, as for grouped or spatial data.
    prob : float
        The probability of the intervals, which are those of a new observation.

    Returns
    -------
    CrossValidation
        It covers the numeric outputs and a class label. Failures help to fit, but are not scored.
    """
    prob, rng = check_probability("prob", prob), np.random.default_rng(random_seed)
    check_options(y, cores, keywords)
    record = find_sites(build(X, y, keywords))["y"].process.record
    read = read_observed if record.curves is None else _read_runs
    observed = read(X, y, str(keywords.get("missing", RAISE)))
    pairs = read_folds(rng, folds, observed, record.inputs.X)
    runs = [(k, model) for k in range(len(pairs)) for model in MODELS]
    for k, model in runs:  # so that no fold fails after others have been fitted
        _build_fold(record, keywords, k, pairs[k][0], model)

    found = {name: _empty_rows(record, name) for name in record.responses}
    curves = record.curves and HeldOutCurves(record.curves, observed.rows)
    classes = HeldOutClasses(record.outputs) if record.outputs.levels else None
    with progress("Cross-validating", len(runs) * STEPS, progressbar) as advance:
        for k, model in runs:
            train, test = pairs[k]
            idata = pool_chains(_build_fold(record, keywords, k, train, model), rng, cores, advance)
            if not is_whole(idata):
                raise KeyboardInterrupt
            points = record.inputs.domain.frame(record.inputs.X[test])
            surface = predict(idata, points, prob=prob, noise=True, progressbar=False)
            if curves:
                curves.add(k, model, test, surface)
                continue
            if classes:
                classes.add(k, model, test, surface)
            for j, rows in enumerate(found.values()):
                rows["fold"][test] = k
                for statistic in STATISTICS:
                    values = surface[statistic].to_numpy().reshape(len(test), -1)
                    rows[column(model, statistic)][test] = values[:, j]
    if curves:
        return curves.result(prob)

    tables = {name: pd.DataFrame(rows, observed.rows) for name, rows in found.items()}
    tables = {name: table.astype({"fold": "Int64"}) for name, table in tables.items()}
    fit, outputs = read_fit(idata), record.outputs
    lines = [outputs.attributed(str(name), conclude(own, prob)) for name, own in tables.items()]
    if classes:
        lines.append(outputs.attributed(outputs.title(classes.name, "y"), [classes.conclude()]))
    scores = {name: score(table, prob) for name, table in tables.items()}
    return CrossValidation(
        join_rows(fit, tables) if tables else pd.DataFrame(),
        join_rows(fit, scores) if tables else pd.DataFrame(),
        "\n".join(line for own in lines for line in own),
        None if classes is None else classes.table(pd.Index(observed.rows)),
    )


def _read_runs(X: Table, y: Table, missing: str) -> Observed:
    return read_stack(X, y, missing).observed


def _empty_rows(record: Record, name: Hashable) -> dict[str, Floats]:
    observed = record.outputs.column(name)
    names = ["fold", *(column(model, statistic) for model in MODELS for statistic in STATISTICS)]
    return {"observed": observed} | {own: np.full(len(observed), np.nan) for own in names}


def _build_fold(record: Record, keywords: Keywords, k: int, train: Ints, model: str) -> pm.Model:
    """Build the model of the rows at ``train``, as they were read for the whole."""
    domain, outputs = record.inputs.domain, record.outputs
    y: dict[Hashable, object] = {name: outputs.column(name)[train] for name in outputs.names}
    for name, levels in outputs.levels.items():
        codes = np.nan_to_num(outputs.column(name)[train], nan=-1).astype(int)
        y[name] = pd.Categorical.from_codes(codes, pd.Index(list(levels.levels)))
    errors = {}
    for name, response in record.responses.items():
        if response.noise_sd is not None:
            by_row = np.full(len(outputs.table), np.nan)
            by_row[response.rows] = response.noise_sd
            errors[name] = by_row[train]
    own: dict[str, object] = {"bounds": domain.declared, "noise_sd": errors or None}
    if model == STATIONARY:
        own["max_regions"] = 1
    observed: Table = y
    if record.curves is not None:
        observed = record.observed[train]
        own |= {"components": keywords.get("components") or AUTO, "dims": None}
    try:
        return build(domain.frame(record.inputs.X[train]), observed, {**keywords, **own})
    except ValueError as error:
        raise ValueError(f"Without the rows of fold {k}: {error}") from error
