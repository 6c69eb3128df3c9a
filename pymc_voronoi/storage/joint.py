"""The saved form of a fit with several outputs, a class label, or failed rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.inputs import Training
from pymc_voronoi.inputs.outputs import Outputs
from pymc_voronoi.region.gp import KERNEL, KERNELS, field_names
from pymc_voronoi.region.joint import JointModel, Labels, Output
from pymc_voronoi.region.traits import EXACT, VECCHIA
from pymc_voronoi.storage.record import Record, read_settings


@dataclass(frozen=True, eq=False)
class JointRecord(Record):
    """A `Record` whose ``training`` holds the inputs of all rows, and no response of use."""

    outputs: Outputs = field(kw_only=True)

    @cached_property
    def region(self) -> JointModel:  # type: ignore[override]
        data, outputs = self.training, self.outputs
        numeric = [
            Output(
                outputs.rows(name),
                self._process_of(own),
                -len(own.y) * math.log(own.scale),
            )
            for name, own in outputs.numeric.items()
        ]
        labels = [
            Labels(np.nan_to_num(outputs.column(name), nan=-1).astype(int), len(levels.levels))
            for name, levels in outputs.levels.items()
        ]
        labels += [Labels(outputs.failed.astype(int), 2)] * outputs.failures
        inputs = data.U, data.H, data.domain.axes
        return JointModel(
            *inputs, tuple(numeric), tuple(labels), VECCHIA if self.neighbours else EXACT
        )

    @property
    def responses(self) -> list[Training]:
        return list(self.outputs.numeric.values())

    @property
    def observed(self) -> Floats:
        table = self.outputs.table
        return table if table.shape[1] > 1 else table[:, 0]

    @property
    def output_names(self) -> Sequence[str]:
        return [str(name) for name in self.outputs.names] * (len(self.outputs.names) > 1)

    @cached_property
    def fields(self) -> tuple[str, ...]:
        own, outputs = field_names(self.training.domain.labels), self.outputs
        numeric = [f"{name}: {field}" for name in outputs.numeric for field in own]
        labels = [f"{name}: log mixing" for name in outputs.levels]
        return *numeric, *labels, *["log mixing of failures"] * outputs.failures

    @property
    def kernel_fields(self) -> Ints:
        return (1 + np.arange(len(self.outputs.numeric))) * self.region.width + KERNEL

    @property
    def latent_size(self) -> int:
        return self.region.latent_size

    def are_valid_latents(self, latents: Floats) -> bool:
        for j, (_, model, _) in enumerate(self.region.outputs):
            flags, whole, own = self.region.parts(latents, j)
            kernels = np.isin(whole[:, KERNEL], range(len(self.kernels))).all()
            if not (np.isin(flags, (0, 1)).all() and kernels and (whole < 700).all()):
                return False
            if model.link is not None and np.isinf(model.link.log_prior(own)).any():
                return False
        return self.kernels == KERNELS[: len(self.kernels)]

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"outputs": self.outputs.to_json()}


def decode(name: str, codes: Ints, X: Floats, y: Floats) -> Record:
    """Undo `Record.encode` for either kind of record, given the training data."""
    settings = read_settings(name, codes)
    if "outputs" not in settings:
        return Record.of(name, settings, X, y)
    inputs = Training.from_json(settings["training"], X, np.zeros(len(X)))
    outputs = Outputs.from_json(settings["outputs"], inputs, y)
    return JointRecord.of(name, settings, X, inputs.y, outputs=outputs)
