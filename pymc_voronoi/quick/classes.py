"""Held-out predictions of a class label."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_voronoi.aliases import Ints
from pymc_voronoi.quick.scores import MODELS, REGIONS, STATIONARY, column
from pymc_voronoi.response.outputs import Outputs


class HeldOutClasses:
    """Collects the likeliest class of each row that a fit has left out."""

    def __init__(self, outputs: Outputs) -> None:
        [(self.name, levels)] = outputs.levels.items()
        self._levels, self._observed = pd.Index(list(levels.levels)), outputs.classes()[0][0]
        self._fold = np.full(len(self._observed), np.nan)
        self._predicted = {model: np.full(len(self._observed), -1) for model in MODELS}

    def add(self, fold: int, model: str, test: Ints, surface: xr.Dataset) -> None:
        """Take what `predict` gave for the rows at ``test``."""
        self._fold[test] = fold
        self._predicted[model][test] = surface["probability"].to_numpy().argmax(axis=1)

    def table(self, rows: pd.Index) -> pd.DataFrame:
        """Give each row's observed class, its fold, and the class that each model predicts."""
        codes = {column(model, "predicted"): own for model, own in self._predicted.items()}
        predicted = {name: self._decode(own) for name, own in codes.items()}
        columns = {"observed": self._decode(self._observed), "fold": self._fold, **predicted}
        return pd.DataFrame(columns, rows).astype({"fold": "Int64"})

    def _decode(self, codes: Ints) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, self._levels)

    def conclude(self) -> str:
        """Say how often each model is right."""
        scored = (self._observed >= 0) & ~np.isnan(self._fold)
        right = {
            model: (own == self._observed)[scored].sum() for model, own in self._predicted.items()
        }
        return (
            f"The likeliest class is the right one in {right[REGIONS]} of {scored.sum()} held-out "
            f"rows. Always guessing the commonest class is right in {right[STATIONARY]}."
        )
