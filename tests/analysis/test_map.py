from types import SimpleNamespace

import numpy as np

from pymc_voronoi.analysis.map import map_draw
from pymc_voronoi.inputs import Domain
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.spec import Draw
from pymc_voronoi.tessellation.geometry import PLAIN, Tessellation


class Draws(list):
    """What `map_draw` reads of a fit, for five points on a line."""

    spec = SimpleNamespace(U=np.c_[[0.1, 0.2, 0.5, 0.6, 0.9]])
    training = SimpleNamespace(domain=Domain(np.array([[0.0, 1.0]])))

    @property
    def loglik(self):
        return np.array([[draw.loglik for draw in self]])


def draw(centres, labels, loglik):
    cells = Tessellation(
        PLAIN, np.c_[centres], np.zeros(len(labels)), np.array(labels), np.zeros(1)
    )
    return Draw(cells, loglik + np.arange(max(labels) + 1)[:, None] * np.ones(3), loglik)


def test_takes_the_best_split_and_its_most_central_boundary():
    best = draw([0.15, 0.35], [0, 1], 10.0)
    central, beyond = draw([0.25, 0.45], [1, 0], 5.0), draw([0.35, 0.55], [0, 1], 6.0)
    other_split = [draw([0.6, 0.8], [0, 1], 9.0)] * 5
    found = map_draw(Draws([*other_split, best, beyond, central]))
    np.testing.assert_array_equal(found.tessellation.centres, central.tessellation.centres)
    assert found.tessellation.labels.tolist() == [1, 0]
    np.testing.assert_array_equal(found.params, best.params[::-1])
    assert found.loglik == 10


def test_a_rare_number_of_regions_is_passed_over():
    rare, usual = draw([0.15, 0.55, 0.9], [0, 1, 2], 9.0), draw([0.15, 0.35], [0, 1], 1.0)
    assert map_draw(Draws([usual, rare, usual])).loglik == 1
    assert map_draw(Draws([rare, usual])).loglik == 1  # a tie goes to the fewest
    assert map_draw(Draws([rare, usual, rare])).loglik == 9


def test_equal_regions_go_to_the_fewest_cells():
    found = map_draw(Draws([draw([0.2, 0.5, 0.8], [0, 0, 0], 1.0), draw([0.3], [0], 1.0)]))
    assert len(found.tessellation.labels) == 1


def test_regions_of_equal_size_are_ordered_by_their_first_point():
    for labels in [0, 1, 2], [2, 1, 0], [1, 2, 0]:
        found = map_draw(Draws([draw([0.15, 0.55, 0.9], labels, 0.0)]))
        assert found.tessellation.labels.tolist() == [0, 1, 2]


def test_has_the_largest_likelihood_of_a_real_fit(plane_idata):
    fit = read_fit(plane_idata)
    found = map_draw(fit)
    assert found.loglik == max(draw.loglik for draw in fit if len(draw.params) == 2)
    assert (np.diff(np.bincount(found.tessellation.region_of(fit.spec.U))) <= 0).all()
