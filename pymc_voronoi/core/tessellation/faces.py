"""The faces of the unit cube, beyond which a tessellation has no centres.

Only a straight input has faces. In ``d`` inputs they are numbered with the ``d`` lower ones first.
"""

from functools import cache

import numpy as np
from scipy.stats import qmc

from pymc_voronoi.aliases import Bools, Floats
from pymc_voronoi.core.axes import STRAIGHT, in_full
from pymc_voronoi.core.maps import Axes

_POINTS = 64  # on each face; chosen by judgement


def faces_crossed(axes: Axes, U: Floats) -> Bools:
    """Say which faces each point lies beyond, as an array (points, 2 d)."""
    straight = in_full(axes, U.shape[1])["kind"] == STRAIGHT
    return np.hstack([(U < 0) & straight, (U > 1) & straight])


def onto_faces(U: Floats, faces: Bools) -> Floats:
    """Move each point onto its chosen ``faces``, which is an array (points, 2 d)."""
    lower, upper = np.hsplit(faces, 2)
    return np.where(lower | upper, upper, U)


@cache
def points_on_faces(d: int) -> Floats:
    """Give fixed points that cover each face evenly, as an array (2 d, points, d)."""
    spread = qmc.Sobol(d, scramble=False).random(_POINTS) + 0.5 / _POINTS
    return np.array([onto_faces(spread, face[None]) for face in np.eye(2 * d, dtype=bool)])
