"""Names for the types that pictures take and give.

Matplotlib is slow to import, so its classes are named for the type checker alone.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pymc_voronoi.aliases import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AxesArray: TypeAlias = NDArray[np.object_]
"""An array of Matplotlib's axes, as ``plt.subplots`` gives."""

GivenAxes: TypeAlias = "Axes | Sequence[Axes] | Sequence[Sequence[Axes]] | AxesArray"
"""What a user may pass as ``ax``."""

AxisName: TypeAlias = Literal["x", "y"]

Look: TypeAlias = dict[str, Any]
"""Keywords for Matplotlib, such as a colour and a line width."""

InputNames: TypeAlias = Hashable | Iterable[Hashable]
"""One input or several, each by its name or its position."""

Point: TypeAlias = Table | Mapping[Hashable, object]
"""A value for every input, or a mapping with values for some."""
