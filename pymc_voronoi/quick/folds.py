"""Reads the ``folds`` of `cross_validate`."""

from collections.abc import Iterable
from numbers import Real
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from pymc_voronoi.aliases import Floats, Ints, Table
from pymc_voronoi.inputs import check_count
from pymc_voronoi.inputs.arrays import name_rows, row_order, split_columns
from pymc_voronoi.response.observed import Observed

_MOST_FOLDS = 1000


@runtime_checkable
class Splitter(Protocol):
    """One of scikit-learn's."""

    def get_n_splits(self, X: Floats, y: Floats, /) -> int: ...

    def split(self, X: Floats, y: Floats, /) -> Iterable[tuple[Ints, Ints]]: ...


def read_folds(
    rng: np.random.Generator, folds: int | Table | Splitter, observed: Observed, X: Floats
) -> list[tuple[Ints, Ints]]:
    """Give the positions of the rows to train on and to test, for each fold."""
    n = len(X)
    if isinstance(folds, Splitter):
        return _split(folds, X, observed.outputs.observed)
    if isinstance(folds, Real):
        if (count := check_count("folds", folds, 2)) > n:
            raise ValueError(f"folds={count}, but there are only {n} rows.")
        codes: Ints = rng.permutation(n) % count
    else:
        codes = _read_labels(folds, observed)
    _check_number(int(codes.max()) + 1)
    each = (codes == code for code in range(codes.max() + 1))
    return [(np.flatnonzero(~held), np.flatnonzero(held)) for held in each]


def _check_number(count: int) -> None:
    if count > _MOST_FOLDS:
        raise ValueError(f"folds asks for {count:,} fits, above the limit of {_MOST_FOLDS:,}.")


def _read_labels(folds: Table, observed: Observed) -> Ints:
    given, n = split_columns(folds, "folds"), len(observed.kept)
    if len(given.values) != 1 or len(given.values[0]) != n:
        raise ValueError(
            f"folds must be a number, a scikit-learn splitter, or a fold for each of the {n} rows."
        )
    codes = pd.factorize(given.values[0])[0]
    if given.rows is None or observed.inputs.rows is None:
        codes = codes[observed.kept]
    else:
        codes = codes[row_order(given.rows, observed.inputs.rows, "folds", "X")]
    if (codes < 0).any():
        raise ValueError(f"folds is missing in {name_rows(codes < 0, observed.rows)}.")
    if np.ptp(codes) == 0:
        raise ValueError("folds puts all rows in one fold, which leaves none to train on.")
    return np.unique(codes, return_inverse=True)[1]


def _split(splitter: Splitter, X: Floats, y: Floats) -> list[tuple[Ints, Ints]]:
    try:
        _check_number(splitter.get_n_splits(X, y))
        pairs = [(np.sort(train), np.sort(test)) for train, test in splitter.split(X, y)]
    except ValueError as error:
        raise ValueError(
            f"folds could not split the rows: {error} For groups, pass each row's group as folds."
        ) from error
    tested = np.concatenate([test for _, test in pairs])
    if len(set(tested)) < len(tested) or any(np.isin(*pair).any() for pair in pairs):
        raise ValueError(
            "folds must test each row at most once, and never in a fit that trains on it. Use a "
            "splitter that does not repeat, such as KFold."
        )
    return pairs
