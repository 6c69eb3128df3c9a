"""The compiled search of many tessellations at once, against each tessellation's own."""

import numpy as np

from pymc_voronoi.calibration.held_draws import HeldCells
from pymc_voronoi.core.tessellation.distances import MULTIPLICATIVE
from pymc_voronoi.core.tessellation.geometry import Tessellation


def test_regions_are_those_of_each_draw_inside_and_outside_the_cube():
    rng, labels = np.random.default_rng(0), np.arange(4) % 3
    each = [
        Tessellation(MULTIPLICATIVE, rng.random((4, 2)), rng.normal(size=4), labels, log_scales)
        for log_scales in rng.normal(0, 2, (30, 2))
    ]
    U = rng.uniform(-1, 2, (200, 2))
    expected = [3 * draw + cells.region_of(U) for draw, cells in enumerate(each)]
    np.testing.assert_array_equal(HeldCells(each).regions_at(U), expected)
