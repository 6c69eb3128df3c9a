"""What a solver tells the sampler and the readers of a fit, so that they need not know its name."""

import math
from typing import NamedTuple


class Traits(NamedTuple):
    """How the cost of a region's likelihood and predictions shapes the work around them."""

    local_moves: bool
    """Whether a move's cost follows the points that it moves, however many there are."""

    regions_recur: bool
    """Whether draws often have a region with the very same members, whose work they can share."""

    averaged_draws: int | None
    """The most draws that a prediction averages over, or None for all."""

    plotted_draws: int
    """The draws behind a picture, by default."""

    design_draws: int
    """The draws whose mean surfaces guide the choice of the next runs."""

    checked_draws: int
    """The draws of each chain by which the chains are compared."""

    threaded_points: float
    """With fewer points, waking the threads of BLAS costs more than it saves."""

    nearly_normal: float
    """The degrees of freedom from which `shared_df` rounds."""

    white_noise: float
    """The variance that a latent surface has at each point alone, which keeps factors stable."""

    judged_runs: int
    """The most runs of moves in a draw of a latent surface, each of which factorises it anew."""

    def shared_df(self, df: float) -> float:
        """Round large degrees of freedom, so that regions of all sizes share a few tables."""
        return df if df < self.nearly_normal else float(f"{df:.2g}")


EXACT = Traits(
    local_moves=False,
    regions_recur=True,
    averaged_draws=None,
    plotted_draws=500,
    design_draws=400,
    checked_draws=100,
    threaded_points=1000,
    nearly_normal=math.inf,
    white_noise=1e-8,
    judged_runs=8,
)
VECCHIA = Traits(
    local_moves=True,
    regions_recur=False,
    averaged_draws=400,
    plotted_draws=50,
    design_draws=64,
    checked_draws=20,
    threaded_points=math.inf,
    nearly_normal=100,
    white_noise=1e-4,
    judged_runs=3,
)
