from collections import Counter

import numpy as np
import pytest
from scipy import stats

from pymc_voronoi.core.axes import CIRCULAR, STRAIGHT, axes_of
from pymc_voronoi.core.tessellation.distances import CELLS, PLAIN
from pymc_voronoi.core.tessellation.geometry import Tessellation
from pymc_voronoi.core.tessellation.priors import TessellationPrior, log_cell_counts


@pytest.mark.parametrize("cells", CELLS)
@pytest.mark.parametrize("d", [1, 2, 5])
def test_a_point_belongs_to_the_nearest_cell(cells, d):
    rng = np.random.default_rng(d)
    U, centres, w, logs = rng.random((500, d)), rng.random((9, d)), *rng.normal(size=(2, 9))
    scales = np.exp(logs[:d]) / np.exp(logs[:d]).mean()
    squared = ((U[:, None] - centres) ** 2) @ scales
    expected = {
        "plain": squared,
        "multiplicative": squared / np.exp(w * min(1, 2 / d)),
        "additive": np.sqrt(squared) - 0.07 * np.sqrt(d) * w,
        "power": squared - 0.02 * d * w,
    }[cells].argmin(axis=1)
    tessellation = Tessellation(CELLS.index(cells), centres, w, np.arange(9) % 3, logs[:d])
    np.testing.assert_array_equal(tessellation.cell_of(U), expected)
    np.testing.assert_array_equal(tessellation.region_of(U), expected % 3)


@pytest.mark.parametrize("kind", range(len(CELLS)))
def test_cells_ignore_the_order_of_levels_and_the_start_of_a_period(kind):
    rng, axes = np.random.default_rng(0), axes_of([5, CIRCULAR, STRAIGHT])
    U, centres, order = rng.random((500, 3)), rng.random((9, 3)), np.array([3, 0, 4, 2, 1])

    def owners(points, places):
        weights, scales = np.linspace(-1, 1, 9), np.array([-1.0, 1.0, 0.0])
        return Tessellation(kind, places, weights, np.arange(9), scales, axes).cell_of(points)

    def moved(points):
        level, within = np.divmod(5 * points[:, 0], 1)
        turned = (points[:, 1] + 0.37) % 1
        return np.c_[(order[level.astype(int)] + within) / 5, turned, points[:, 2]]

    assert len(set(owners(U, centres))) > 5
    np.testing.assert_array_equal(owners(moved(U), moved(centres)), owners(U, centres))


def two_cells(centres, weights, log_scales, axes=()):
    arrays = (np.array(each, float) for each in (centres, weights))
    kind, labels = CELLS.index("multiplicative"), np.arange(2)
    return Tessellation(kind, *arrays, labels, np.array(log_scales, float), axes_of(axes))


def test_a_region_does_not_reappear_behind_another_outside_the_cube():
    """The lighter cell is nearer from 0.6 to 1.4, and the second input hardly counts."""
    cells = two_cells([[0.2, 0.5], [0.8, 0.5]], [np.log(4), 0], [0, -20])
    U = np.array([[a, b] for a in (-5, 0.59, 0.61, 1.39, 1.41, 50) for b in (-3, 0.5, 1.2)])
    np.testing.assert_array_equal(cells.region_of(U), U[:, 0] > 0.6)


def test_a_boundary_that_crosses_a_face_keeps_its_shape_outside_the_cube():
    U = np.random.default_rng(0).uniform([0, 0], [2, 1], (2000, 2))
    disc = two_cells([[0.6, 0.5], [0.8, 0.5]], [np.log(2.25), 0], [0, 0])
    np.testing.assert_array_equal(disc.region_of(U), np.hypot(*(U - [0.96, 0.5]).T) < 0.24)
    U = np.random.default_rng(0).uniform(-1, 2, (2000, 2))
    diagonal = two_cells([[0.4, 0.6], [0.6, 0.4]], [0, 0], [0, 0])
    np.testing.assert_array_equal(diagonal.region_of(U), U[:, 0] > U[:, 1])


def test_a_periodic_input_has_no_faces():
    cells, U = two_cells([[0.1], [0.5]], [0, 0], [0], [CIRCULAR]), np.linspace(0, 1, 30)[:, None]
    np.testing.assert_array_equal(cells.region_of(U + 1), cells.region_of(U))


def canonical(labels):
    order = list(dict.fromkeys(labels))
    return tuple(order.index(label) for label in labels)


@pytest.mark.parametrize("partition", ["crp", "uniform"])
def test_label_prior_sums_to_one_and_is_what_draw_draws(partition):
    """Under "crp" the last cell holds no point, and the cap of three regions binds."""
    centres = np.array([[0.1], [0.3], [0.5], [0.7], [0.9]])
    U = centres[:4] if partition == "crp" else centres
    prior = TessellationPrior(PLAIN, False, partition, 0.8, 5, 3, 1)
    cells = Tessellation(PLAIN, centres, np.zeros(5), np.zeros(5, int), np.zeros(1))
    options = sorted({canonical(labels) for labels in np.ndindex(*[5] * 5)})
    chances = np.exp([prior.log_density(cells._replace(labels=np.array(c)), U) for c in options])
    assert chances.sum() == pytest.approx(1)

    rng, seen = np.random.default_rng(0), Counter()
    for _ in range(3000):
        prior._draw_labels(rng, np.bincount(cells.cell_of(U), minlength=5), cells.labels)
        drawn = prior.redraw_empty_cells(rng, cells, np.arange(5) < len(U))
        seen[canonical(drawn.labels.tolist())] += 1
    counts, possible = np.array([seen[option] for option in options]), chances > 0
    assert counts[~possible].sum() == 0
    rare = possible & (chances < 1e-3)  # These are pooled for the chi-squared test.
    classes = [*np.eye(len(options), dtype=bool)[possible & ~rare], *[rare] * int(rare.any())]
    assert stats.chisquare(classes @ counts, 3000 * (classes @ chances)).pvalue > 1e-3


def test_empty_cells_make_no_islands_that_could_swamp_a_rare_risk():
    """All but the last of 41 cells lie in the first region, and 39 of those hold no point."""
    centres, labels = np.append(np.linspace(0, 0.4, 40), 1)[:, None], np.arange(41) // 40
    prior, U = TessellationPrior(PLAIN, False, "crp", 0.05, 41, 3, 1), centres[[0, -1]]
    cells = Tessellation(PLAIN, centres, np.zeros(41), labels, np.zeros(1))
    rng, occupied = np.random.default_rng(0), np.isin(np.arange(41), [0, 40])
    assert all(prior.redraw_empty_cells(rng, cells, occupied).labels.sum() == 1 for _ in range(500))
    island = cells._replace(labels=np.where(np.arange(41) == 20, 1, labels))
    assert 0 < np.exp(prior.log_density(island, U) - prior.log_density(cells, U)) < 1e-10


def test_cell_count_is_a_truncated_poisson():
    expected = stats.poisson.pmf(np.arange(1, 7), 4.0)
    np.testing.assert_allclose(np.exp(log_cell_counts(6, 4.0)), [0, *expected / expected.sum()])
