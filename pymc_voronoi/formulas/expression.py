"""Formulas of the inputs as plain JSON, which can be evaluated without running stored code.

A formula is a list of steps, each ``[operation, *arguments]``. ``["input", j]`` is column j,
``["constant", value]`` is a number, and any other operation is ``"where"`` or the name of a NumPy
or scipy.special ufunc, applied to the results of the earlier steps at the given positions.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.special

UFUNCS: dict[str, np.ufunc] = {
    prefix + name: function
    for prefix, module in (("special.", scipy.special), ("", np))
    for name, function in vars(module).items()
    if isinstance(function, np.ufunc) and function.nout == 1 and function.signature is None
}


def evaluate(steps: Sequence[Sequence[Any]], outputs: Sequence[int], X: np.ndarray) -> np.ndarray:
    """Return the results of the steps at positions `outputs`, as one column each."""
    results: list[Any] = []
    with np.errstate(all="ignore"):  # Both branches of a "where" are computed everywhere.
        for operation, *arguments in steps:
            if operation == "input":
                results.append(X[:, arguments[0]])
            elif operation == "constant":
                value = arguments[0]  # JSON has no infinity, so that is stored as text.
                results.append(float(value) if isinstance(value, str) else value)
            else:
                results.append(_apply(operation, [results[i] for i in arguments]))
    columns = np.empty((len(X), len(outputs)))
    for j, position in enumerate(outputs):
        columns[:, j] = results[position]
    return columns


def _apply(operation: str, operands: list[Any]) -> Any:
    if operation == "where":
        return np.where(*operands)
    if operation not in UFUNCS or UFUNCS[operation].nin != len(operands):
        raise ValueError(
            f"The stored mean basis uses {operation!r}, which is not a NumPy or scipy.special "
            f"ufunc of {len(operands)} argument(s) here. Upgrade NumPy and SciPy, or fit again."
        )
    return UFUNCS[operation](*operands)
