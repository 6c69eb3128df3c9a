"""Exports the draws of a fit, so that the page's script can predict at any setting.

The script knows only Euclidean distance, kriging with a constant mean, and the quantiles of a
mixture. All else reaches it as numbers that the package's own functions have computed:

- A point is its coordinates under `embed`, so the script knows no types of input and no maps.
- A cell has a centre, a factor and an offset.
- A kernel is a weighted sum of *terms*. Each is a function of the distance between linear
  combinations of the warped coordinates, with a weight for each pair of codes if the fit has a
  `Fidelity`. The sum is checked against `correlation`.
- The correlation functions and the warps of the inputs and the response are piecewise polynomials.
- Student's t is a list of quantiles.
"""

import itertools
import json
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from pymc_voronoi.aliases import Floats, Ints, Json
from pymc_voronoi.cli.report.explorer.piecewise import UnsuitedError, tabulate
from pymc_voronoi.cli.report.explorer.sliders import Sliders
from pymc_voronoi.core.axes import ALL_STRAIGHT, axes_of, embed, in_full
from pymc_voronoi.core.gp import (
    CONSTANT,
    DIFFERENCE,
    DIFFERENCE_KERNEL,
    JITTER,
    MAIN,
    Kernel,
    Kriging,
    LocalKriging,
    correlate,
    correlation,
    kernel_and_warped_points,
    warp_values,
)
from pymc_voronoi.core.maps import NO_INPUT, map_inputs
from pymc_voronoi.core.response.warp import RATE, unwarped
from pymc_voronoi.core.tessellation.distances import ADDITIVE, PLAIN, fill_distances
from pymc_voronoi.core.tessellation.geometry import Tessellation
from pymc_voronoi.posterior.draws import OutputFit
from pymc_voronoi.posterior.fit import Fit
from pymc_voronoi.posterior.labels import Label, labels_of
from pymc_voronoi.posterior.prediction.surfaces import SpacedDraws, Surface, Surfaces

# All of these were chosen by judgement.
_MOST_FLOATS = 16_000_000  # in the Cholesky factors of all regions, which take the browser 128 MB
_DIGITS = 10  # significant figures of the numbers that are exported
_CHECKED_RUNS, _KERNEL_TOLERANCE = 24, 1e-9  # for the comparison of the terms with `correlation`
# The errors of the polynomials. A correlation's must stay far below the jitter, or a matrix could
# cease to be positive definite. A response's is relative to its range within a piece.
_CORRELATION_ERROR, _COORDINATE_ERROR, _RESPONSE_ERROR = 2e-14, 1e-8, 2e-7
_ROUNDING_ERROR, _EXPECTATION_ERROR = 1e-13, 1e-4  # the least errors of a standardised response
_DISTANCE_BREAKS = 0, 1, 4, 16, 256, 2**20
_PROCESS_BREAKS = -(2**20), -256, -8, -2, 0, 2, 8, 256, 2**20
_LAST_STEP = 8  # Beyond this value of the process, a rounded response is taken to be smooth.
_PROBABILITIES = special.ndtr(np.linspace(-4, 4, 129))  # at which Student's t is listed


class Term(NamedTuple):
    """One term of a kernel: a weight times a function of ``r = |matrix @ (a - b)|``."""

    weights: Floats  # (codes, codes), for the codes of the two points. Most fits have one code.
    matrix: Floats  # (rows, coordinates)
    function: int | None  # a position in KERNELS, or None for 1 / (1 + r²)

    def between(self, points: Floats, codes: Ints) -> Floats:
        """Give the term for each pair of some warped points."""
        squares = cdist(points @ self.matrix.T, points @ self.matrix.T, "sqeuclidean")
        weights = self.weights[np.ix_(codes, codes)]
        if self.function is None:
            return weights / (1 + squares)
        return weights * _correlate(self.function, np.sqrt(squares))


def export(fit: Fit, sliders: Sliders, draws: int) -> Json:
    """Describe at most so many draws to the script, or raise `UnsuitedError`."""
    if fit.record.inputs.basis.q > 1:
        raise UnsuitedError("The script knows only a constant mean.")
    floats = sum(
        np.square(np.bincount(draw.tessellation.region_of(output.inputs.U))).sum() / 2
        for output in fit.outputs.values()
        for draw in SpacedDraws(output, draws).draws
    )
    if floats > _MOST_FLOATS:
        raise UnsuitedError("The regions are too large for a browser.")
    exporter = _Exporter(fit, draws)
    return {
        "coordinates": _coordinates(sliders),
        "runs": _rounded(embed(fit.inputs.domain.axes, fit.inputs.U)),
        "codes": fit.inputs.domain.codes_at(fit.inputs.U),
        "probabilities": _PROBABILITIES,
        "outputs": [exporter.output(output) for output in fit.outputs.values()],
        "labels": [exporter.label(label) for label in labels_of(fit)],
        "shared": exporter.shared,
    }


def _coordinates(sliders: Sliders) -> Json:
    """Write a point's coordinates as a constant, plus a term for each input or for a sphere."""
    domain, start, columns = sliders.space.domain, sliders.starts[0], list(sliders.ticks)
    point = sliders.points(start[None])
    base = embed(domain.axes, domain.to_unit(point))[0]

    def shifts(inputs: list[int], values: Floats) -> Floats:
        X = point.repeat(len(values), axis=0)
        X[:, inputs] = values.reshape(len(values), -1)
        return embed(domain.axes, domain.to_unit(X)) - base

    pair = domain.map_inputs
    sphere = [pair.east, pair.north] if pair and pair.spherical else []
    if set(sphere) & set(sliders.derived):
        raise UnsuitedError("A longitude or a latitude is derived from other inputs.")
    groups = [[j for j in sphere if j in columns], *([j] for j in columns if j not in sphere)]
    blocks = []
    for inputs in (group for group in groups if group):
        found = shifts(inputs, np.array([*itertools.product(*(sliders.ticks[j] for j in inputs))]))
        moved = np.flatnonzero(found.any(axis=0))
        positions = [columns.index(j) for j in inputs]
        blocks.append({"sliders": positions, "moved": moved, "shifts": _rounded(found[:, moved])})

    def table(j: int, k: np.integer) -> Json:
        return tabulate(lambda x: shifts([j], x)[:, k], domain.bounds[j], _COORDINATE_ERROR)

    owners = _owners(sliders.space.domain.axes, domain.d)
    derived = [[[k, table(j, k)] for k in np.flatnonzero(owners == j)] for j in sliders.derived]
    return {"base": base, "blocks": blocks, "derived": derived}


def _owners(axes: np.ndarray, d: int) -> Ints:
    """Give the input behind each coordinate. A sphere's upward coordinate counts as input ``d``."""
    axes = in_full(axes, d)
    widths = [embed(axes_of([kind]), np.zeros((1, 1))).size for kind in axes["kind"]]
    return np.repeat(np.arange(d + 1), [*widths, int(axes["span"].any())])


class _Exporter:
    """Describes the outputs of a fit. What recurs is kept once in ``shared``, by its position."""

    def __init__(self, fit: Fit, draws: int) -> None:
        self._fit, self._draws, self._axes = fit, draws, fit.inputs.domain.axes
        self._owners = _owners(self._axes, fit.inputs.domain.d)
        self.shared: list[object] = []
        self._positions: dict[str, int] = {}

    def _share(self, value: object) -> int:
        key = json.dumps(value)
        if key not in self._positions:
            self._positions[key] = len(self.shared)
            self.shared.append(value)
        return self._positions[key]

    def label(self, label: Label) -> list[Json]:
        """Give each draw's cells, and the probabilities of the classes in each of its regions."""
        law, found = self._fit.record.law, []
        for draw in SpacedDraws(self._fit, self._draws).draws:
            prior = law.log_concentrations(draw.params)[label.position]
            chances = law.labels[label.position].chances(draw.tessellation.region_of(law.U), prior)
            found.append(self._tessellation(draw.tessellation) | {"regions": chances.round(6)})
        return found

    def output(self, output: OutputFit) -> Json:
        """Give the draws of a numeric output, and the map from standardised values to its units."""
        surfaces, response = Surfaces(output, self._draws), output.response
        limits = np.array([surfaces.back_transform.low, surfaces.back_transform.high], float)
        draws = [
            self._tessellation(surface.draw.tessellation)
            | {"regions": [self._region(output, surface, k) for k in range(len(surface.regions))]}
            for surface in surfaces
        ]
        return {
            "draws": draws,
            "location": response.location,
            "scale": response.scale,
            "limits": response.in_units(np.where(np.isinf(limits), np.nan, limits)),
        }

    def _tessellation(self, cells: Tessellation) -> Json:
        """Describe a cell's distance as ``factor * (D² + tie) ** power - offset``."""
        d, metric = len(cells.metric), cells.metric

        def distances(kind: int, axes: np.ndarray, centre: Floats, *rest: Floats) -> Floats:
            weight, scales, points = rest
            out, columns = np.empty(len(points)), np.array(points.T, order="C")
            fill_distances(kind, axes, np.array(centre), float(weight), scales, columns, 0, out)
            return out

        # The distances at D² = 0 and D² = 1 give a cell's three numbers.
        origin, probes, described = np.zeros(d), np.eye(2, d, -1), []
        for centre, weight in zip(cells.centres, cells.weights):
            [tie] = distances(PLAIN, cells.axes, centre, weight, metric, centre[None])
            near, far = distances(cells.kind, ALL_STRAIGHT, origin, weight, np.ones(d), probes)
            described.append([tie, far - near, -near])
        scales = metric / in_full(cells.axes, d)["extent"] ** 2
        geometry = {
            "centres": _rounded(embed(cells.axes, cells.centres)),
            "scales": _rounded(np.append(scales, scales[map_inputs(cells.axes)[1]])[self._owners]),
            "weightings": _rounded(np.array(described)),
            "power": 0.5 if cells.kind == ADDITIVE else 1,
        }
        return {"cells": self._share(geometry), "labels": cells.labels}

    def _region(self, output: OutputFit, surface: Surface, label: int) -> int:
        """Describe one region's process given its runs, in the notation of `Kriging`."""
        region, U = surface.regions[label], output.inputs.U
        if isinstance(region, LocalKriging):
            raise UnsuitedError("A region predicts from the nearest runs only.")
        members = np.flatnonzero(surface.draw.tessellation.region_of(U) == label)
        model, rows = output.region.at(surface.draw.latent), np.arange(len(self._fit.inputs.U))
        noise = JITTER + (region.nuggets(U[members]) - JITTER) * model.noise_at(members)
        return self._share(
            {
                "runs": self._share(rows[output.response.rows][members].tolist()),
                "residuals": _rounded(model.z[members] - region.coefficients[0]),
                "noise": _rounded(noise),
                "beta": float(region.coefficients[0]),
                "betaVariance": float(region.linear_parts()[2][-1] ** 2),  # inv(G)
                "scale": region.scale,
                "t": self._share(_t_quantiles(region.df)),
                "response": self._response(surface, region),
                **self._kernel(region.params, U[members]),
            }
        )

    def _response(self, surface: Surface, region: Kriging) -> int | None:
        """Tabulate the standardised function against the process, unless they are the same."""
        back_transform = surface.back_transform
        if back_transform.coarse:
            function, least = partial(_staircase, surface, region), _EXPECTATION_ERROR
        elif back_transform.warps[:, RATE].any():  # The script applies the limits afterwards.
            function, least = partial(unwarped, back_transform.warps), _ROUNDING_ERROR
        else:
            return None
        if not np.isfinite(function(np.array(_PROCESS_BREAKS, float))).all():
            raise UnsuitedError("The inverse of the response's warp overflows.")
        return self._share(tabulate(function, _PROCESS_BREAKS, least, _RESPONSE_ERROR))

    def _kernel(self, params: Floats, U: Floats) -> Json:
        """Give the warps and the terms of a kernel, after checking them at some of its runs."""
        kernel, owners = kernel_and_warped_points(U[:0], params, self._axes)[0], self._owners
        terms, warps = _terms(kernel, owners), []
        points = embed(self._axes, U).copy()
        for k, rate in enumerate(np.append(kernel.rates, 0.0)[owners]):
            if rate:
                warp, ends = partial(_warp, rate), np.r_[0, 1, points[:, k]]
                table = tabulate(warp, [ends.min(), ends.max()], _COORDINATE_ERROR)
                warps.append([k, self._share(table)])
                points[:, k] = warp(points[:, k])
        some = slice(None, None, 1 + len(U) // _CHECKED_RUNS)
        codes = self._fit.inputs.domain.codes_at(U[some])
        found = sum(term.between(points[some], codes) for term in terms)
        wanted = correlation(U[some], U[some], params, self._axes)
        if not np.allclose(found, wanted, rtol=0, atol=_KERNEL_TOLERANCE):
            raise UnsuitedError("The kernel is not the sum of the terms that the script knows.")
        described = [
            {
                "weights": weights.tolist(),
                "rows": [[row.nonzero()[0].tolist(), _rounded(row[row != 0])] for row in matrix],
                "table": None if function is None else self._share(_correlation_table(function)),
            }
            for weights, matrix, function in terms
        ]
        return {"warps": warps, "terms": described}


def _terms(kernel: Kernel, owners: Ints) -> list[Term]:
    """Write a kernel as its main term, those of its additive part, and any that relate codes."""
    east, north, odds, each = kernel.east, kernel.north, float(kernel.odds[0]), np.eye(len(owners))
    turned, groups = each.copy(), owners.copy()
    if east != NO_INPUT:
        cosine, sine = kernel.heading
        pair = np.searchsorted(owners, [east, north])
        turned[np.ix_(pair, pair)] = [[cosine, sine], [-sine, cosine]]
        groups[np.isin(owners, [north, len(kernel.rates)])] = east
    along_axes = np.sqrt(kernel.roughness[owners])[:, None] * turned
    main = np.vstack([along_axes, np.append(kernel.direction, 0.0)[owners]])
    has_codes = kernel.codes.axis != NO_INPUT
    weights = kernel.codes.terms[MAIN] if has_codes else np.ones((1, 1))
    terms = [Term(weights / (1 + odds), main, int(kernel.code[0]))]
    additive = sorted(set(groups.tolist())) if odds else []
    for j in additive:
        matrix = np.sqrt(kernel.additive[j]) * each[groups == j]
        terms.append(Term(weights * odds / (1 + odds) / len(additive), matrix, None))
    if has_codes:
        matrix = np.sqrt(kernel.codes.roughness[owners])[:, None] * turned
        terms.append(Term(kernel.codes.terms[DIFFERENCE], matrix, DIFFERENCE_KERNEL))
        terms.append(Term(kernel.codes.terms[CONSTANT], 0 * each[:1], None))
    return terms


def _staircase(surface: Surface, region: Kriging, z: Floats) -> Floats:
    """Give the function of a coarsely rounded response, without the endless steps far out."""
    near = np.abs(z) <= _LAST_STEP
    values = np.array(surface.unrounded(z))
    values[near] = surface.respond(region, z[near])
    return values


def _correlate(function: int, distances: Floats) -> Floats:
    values = np.square(distances).ravel()
    correlate(function, values)
    return values.reshape(distances.shape)


def _warp(rate: float, u: Floats) -> Floats:
    values = np.array(u)
    warp_values(rate, values)
    return values


@cache
def _correlation_table(function: int) -> Json:
    return tabulate(partial(_correlate, function), _DISTANCE_BREAKS, _CORRELATION_ERROR)


def _t_quantiles(df: float) -> list[float]:
    return list(special.stdtrit(df, _PROBABILITIES).round(5).tolist())


def _rounded(values: Floats) -> list:
    """Give an array as nested lists, without the digits that would only take space."""
    short = [float(f"{value:.{_DIGITS}g}") for value in values.ravel().tolist()]
    return list(np.reshape(short, values.shape).tolist())
