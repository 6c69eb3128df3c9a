"""The densities and draws of one VoronoiGP's variables, as functions of padded arrays."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.model.predictive import draw_output
from pymc_voronoi.model.threads import one_thread
from pymc_voronoi.region.gp import (
    CONTINUOUS,
    SAMPLED,
    SHARED,
    GaussianProcess,
    ParameterPrior,
)
from pymc_voronoi.region.warp import warped
from pymc_voronoi.storage.record import Record, from_either_slot, in_either_slot, occupied
from pymc_voronoi.tessellation.geometry import Tessellation
from pymc_voronoi.tessellation.priors import log_cell_counts, log_scale_prior

_REMEMBERED_FITS = 4096


def memoised(method: Callable[..., Any]) -> Callable[..., Any]:
    """Keep the last result: NUTS asks at every leapfrog step, while the state stands still."""

    @wraps(method)
    def remembering(self: "Process", *arrays: Floats) -> Any:
        key = [array.tobytes() for array in arrays]
        last = self.memo.get(method.__name__)
        if last is None or last[0] != key:
            with one_thread():
                last = self.memo[method.__name__] = key, method(self, *arrays)
        return last[1]

    return remembering


class Process:
    """One VoronoiGP outside its graph. Hyperparameters, which may be variables, are arguments.

    Parameters
    ----------
    record : Record
    prior : ParameterPrior
        Its ``mu`` and ``sigma`` count only where the default law holds.
    normal : ndarray
        The fields of a region that follow a `PerRegion`, whose density is left to the graph.
    counts : ndarray
        ``log p(k)``; if ``lam`` is a variable, that for ``lam = 1``.
    X : ndarray, optional
        The training inputs as a ``pm.Data`` holds them, before levels and periods are read.
    """

    def __init__(
        self,
        record: Record,
        prior: ParameterPrior,
        normal: Ints,
        counts: Floats,
        X: Floats | None = None,
    ) -> None:
        self.normal, self.fitted = normal, not np.isin(prior.roles, (SAMPLED, SHARED)).all()
        self._set_up(record, prior, counts, X, [normal, *prior[:-1]])

    def _set_up(
        self, record: Record, prior: Any, counts: Floats, X: Floats | None, identity: list[Any]
    ) -> None:
        self.record, self.prior, self.counts = record, prior, counts
        self.region = record.region.given(prior)
        self.X = record.training.X if X is None else X
        arrays = record.encode(), self.X, record.observed, counts, *identity
        digests = [record.name, *(hashlib.sha256(array.tobytes()).hexdigest() for array in arrays)]
        self.key = hashlib.sha256(repr(digests).encode()).hexdigest()
        self.memo: dict[str, Any] = {}
        self._fits: dict[bytes, Floats] = {}

    def parameter_prior(self, mu: Floats, sigma: Floats, shared: Floats) -> ParameterPrior:
        """Give the prior of a region's parameters at these values of the hyperparameters."""
        with np.errstate(divide="ignore", invalid="ignore"):
            mu = np.where(self.prior.roles == SHARED, np.log(shared), mu)
        return self.prior._replace(mu=mu, sigma=np.array(sigma, float))

    def first_params(self) -> Floats:
        """Give a region's parameters for a first state, less what the graph's ``mu`` adds."""
        return np.append(np.zeros(self.record.d + 1), self.prior.kernels[0])

    def draw_loglik(self, seed: Ints) -> float:
        """Mark a draw as coming from the prior."""
        return math.nan

    # The prior cuts impossible tessellations from the joint law. So each part is taken from a
    # whole draw, made given the parts before it.

    def _draw(
        self, rng: np.random.Generator, counts: Floats, log_scales: Floats | None = None
    ) -> Tessellation:
        return self.record.tessellation.draw(rng, self.record.spec.U, counts, log_scales)

    def _exactly(self, n_cells: Ints) -> Floats:
        return np.where(np.arange(len(self.counts)) == n_cells, 0.0, -np.inf)

    def draw_cell_count(self, seed: Ints, lam: Floats | None = None) -> Floats:
        """Draw the number of cells."""
        if lam is not None and not 0 < lam < math.inf:
            raise ValueError(f"lam must be positive, but is {lam}. Give it a positive prior.")
        counts = self.counts if lam is None else log_cell_counts(len(self.counts) - 1, float(lam))
        rng = np.random.default_rng(int(seed))
        return in_either_slot(rng, len(self._draw(rng, counts).labels))

    def draw_log_scales(self, seed: Ints, n_cells: Ints) -> Floats:
        """Draw the metric."""
        rng = np.random.default_rng(int(seed))
        return in_either_slot(rng, self._draw(rng, self._exactly(n_cells)).log_scales)

    def draw_cells(self, seed: Ints, n_cells: Ints, log_scales: Floats) -> Floats:
        """Draw the cells and their regions."""
        rng, log_scales = np.random.default_rng(int(seed)), from_either_slot(log_scales)
        return self.record.pack_cells(rng, self._draw(rng, self._exactly(n_cells), log_scales))[0]

    def draw_regions(self, seed: Ints, cells: Floats, mu: Floats, sigma: Floats) -> Floats:
        """Draw the parameters of the regions that the cells name."""
        rng, prior = np.random.default_rng(int(seed)), self.parameter_prior(mu, sigma, np.ones(1))
        slots = np.unique(cells[occupied(cells), -1]).astype(int)
        region = self.region.given(prior)
        params = np.array([region.draw_params(rng) for _ in slots])
        if self.fitted:
            params[:, CONTINUOUS] = np.nan
        return self.record.pack_regions(params, slots)

    def draw_latent(self, seed: Ints) -> Floats:
        """Draw the warp."""
        rng = np.random.default_rng(int(seed))
        return in_either_slot(rng, self.record.link.draw(rng))

    def draw_y(
        self,
        seed: Ints,
        X: Floats,
        loglik: Floats,
        latent: Floats,
        log_scales: Floats,
        cells: Floats,
        regions: Floats,
        shared: Floats,
    ) -> Floats:
        """Draw responses at ``X``: given the training data if the state was fitted to them."""
        record, model, rng = self.record, self.region, np.random.default_rng(int(seed))
        if np.isnan(loglik) and (self.fitted or model.conjugate.precision == 0):
            raise ValueError(
                f"{record.name!r} has no prior predictive distribution, because 'mle' and "
                "variance_prior='reference' are not proper priors. Use the defaults for those, "
                f"or leave {record.name!r} out with var_names."
            )
        U, H = self._inputs(X)
        tessellation = record.unpack_cells(cells, log_scales)
        state = from_either_slot(latent), record.unpack_regions(regions, shared)
        trained = None if np.isnan(loglik) else tessellation.region_of(model.U)
        noise = np.ones(len(U)) * (model.noise_at(np.arange(len(U))) if U is model.U else 1.0)
        new = U, H, tessellation.region_of(U)
        return draw_output(rng, record.training, model, *state, trained, new, noise)

    @memoised
    def logp_log_scales(self, log_scales: Floats) -> float:
        """Give the log density of the metric."""
        used = log_scales[~np.isnan(log_scales).all(axis=1)]
        if len(used) != 1 or not np.isfinite(used).all():
            return -math.inf
        return sum(log_scale_prior(float(value)) for value in used[0]) - math.log(len(log_scales))

    @memoised
    def logp_latent(self, latent: Floats) -> float:
        """Give the log density of the warp. That of the other values is part of `logp_y`."""
        used = latent[~np.isnan(latent).all(axis=1)]
        if len(used) != 1:
            return -math.inf
        return self._log_latent_prior(used[0]) - math.log(len(latent))

    def _log_latent_prior(self, latent: Floats) -> float:
        return float(self.record.link.log_prior(latent[None])[0])

    @memoised
    def logp_cells(self, cells: Floats, n_cells: Ints, log_scales: Floats) -> float:
        """Give the log density of the cells and their regions, in these very slots."""
        record, tessellation = self.record, self._tessellation(cells, log_scales)
        if tessellation is None or len(tessellation.labels) != n_cells:
            return -math.inf
        placements = math.comb(len(cells), int(n_cells))
        placements *= math.perm(record.regions_shape[0], int(tessellation.labels.max()) + 1)
        return record.tessellation.log_density(tessellation, record.spec.U) - math.log(placements)

    @memoised
    def logp_regions(self, regions: Floats, cells: Floats) -> float:
        """Give the log density of the regions' parameters, but for those under a `PerRegion`."""
        if not self._matches(regions, cells):
            return -math.inf
        roles = self.prior.roles.copy()
        roles[self.normal] = SHARED
        region = self.region.given(self.prior._replace(roles=roles))
        return sum(region.log_prior(params) for params in regions[occupied(regions)])

    @memoised
    def logp_y(self, y: Floats, X: Floats, *state: Floats) -> float:
        """Give the sum of the regions' log likelihoods, in the user's units."""
        parts = [model.loglik(rows, own) for model, rows, own in self._regions(y, X, *state)]
        return sum(parts) + self._values(y, state[0])[1] if parts else -math.inf

    @memoised
    def logp_y_and_gradient(self, y: Floats, X: Floats, *state: Floats) -> tuple[float, Floats]:
        """Give `logp_y`, and its gradient by the shared roughnesses and nugget."""
        parts = [
            model.loglik_and_gradient(rows, own) for model, rows, own in self._regions(y, X, *state)
        ]
        gradient, shared = np.zeros(self.record.d + 1), self.record.shared
        if not parts:
            return -math.inf, gradient
        gradient[shared] = np.sum([part[1] for part in parts], axis=0)[shared]
        return sum(part[0] for part in parts) + self._values(y, state[0])[1], gradient

    def is_possible(self, values: dict[str, Any]) -> bool:
        """Say whether the prior allows these values of the free variables."""
        names = self.record.names
        cells, log_scales = (
            values[names.cells],
            values.get(names.log_scales, np.zeros(self.record.d)),
        )
        logp = self.logp_cells(cells, np.nansum(values[names.cell_count]), log_scales)
        if self.record.latent_size:
            logp += self.logp_latent(values[names.latent])
        return bool(logp > -math.inf) and self._matches(values[names.regions], cells)

    def _tessellation(self, cells: Floats, log_scales: Floats) -> Tessellation | None:
        """Unpack the cells, unless they are malformed."""
        slots = cells[occupied(cells), -1]
        possible = np.isin(slots, np.arange(self.record.regions_shape[0]))
        if not (0 < len(slots) < len(cells) and possible.all()):
            return None
        found = self.record.unpack_cells(cells, log_scales)
        if len(found.log_scales) != self.record.d:
            return None
        numbers = found.centres, found.weights, found.log_scales
        return found if all(np.isfinite(array).all() for array in numbers) else None

    def _matches(self, regions: Floats, cells: Floats) -> bool:
        """Say whether just the regions that the cells name are there, with valid parameters."""
        slots = occupied(regions)
        named = np.array_equal(slots, np.unique(cells[occupied(cells), -1]))
        return named and self._allows(regions[slots])

    def _allows(self, params: Floats) -> bool:
        return self.region.allows(params)

    def _inputs(self, X: Floats) -> tuple[Floats, Floats]:
        training = self.record.training
        if np.array_equal(X, self.X):
            return training.U, training.H
        X = training.domain.read(X, "X")
        return training.domain.to_unit(X), training.basis(X)

    @memoised
    def _values(self, y: Floats, latent: Floats) -> tuple[Floats, float]:
        """Give the process's values, and what turns their log density into that of ``y``."""
        record, latents = self.record, from_either_slot(latent)[None]
        training = record.training
        if np.array_equal(y, training.y):
            z, log_jacobians = record.link.values(latents)
        else:  # the latent positions belong to the training data, so these count as exact
            warps = record.link.readout(latents).warps
            z, slopes = warped(warps, (y - training.location) / training.scale)
            log_jacobians = np.log(slopes).sum(axis=1)
        return z[0], float(log_jacobians[0]) + record.log_jacobian(len(y))

    @memoised
    def _groups(
        self,
        y: Floats,
        X: Floats,
        latent: Floats,
        log_scales: Floats,
        cells: Floats,
        regions: Floats,
    ) -> tuple[GaussianProcess, list[Ints]] | None:
        """Split the data by region, unless the state is malformed."""
        U, H = self._inputs(X)
        if len(y) != len(U):
            raise ValueError(f"X has {len(U)} rows, but {self.record.name!r} has {len(y)} values.")
        tessellation = self._tessellation(cells, log_scales)
        if tessellation is None or not self._matches(regions, cells):
            return None
        if latent.size and self.logp_latent(latent) == -math.inf:
            return None
        labels = tessellation.region_of(U)
        groups: list[Ints] = [
            np.flatnonzero(labels == region) for region in range(len(occupied(regions)))
        ]
        noise, z = self.region.noise, self._values(y, latent)[0]
        if noise is not None and U is not self.region.U:  # other points have the usual noise
            noise = np.full(len(U), noise.mean())
        return replace(self.region, U=U, H=H, z=z, link=None, noise=noise), groups

    def _regions(
        self, y: Floats, X: Floats, *state: Floats
    ) -> Iterator[tuple[GaussianProcess, Ints, Floats]]:
        """Give the model, members and parameters of each region with data, if the state can be."""
        *_, regions, shared = state
        split, conjugate = self._groups(y, X, *state[:-1]), self.record.conjugate
        if split is None or not (np.isfinite(shared) & (shared >= 0)).all():
            return
        model, groups = split
        if conjugate.precision == 0 and any(0 < len(g) <= model.H.shape[1] for g in groups):
            return  # under the reference prior, a region needs more points than coefficients
        for members, params in zip(groups, self.record.unpack_regions(regions, shared)):
            if len(members):
                params = self._fit(model, members, shared) if self.fitted else params
                yield model, members, params

    def _fit(self, model: GaussianProcess, members: Ints, shared: Floats) -> Floats:
        data = model.U[members], model.H[members], model.z[members], shared
        key = hashlib.sha256(b"".join(part.tobytes() for part in data)).digest()
        if key not in self._fits:
            if len(self._fits) >= _REMEMBERED_FITS:
                self._fits.clear()
            prior = self.parameter_prior(self.prior.mu, self.prior.sigma, shared)
            self._fits[key] = model.given(prior).fitted_params(members)
        return self._fits[key]
