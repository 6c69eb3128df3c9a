import numpy as np
import pytest
from scipy.stats import qmc

from pymc_voronoi.core.spec import Draw
from pymc_voronoi.core.tessellation.distances import PLAIN
from pymc_voronoi.core.tessellation.geometry import Tessellation
from pymc_voronoi.core.traits import EXACT
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.posterior.regions.map import map_draw
from pymc_voronoi.preprocessing.inputs import Domain, TrainingInputs


def unit_inputs(U):
    return TrainingInputs(U, Domain(np.array([[0.0, 1.0]] * U.shape[1])), basis=None)


class Draws(list):
    """What `map_draw` reads of a fit, for five points on a line."""

    traits = EXACT
    inputs = unit_inputs(np.c_[[0.1, 0.2, 0.5, 0.6, 0.9]])


def draw(centres, labels, loglik):
    k, d = (centres := np.c_[centres]).shape
    cells = Tessellation(PLAIN, centres, np.zeros(k), np.array(labels), np.zeros(d))
    return Draw(cells, loglik + np.arange(max(labels) + 1)[:, None] * np.ones(3), loglik)


def test_the_papers_rule_takes_the_likeliest_partition_and_its_most_central_boundary():
    best = draw([0.15, 0.35], [0, 1], 10.0)
    central, beyond = draw([0.25, 0.45], [1, 0], 5.0), draw([0.35, 0.55], [0, 1], 6.0)
    other_split = [draw([0.6, 0.8], [0, 1], 9.0)] * 5
    found = map_draw(Draws([*other_split, best, beyond, central]), "likelihood")
    np.testing.assert_array_equal(found.tessellation.centres, central.tessellation.centres)
    assert found.tessellation.labels.tolist() == [1, 0]
    np.testing.assert_array_equal(found.params, best.params[::-1])
    assert found.loglik == 10


def test_a_likely_draw_with_boundaries_that_most_lack_is_passed_over():
    patchy = draw([0.1, 0.2, 0.5, 0.6, 0.9], [0, 1, 0, 1, 0], 9.0)
    usual = [draw([0.2, right], [0, 1], right) for right in (0.3, 0.4, 0.5, 0.6, 0.7)]
    draws = Draws([patchy, *usual, *usual[1:4]] * 10)
    found = map_draw(draws)
    assert found.tessellation.centres.ravel().tolist() == [0.2, 0.5]
    assert found.loglik == 0.7  # the best with this split of the data
    assert map_draw(draws, "likelihood").loglik == 9
    with pytest.raises(ValueError, match="Unknown rule='paper'"):
        map_draw(draws, "paper")


def test_a_rare_tiny_region_is_passed_over_though_its_draw_is_central():
    rare = draw([0.2, 0.5, 0.9, 0.9001, 0.8999], [0, 1, 2, 1, 1], 9.0)
    usual = [draw([0.2, right], [0, 1], 1.0) for right in (0.4, 0.6)]
    assert len(map_draw(Draws([rare, *usual, *usual] * 10)).params) == 2


@pytest.mark.slow
@pytest.mark.parametrize("sticky", [True, False])
@pytest.mark.parametrize(("share", "cells"), [(0.55, 2), (0.7, 2), (0.8, 4), (0.9, 4)])
def test_a_fragment_is_shown_only_if_three_draws_in_four_have_it(share, cells, sticky):
    plain, fragment = draw([0.2, 0.4], [0, 1], 0.0), draw([0.2, 0.4, 0.6, 0.7], [0, 1, 0, 1], 0.0)
    draws = [fragment] * round(400 * share) + [plain] * round(400 * (1 - share))
    if not sticky:
        np.random.default_rng(0).shuffle(draws)
    assert len(map_draw(Draws(draws)).tessellation.labels) == cells


def test_each_fragment_is_assessed_separately():
    sure = [0.2, 0.4, 0.8, 0.9], [0, 1, 1, 0]
    both = draw([*sure[0], 0.5, 0.55, 0.6], [*sure[1], 1, 0, 1], 0.0)
    draws = [both] * 65 + [draw(*sure, 0.0)] * 25 + [draw([0.2, 0.4], [0, 1], 0.0)] * 10
    assert map_draw(Draws(draws)).tessellation.centres.ravel().tolist() == sure[0]


def test_a_fragment_stays_if_only_its_region_is_uncertain():
    centres = [0.2, 0.4, 0.6, 0.7]
    joined, separate = draw(centres, [0, 1, 0, 1], 0.0), draw(centres, [0, 1, 2, 1], 0.0)
    found = map_draw(Draws([joined] * 60 + [separate] * 22 + [draw([0.2, 0.4], [0, 1], 0.0)] * 18))
    assert len(found.tessellation.labels) == 4


@pytest.mark.parametrize(("share", "shown"), [(0.65, False), (0.9, True)])
def test_a_fragment_in_the_plane_whose_boundary_varies(share, shown):
    rng, draws = np.random.default_rng(0), Draws()
    draws.inputs = unit_inputs(rng.random((5, 2)))
    centres = np.array([[0.1, 0.5], [0.5, 0.5], [0.7, 0.2], [0.7, 0.8], [0.9, 0.5], [0.7, 0.5]])
    for present in np.arange(300) < 300 * share:
        moved = centres + rng.normal(0, 0.02, centres.shape)
        draws.append(draw(moved, [0, 1, 1, 1, 1, int(not present)], 0.0))
    left, middle = map_draw(draws).tessellation.region_of(centres[[0, -1]])
    assert (left == middle) == shown


def test_equal_regions_go_to_the_fewest_cells():
    found = map_draw(Draws([draw([0.2, 0.5, 0.8], [0, 0, 0], 1.0), draw([0.3], [0], 1.0)]))
    assert len(found.tessellation.labels) == 1


def test_regions_of_equal_size_are_ordered_by_their_first_point():
    for labels in [0, 1, 2], [2, 1, 0], [1, 2, 0]:
        found = map_draw(Draws([draw([0.15, 0.55, 0.9], labels, 0.0)]))
        assert found.tessellation.labels.tolist() == [0, 1, 2]


def test_a_real_fit_against_the_matrix_of_pairs(plane_idata):
    fit, points = read_fit(plane_idata), qmc.Sobol(2, rng=1).random(512)

    def pairs(draw):
        labels = draw.tessellation.region_of(points)
        return labels[:, None] == labels

    together, found = np.mean([pairs(draw) for draw in fit], axis=0), map_draw(fit)
    distances = [np.square(pairs(draw) - together).sum() for draw in fit]
    assert np.square(pairs(found) - together).sum() <= np.quantile(distances, 0.1)
    assert (np.diff(np.bincount(found.tessellation.region_of(fit.spec.U))) <= 0).all()
    assert map_draw(fit, "likelihood").loglik == max(draw.loglik for draw in fit)
