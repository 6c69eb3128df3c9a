"""The densities and draws of one VoronoiGP's variables, as functions of padded arrays."""

import hashlib
import math
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any

import numpy as np

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.model.threads import one_thread
from pymc_voronoi.region.gp.cholesky import Workspace
from pymc_voronoi.region.gp.gradient import loglik_and_gradient
from pymc_voronoi.region.gp.kernels import correlation, nugget_of
from pymc_voronoi.region.gp.kriging import Kriging
from pymc_voronoi.region.gp.likelihood import solve
from pymc_voronoi.region.gp.mle import fitted_params
from pymc_voronoi.region.gp.priors import SAMPLED, SHARED, ParameterPrior, draw_params, log_prior
from pymc_voronoi.storage.record import Record, in_either_slot, occupied
from pymc_voronoi.tessellation.geometry import Tessellation
from pymc_voronoi.tessellation.priors import log_cell_counts, log_scale_prior

_REMEMBERED_FITS = 4096


def _memoised(method: Callable[..., Any]) -> Callable[..., Any]:
    """Keep the last result: NUTS asks at every leapfrog step, while the state stands still."""

    @wraps(method)
    def remembering(self: "Process", *arrays: Any) -> Any:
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
    """

    def __init__(self, record: Record, prior: ParameterPrior, normal: Ints, counts: Floats) -> None:
        self.record, self.prior, self.normal, self.counts = record, prior, normal, counts
        arrays = record.encode(), record.training.X, record.training.y, normal, counts, *prior[:-1]
        digests = [record.name, *(hashlib.sha256(array.tobytes()).hexdigest() for array in arrays)]
        self.key = hashlib.sha256(repr(digests).encode()).hexdigest()
        self.fitted = not np.isin(prior.roles, (SAMPLED, SHARED)).all()
        self.memo: dict[str, Any] = {}
        self._fits: dict[bytes, Floats] = {}

    def parameter_prior(self, mu: Floats, sigma: Floats, shared: Floats) -> ParameterPrior:
        """Give the prior of a region's parameters at these values of the hyperparameters."""
        with np.errstate(divide="ignore", invalid="ignore"):
            mu = np.where(self.prior.roles == SHARED, np.log(shared), mu)
        return self.prior._replace(mu=mu, sigma=np.array(sigma, float))

    def draw_loglik(self, seed: Ints) -> float:
        """Mark a draw as coming from the prior."""
        return math.nan

    # The prior cuts impossible tessellations from the joint law. So each part is taken from a
    # whole draw, made given the parts before it.

    def _draw(self, rng: Any, counts: Floats, log_scales: Floats | None = None) -> Tessellation:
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
        rng, log_scales = np.random.default_rng(int(seed)), log_scales[~np.isnan(log_scales)]
        return self.record.pack_cells(rng, self._draw(rng, self._exactly(n_cells), log_scales))[0]

    def draw_regions(self, seed: Ints, cells: Floats, mu: Floats, sigma: Floats) -> Floats:
        """Draw the parameters of the regions that the cells name."""
        rng, prior = np.random.default_rng(int(seed)), self.parameter_prior(mu, sigma, np.ones(1))
        slots = np.unique(cells[occupied(cells), -1]).astype(int)
        params = np.empty((len(slots), self.record.d + 2))
        for row in params:
            draw_params(rng, prior, row)
        if self.fitted:
            params[:, :-1] = np.nan
        return self.record.pack_regions(params, slots)

    def draw_y(
        self,
        seed: Ints,
        X: Floats,
        loglik: Floats,
        log_scales: Floats,
        cells: Floats,
        regions: Floats,
        shared: Floats,
    ) -> Floats:
        """Draw responses at ``X``: given the training data if the state was fitted to them."""
        record, spec, rng = self.record, self.record.spec, np.random.default_rng(int(seed))
        if np.isnan(loglik) and (self.fitted or spec.conjugate.precision == 0):
            raise ValueError(
                f"{record.name!r} has no prior predictive distribution, because 'mle' and "
                "variance_prior='reference' are not proper priors. Use the defaults for those, "
                f"or leave {record.name!r} out with var_names."
            )
        U, H = self._inputs(X)
        tessellation, work = record.unpack_cells(cells, log_scales), self._workspace()
        z, trained, asked = np.empty(len(U)), *map(tessellation.region_of, (spec.U, U))
        for region, params in enumerate(record.unpack_regions(regions, shared)):
            if not (here := asked == region).any():
                continue
            if np.isnan(loglik):
                z[here] = self._draw_region(rng, U[here], H[here], params)
            else:
                kriging = Kriging(work, spec.conjugate, np.flatnonzero(trained == region), params)
                z[here] = kriging.sample(rng, U[here], H[here], noise=True)
        return record.training.location + record.training.scale * z

    def _draw_region(self, rng: Any, U: Floats, H: Floats, params: Floats) -> Floats:
        shape, rate, precision = self.record.conjugate
        A = correlation(U, U, params) + nugget_of(params[-2]) * np.eye(len(U))
        level = H @ rng.standard_normal(H.shape[1]) / math.sqrt(precision)
        unit = level + np.linalg.cholesky(A) @ rng.standard_normal(len(U))
        return math.sqrt(rate / rng.gamma(shape)) * unit

    @_memoised
    def logp_log_scales(self, log_scales: Floats) -> float:
        """Give the log density of the metric."""
        used = log_scales[~np.isnan(log_scales).all(axis=1)]
        if len(used) != 1 or not np.isfinite(used).all():
            return -math.inf
        return sum(log_scale_prior(float(value)) for value in used[0]) - math.log(len(log_scales))

    @_memoised
    def logp_cells(self, cells: Floats, n_cells: Ints, log_scales: Floats) -> float:
        """Give the log density of the cells and their regions, in these very slots."""
        record, tessellation = self.record, self._tessellation(cells, log_scales)
        if tessellation is None or len(tessellation.labels) != n_cells:
            return -math.inf
        placements = math.comb(len(cells), int(n_cells))
        placements *= math.perm(record.regions_shape[0], int(tessellation.labels.max()) + 1)
        return record.tessellation.log_density(tessellation, record.spec.U) - math.log(placements)

    @_memoised
    def logp_regions(self, regions: Floats, cells: Floats) -> float:
        """Give the log density of the regions' parameters, but for those under a `PerRegion`."""
        if not self._matches(regions, cells):
            return -math.inf
        roles = self.prior.roles.copy()
        roles[self.normal] = SHARED
        prior = self.prior._replace(roles=roles)
        return sum(log_prior(prior, params) for params in regions[occupied(regions)])

    @_memoised
    def logp_y(self, y: Floats, X: Floats, *state: Floats) -> float:
        """Give the sum of the regions' log likelihoods, in the user's units."""
        parts = [solve(*region).loglik for region in self._regions(y, X, *state)]
        return sum(parts) + self.record.log_jacobian(len(y)) if parts else -math.inf

    @_memoised
    def logp_y_and_gradient(self, y: Floats, X: Floats, *state: Floats) -> tuple[float, Floats]:
        """Give `logp_y`, and its gradient by the shared roughnesses and nugget."""
        parts = [loglik_and_gradient(*region) for region in self._regions(y, X, *state)]
        gradient, shared = np.zeros(self.record.d + 1), self.record.shared
        if not parts:
            return -math.inf, gradient
        gradient[shared] = np.sum([part[1] for part in parts], axis=0)[shared]
        return sum(part[0] for part in parts) + self.record.log_jacobian(len(y)), gradient

    def is_possible(self, values: dict[str, Any]) -> bool:
        """Say whether the prior allows these values of the free variables."""
        names = self.record.names
        cells, log_scales = (
            values[names.cells],
            values.get(names.log_scales, np.zeros(self.record.d)),
        )
        logp = self.logp_cells(cells, np.nansum(values[names.cell_count]), log_scales)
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
        return bool(
            np.array_equal(slots, np.unique(cells[occupied(cells), -1]))
            and np.isin(regions[slots, -1], self.prior.kernels).all()
            and np.isfinite(regions[slots, :-1][:, self.prior.roles == SAMPLED]).all()
        )

    def _inputs(self, X: Floats) -> tuple[Floats, Floats]:
        training = self.record.training
        if np.array_equal(X, training.X):
            return training.U, training.H
        X = training.domain.read(X, "X")
        return training.domain.to_unit(X), training.basis(X)

    def _workspace(self) -> Workspace:
        spec = self.record.spec
        return Workspace.of(spec.U, spec.H, spec.z)

    @_memoised
    def _groups(
        self, y: Floats, X: Floats, log_scales: Floats, cells: Floats, regions: Floats
    ) -> tuple[Workspace, list[Any]] | None:
        """Split the data by region, unless the state is malformed."""
        training, (U, H) = self.record.training, self._inputs(X)
        if len(y) != len(U):
            raise ValueError(f"X has {len(U)} rows, but {self.record.name!r} has {len(y)} values.")
        tessellation = self._tessellation(cells, log_scales)
        if tessellation is None or not self._matches(regions, cells):
            return None
        labels = tessellation.region_of(U)
        groups = [np.flatnonzero(labels == region) for region in range(len(occupied(regions)))]
        return Workspace.of(U, H, (y - training.location) / training.scale), groups

    def _regions(self, y: Floats, X: Floats, *state: Floats) -> Iterator[tuple[Any, ...]]:
        """Give the arguments of `solve` for each region with data; none for an impossible state."""
        *_, regions, shared = state
        split, conjugate = self._groups(y, X, *state[:-1]), self.record.conjugate
        if split is None or not (np.isfinite(shared) & (shared >= 0)).all():
            return
        work, groups = split
        if conjugate.precision == 0 and any(0 < len(g) < len(work.columns) for g in groups):
            return  # under the reference prior, a region needs more points than coefficients
        for members, params in zip(groups, self.record.unpack_regions(regions, shared)):
            if len(members):
                params = self._fit(work, members, shared) if self.fitted else params
                yield work, conjugate, members, params

    def _fit(self, work: Workspace, members: Ints, shared: Floats) -> Floats:
        data = work.U[members].tobytes() + work.columns[:, members].tobytes() + shared.tobytes()
        key = hashlib.sha256(data).digest()
        if key not in self._fits:
            if len(self._fits) >= _REMEMBERED_FITS:
                self._fits.clear()
            prior = self.parameter_prior(self.prior.mu, self.prior.sigma, shared)
            self._fits[key] = fitted_params(work, self.record.conjugate, prior, members)
        return self._fits[key]
