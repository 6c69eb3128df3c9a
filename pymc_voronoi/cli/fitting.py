"""Calls the library on a file's runs, and reads a saved fit back."""

import math
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TypedDict, cast

import arviz as az
import numpy as np
import pandas as pd

import pymc_voronoi as pmv
from pymc_voronoi.aliases import Floats, InferenceData, Ints
from pymc_voronoi.cli.runs import Runs
from pymc_voronoi.cli.sources import netcdf_engine
from pymc_voronoi.design.strategies import DEFAULT
from pymc_voronoi.posterior.fit import gp_names

# A fit calls a lone output by the name of its variable, so the column's own is kept beside it.
_LONE_OUTPUT = "pymc_voronoi_output"
_FOLDS, _ENOUGH_TESTED = 5, 200


class _SomeFolds:
    """Five random folds, of which only so many are used as it takes to test enough runs."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def get_n_splits(self, X: Floats, y: Floats, /) -> int:
        return min(_FOLDS, len(X), math.ceil(_FOLDS * _ENOUGH_TESTED / len(X)))

    def split(self, X: Floats, y: Floats, /) -> Iterator[tuple[Ints, Ints]]:
        folds = np.random.default_rng(self.seed).permutation(len(X)) % _FOLDS
        for fold in range(self.get_n_splits(X, y)):
            yield np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)


class _Sampling(TypedDict):
    cores: int
    random_seed: int
    progressbar: bool


class Fitter(NamedTuple):
    """Runs, and the settings of all that is computed from them."""

    runs: Runs
    seed: int
    cores: int

    @property
    def _sampling(self) -> _Sampling:
        return {"cores": self.cores, "random_seed": self.seed, "progressbar": sys.stderr.isatty()}

    def fit(self) -> InferenceData:
        """Fit to all runs."""
        runs = self.runs
        idata = pmv.emulate(runs.X, runs.observed, **self._sampling, **runs.keywords)
        if len(runs.y.columns) == 1:
            idata["posterior"].attrs[_LONE_OUTPUT] = runs.y.columns[0]
        return idata

    def cross_validate(self, prob: float) -> pmv.CrossValidation:
        """Predict some runs from the others."""
        runs, folds = self.runs, _SomeFolds(self.seed)
        # Each fold would repeat the warnings of the whole, under other row numbers.
        with warnings.catch_warnings(action="ignore"):
            return pmv.cross_validate(
                runs.X, runs.observed, folds=folds, prob=prob, **self._sampling, **runs.keywords
            )

    def suggest(
        self,
        idata: InferenceData,
        n: int,
        *,
        strategy: str = DEFAULT,
        output: str | None = None,
        candidates: int | None = None,
    ) -> pd.DataFrame:
        """Choose runs other than those that are done or pending."""
        return pmv.suggest(
            idata,
            n,
            strategy=strategy,
            output=output if len(self.runs.y.columns) > 1 else None,
            candidates=candidates,
            pending=self.runs.pending,
            random_seed=self.seed,
        )


def column_of(idata: InferenceData, output: object) -> str:
    """Name the column of the file that an output of the fit came from."""
    return str(idata["posterior"].attrs.get(_LONE_OUTPUT, output))


def load_fit(path: Path) -> InferenceData:
    """Read a fit that ``report`` or Python has saved."""
    try:
        idata = az.from_netcdf(str(path)) if netcdf_engine(path) == "h5netcdf" else None
    except OSError as error:
        raise ValueError(f"{path} cannot be read as a saved fit: {error}") from error
    if idata is None or not gp_names(idata):
        raise ValueError(f"{path} is not a saved fit. Pass the .fit.nc file that report wrote.")
    if len(gp_names(idata)) > 1:
        raise ValueError(f"{path} holds several VoronoiGPs, which only Python can choose among.")
    return cast(InferenceData, idata)
