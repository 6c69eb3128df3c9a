"""Sobol indices of the output and of regime membership, draw by draw."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

from pymc_voronoi._jit import Floats
from pymc_voronoi.analysis.regimes import Regimes
from pymc_voronoi.analysis.regions import input_index
from pymc_voronoi.inputs import Domain, Training, check_count, check_option, check_probability
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.posterior.jobs import job
from pymc_voronoi.posterior.surfaces import Surface, Surfaces
from pymc_voronoi.region.gp.kriging import Kriging
from pymc_voronoi.tessellation.geometry import Tessellation

ORDERS = ("first_order", "total_order")
_ANCHORS, _BATCH_POINTS, _RANK_TOLERANCE = 256, 1024, 1e-9


def sobol_indices(
    idata: Any,
    *,
    regime: int | None = None,
    containing: Any = None,
    dists: Mapping[Any, Any] | Sequence[Any] | None = None,
    prob: float = 0.9,
    n: int = 2048,
    max_draws: int = 100,
    random_seed: int | np.random.Generator | None = None,
    var_name: str | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Apportion the variance of the output, or of lying in a regime, among the inputs.

    Parameters
    ----------
    idata, var_name, progressbar
        As in `predict`.
    regime, containing : optional
        Analyse membership of this regime instead of the output. See `regime_probability`.
    dists : mapping or sequence of frozen scipy.stats distributions, optional
        The independent laws of the inputs: of some by name, or of all in order. By default each
        is uniform within its bounds.
    prob : float
        The probability of the equal-tailed intervals.
    n : int
        The size of each draw's design, a power of two. A draw costs ``n * (d + 2)`` evaluations.
    max_draws : int
        How many evenly spaced draws to use.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        A row per input, with the posterior means ``first_order`` and ``total_order``, each followed
        by its ``_lower`` and ``_upper`` end. ``attrs["n_draws"]`` counts the draws used: those in
        which the quantity varies. If there are none, as with a single regime, all entries are zero.

    Notes
    -----
    Each draw gives one noise-free function, drawn jointly at 256 points per region and
    interpolated between them, and gets its own design from `scipy.stats.sobol_indices`. So the
    intervals hold the uncertainty about the function as well as the Monte Carlo error.
    """
    prob, n = check_probability("prob", prob), check_count("n", n, 2)
    if n & (n - 1):
        raise ValueError(f"n must be a power of two, such as {2 ** n.bit_length()}, not {n}.")
    max_draws = check_count("max_draws", max_draws)
    fit, rng = read_fit(idata, var_name), np.random.default_rng(random_seed)
    domain = fit.training.domain
    laws = _read_dists(dists, domain)
    regimes = None if regime is None and containing is None else Regimes(fit, regime, containing)
    surfaces, found = Surfaces(fit, max_draws), []
    with job(fit, "Apportioning variance", len(surfaces), progressbar) as advance:
        for row, draw in enumerate(surfaces.draws):
            function: Callable[[Floats], Floats]
            if regimes is None:
                function = _Realisation(rng, fit.training, surfaces[row])
            else:
                function = partial(_membership, regimes, domain, draw.tessellation)
            if (indices := _indices(rng, function, laws, n)).any():
                found.append(indices)
            advance(1)

    values = np.array(found) if found else np.zeros((1, 2, domain.d))
    lower, upper = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    ends = {"": values.mean(axis=0), "_lower": lower, "_upper": upper}
    columns = {name + end: ends[end][i] for i, name in enumerate(ORDERS) for end in ends}
    table = pd.DataFrame(columns, input_index(domain)).clip(0, 1).round(10)
    of = fit.name if regimes is None else f"membership of {regimes.name}"
    table.attrs.update(of=of, prob=prob, n_draws=len(found))
    return table


def _indices(
    rng: np.random.Generator, function: Callable[[Floats], Floats], laws: list[Any], n: int
) -> Floats:
    """Give the first-order and total indices (2, d). They are zero for a constant function."""
    d = len(laws)
    padded = laws * 2 if d == 1 else laws  # SciPy fails on a single input.
    result = stats.sobol_indices(func=lambda x: function(x[:d]), n=n, dists=padded, rng=rng)
    return np.array([result.first_order[:d], result.total_order[:d]])


def _membership(regimes: Regimes, domain: Domain, cells: Tessellation, columns: Floats) -> Floats:
    return regimes.of_points(cells, domain.to_unit(columns.T)).astype(float)


class _Realisation:
    """One draw of the function, which can be called again and again on points (d, m).

    A region's deviation from its mean is drawn at the first points asked of it, and kriged from
    there to the rest. An exact joint draw would cost the cube of all the points.
    """

    def __init__(self, rng: np.random.Generator, training: Training, surface: Surface) -> None:
        self._rng, self._training, self._surface = rng, training, surface
        self._anchors: dict[Kriging, tuple[Floats, Floats, Floats]] = {}

    def __call__(self, columns: Floats) -> Floats:
        U, H = self._training.domain.to_unit(columns.T), self._training.basis(columns.T)
        out = self._surface.mean(U, H)
        for region, rows in self._surface.split(U):
            if region not in self._anchors:
                self._anchors[region] = self._draw(region, U[rows[:_ANCHORS]], H[rows[:_ANCHORS]])
            anchor_U, anchor_H, weights = self._anchors[region]
            for batch in np.split(rows, range(_BATCH_POINTS, len(rows), _BATCH_POINTS)):
                out[batch] += weights @ region.cross_scale(anchor_U, anchor_H, U[batch], H[batch])
        return out

    def _draw(self, region: Kriging, U: Floats, H: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the anchors, and the weights of their covariances in the deviation."""
        values, vectors = linalg.eigh(region.scale_matrix(U, H), driver="evd")
        kept = values > _RANK_TOLERANCE * max(values[-1], region.scale**2)
        normals = self._rng.standard_normal(kept.sum()) / np.sqrt(values[kept])
        stretch = math.sqrt(region.df / self._rng.chisquare(region.df))
        return U, H, stretch * vectors[:, kept] @ normals


class _Uniform:
    """A uniform law that, unlike SciPy's, may have no width."""

    def __init__(self, low: float, high: float) -> None:
        self._low, self._width = low, high - low

    def ppf(self, q: Floats) -> Floats:
        return self._low + self._width * q


def _read_dists(dists: Any, domain: Domain) -> list[Any]:
    laws: list[Any] = [_Uniform(low, high) for low, high in domain.bounds]
    if dists is None:
        return laws
    names = list(input_index(domain))
    if not isinstance(dists, Mapping):
        if not isinstance(dists, Sequence) or len(dists) != domain.d:
            raise ValueError(
                f"dists must list one distribution for each of the {domain.d} input(s), or map "
                "the names of some to theirs."
            )
        dists = dict(zip(names, dists))
    for name, law in dists.items():
        position = names.index(check_option("input in dists", name, names))
        if not (hasattr(law, "ppf") and np.isfinite(law.ppf(0.5))):
            raise ValueError(
                f"dists gives {law!r} for {name!r}, which has no finite ppf. Pass a frozen "
                "distribution with valid parameters, such as scipy.stats.norm(0, 1)."
            )
        laws[position] = law
    return laws
