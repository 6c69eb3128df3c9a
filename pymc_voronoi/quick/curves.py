"""The held-out predictions of `cross_validate` for curves or maps."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.posterior.predict import labelled
from pymc_voronoi.quick.scores import MODELS, STATISTICS, CrossValidation, column, conclude, score
from pymc_voronoi.response.curves import Curves


class HeldOutCurves:
    """Gathers the predictions of each fold, for runs that may have labels."""

    def __init__(self, curves: Curves, rows: pd.Index | None) -> None:
        self._curves, self._folds = curves, np.full(len(curves.values), np.nan)
        self._rows = pd.RangeIndex(len(curves.values)) if rows is None else rows
        names = [column(model, statistic) for model in MODELS for statistic in STATISTICS]
        self._found: dict[str, Floats] = {
            own: np.full(curves.values.shape, np.nan) for own in names
        }

    def add(self, fold: int, model: str, test: Ints, surface: xr.Dataset) -> None:
        """Keep a model's predictions of the runs at ``test``."""
        self._folds[test] = fold
        for statistic in STATISTICS:
            values = surface[statistic].to_numpy().reshape(len(test), -1)
            self._found[column(model, statistic)][test] = values

    def result(self, prob: float) -> CrossValidation:
        """Score the predictions."""
        found = {"observed": self._curves.values, **self._found}
        arrays = {name: self._curves.axes.label(values, "point") for name, values in found.items()}
        predictions = xr.Dataset({"fold": ("point", self._folds), **arrays})
        return CrossValidation(
            predictions.assign_coords(labelled("point", self._rows)),
            score(found, prob),
            "\n".join(conclude(found, prob)),
        )
