"""`Conditional`: the normal distribution of a surface, given a state and Gaussian sites."""

from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.core.gp import GaussianProcess, smoother_for
from pymc_voronoi.core.spec import Draw


class Normals(NamedTuple):
    """Standard normals with a row for each point, from which any state can make a surface.

    A move of the state holds these and recomputes the surface, as in a non-centred model.
    """

    process: Floats  # (n,): for the Gaussian process
    mean: Floats  # (n, q): for the mean's coefficients. A region takes the row of its first member.
    noise: Floats  # (n,): for the errors of the pseudo-observations


class Conditional:
    """The standardised surface at the training points, given sites with these ``variances``.

    If ``K`` is the prior covariance, which is zero between regions, ``S`` the diagonal matrix of
    the variances and ``t`` the sites' values, the surface is normal with::

        mean = K inv(K + S) t,    covariance = K - K inv(K + S) K

    Raises `numpy.linalg.LinAlgError` if a region cannot be factorised.
    """

    def __init__(self, model: GaussianProcess, draw: Draw, variances: Floats) -> None:
        assigned = draw.tessellation.region_of(model.U)
        self._regions = [
            smoother_for(model, np.flatnonzero(assigned == region), params, variances)
            for region, params in enumerate(draw.params)
        ]
        self._model, self._variances, self._site_sds = model, variances, np.sqrt(variances)

    def under(self, draw: Draw, variances: Floats) -> "Conditional":
        """Give the distribution under another state, or under sites with other variances."""
        return Conditional(self._model, draw, variances)

    @property
    def members(self) -> list[Ints]:
        """The points of each region."""
        return [region.members for region in self._regions]

    def smooth(self, observed: Floats) -> Floats:
        """Give the posterior mean, if the sites have the values ``observed``."""
        out = np.empty(len(observed))
        for region in self._regions:
            out[region.members] = region.smooth(observed[region.members])
        return out

    def times_covariance(self, vector: Floats) -> Floats:
        """Multiply by the posterior covariance."""
        return self.smooth(self._variances * vector)

    def log_evidence(self, observed: Floats) -> float:
        """Give the log marginal likelihood ``log Normal(observed; 0, K + S)``."""
        return sum(region.log_evidence(observed[region.members]) for region in self._regions)

    def draw_normals(self, rng: np.random.Generator) -> Normals:
        """Draw independent standard normals."""
        process, noise = rng.standard_normal((2, len(self._variances)))
        return Normals(process, rng.standard_normal(self._model.H.shape), noise)

    def surface(self, normals: Normals, observed: Floats) -> Floats:
        """Turn normals into a posterior draw, by Matheron's rule.

        With a prior draw ``f`` and noise ``e ~ Normal(0, S)``, the draw is
        ``f + K inv(K + S) (observed - f - e)``.

        Where the sites are precise, the draw stays near them under any state. Elsewhere it follows
        the prior. So a point that changes region takes a value that suits its new region.
        """
        prior = np.empty(len(observed))
        for region in self._regions:
            members = region.members
            prior[members] = region.from_normals(normals.process[members], normals.mean[members[0]])
        return prior + self.smooth(observed - prior - self._site_sds * normals.noise)

    def deviation(self, rng: np.random.Generator) -> Floats:
        """Draw from the posterior, less its mean."""
        return self.surface(self.draw_normals(rng), np.zeros(len(self._variances)))

    def normals_of(self, rng: np.random.Generator, z: Floats, observed: Floats) -> Normals:
        """Draw normals from their distribution, given that `surface` turns them into ``z``."""
        normals = self.draw_normals(rng)
        residual = z - self.surface(normals, observed)
        for region in self._regions:
            process, mean = region.to_normals(residual[region.members])
            normals.process[region.members] += process
            normals.mean[region.members[0]] += mean
        normals.noise[:] -= residual / self._site_sds
        return normals

    def prior_normals(self, z: Floats) -> Floats:
        """Whiten ``z``: give a vector, linear in ``z``, whose squares sum to ``z' inv(K) z``."""
        parts = (region.to_normals(z[region.members]) for region in self._regions)
        return np.concatenate([part for pair in parts for part in pair])
