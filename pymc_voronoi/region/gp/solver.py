"""What the evaluators ask of the linear algebra, whether exact or approximate."""

from typing import Protocol

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.reference import compile_methods
from pymc_voronoi.region.gp.priors import ParameterPrior


@compile_methods
class Solver(Protocol):
    """Keeps work on each *part*, or response, in each region: slot ``part * regions + region``."""

    def solve(
        self,
        part: int,
        region: int,
        prior: ParameterPrior,
        params: Floats,
        before: Ints,
        after: Ints,
        moved: Ints,
        fresh: bool,
    ) -> float:
        """Do as `Evaluator.stage`, for the points that have a value of one part."""

    def keep(self, slots: Ints, accepted: bool) -> None:
        """Keep or discard the work of `solve` in the flagged slots."""

    def clear(self) -> None:
        """Drop all cached work."""

    def work_done(self) -> int:
        """Give the work so far, in nominal nanoseconds."""

    def values_of(self, part: int) -> Floats:
        """Give Python a part's responses, to write to. They are NaN where missing."""

    def noise_of(self, part: int) -> Floats:
        """Likewise give their noise variances, in nuggets."""
