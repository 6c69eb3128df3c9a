import dataclasses

import numpy as np
import pandas as pd
import pytest

import pymc_voronoi as pmv
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.region.gp.kernels import correlation


def test_table_counts_the_recorded_regions(three_gps):
    idata = three_gps[0]
    table = pmv.n_regions_table(idata, var_name="step")
    counts = idata.posterior["step_n_regions"].to_series().value_counts(normalize=True)
    assert table[table > 0].to_dict() == pytest.approx(counts.to_dict())
    assert pmv.n_regions_table(idata, var_name="plain").to_dict() == {1: 1.0}


def test_regions_are_in_the_users_units(line_idata):
    best, training = pmv.map_tessellation(line_idata), read_fit(line_idata).training
    regions = best.regions
    assert regions["n_points"].tolist() == [15, 15]
    assert regions["n_cells"].sum() == len(best.cells) == len(best.centres)
    np.testing.assert_allclose(regions["level"], training.y.reshape(2, 15).mean(axis=1))
    np.testing.assert_allclose(regions["volume"], 0.5, atol=1 / 29)
    assert regions["noise"].between(0.02, 0.1).all()
    assert best.region_of([0.2, 0.8]).tolist() == [0, 1]
    assert "n_points" in repr(best)


def test_published_geometry_gives_the_cell_of_any_point(plane_idata):
    best, bounds = pmv.map_tessellation(plane_idata), read_fit(plane_idata).training.domain.bounds
    X = np.random.default_rng(0).uniform(*bounds.T, (500, 2))
    steps = (X[:, None] - best.centres.to_numpy()) / np.ptp(bounds, axis=1)
    distances = steps**2 @ best.input_weights.to_numpy() / np.exp(best.cells["weight"].to_numpy())
    shuffled = pd.DataFrame({"speed": X[:, 1], "depth": X[:, 0]})
    np.testing.assert_array_equal(best.cell_of(shuffled), distances.argmin(axis=1))
    np.testing.assert_array_equal(best.region_of(X), best.cells["region"][best.cell_of(X)])
    assert list(best.centres) == list(best.roughness) == ["depth", "speed"]


def test_fixed_parameters_come_back(three_gps):
    plain = pmv.map_tessellation(three_gps[0], var_name="plain")
    assert plain.roughness.loc[0, "depth"] == pytest.approx(9)
    assert plain.regions.loc[0, ["n_points", "volume", "kernel"]].tolist() == [16, 1, "gaussian"]
    one_scale = plain.length_scales.to_numpy() / 20
    found = correlation(np.zeros((1, 1)), one_scale, np.array([np.log(9), 0, 0]))
    assert found.item() == pytest.approx(np.exp(-0.5))
    assert (pmv.map_tessellation(three_gps[0], var_name="step").regions["noise"] == 0).all()


def test_is_immutable(line_idata):
    best = pmv.map_tessellation(line_idata)
    for name in "regions", "cells", "centres", "roughness", "length_scales", "input_weights":
        before, table = getattr(best, name).copy(), getattr(best, name)
        table.iloc[0] = table.iloc[-1] * 2
        assert getattr(best, name).equals(before)
    with pytest.raises(dataclasses.FrozenInstanceError):
        best.regions = None
