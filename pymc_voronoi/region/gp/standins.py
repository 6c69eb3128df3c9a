"""The Gaussian process under observations that change while it is sampled."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, cast

from pymc_voronoi.aliases import Floats
from pymc_voronoi.region.gp.evaluator import ProcessEvaluator
from pymc_voronoi.region.gp.model import GaussianProcess
from pymc_voronoi.region.gp.priors import ParameterPrior
from pymc_voronoi.region.interface import Evaluator


class StandInData(NamedTuple):
    """The hyperparameters of a `StandInProcess`."""

    prior: ParameterPrior
    values: Floats
    variances: Floats


@dataclass(frozen=True, eq=False)
class StandInProcess(GaussianProcess):
    """A process whose values and known noise are hyperparameters too."""

    @classmethod
    def of(cls, model: GaussianProcess, data: StandInData) -> "StandInProcess":
        """Put data on the points of a process whose noise has a fixed unit."""
        own = {field.name: getattr(model, field.name) for field in fields(model)}
        return replace(cls(**own), link=None).given(data)

    def given(self, hyperparameters: object) -> "StandInProcess":
        prior, values, variances = cast(StandInData, hyperparameters)
        return replace(self, hyperparameters=prior, z=values, noise=variances)

    def adopt(self, evaluator: Evaluator) -> ProcessEvaluator:
        own = super().adopt(evaluator)
        own.solver.values_of(0)[:], own.solver.noise_of(0)[:] = self.z, self.workspace().noise
        return own
