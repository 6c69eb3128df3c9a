"""One output of a joint fit, read as if it had been fitted alone, and the fit's class labels."""

from collections.abc import Hashable, Iterable, Iterator

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.inputs.arrays import listing
from pymc_voronoi.posterior.fit import Dimension, Fit
from pymc_voronoi.region.joint import Share
from pymc_voronoi.spec import Draw, Spec
from pymc_voronoi.storage.joint import JointRecord
from pymc_voronoi.storage.record import link_of


class OutputFit(Fit):
    """A numeric output of a joint fit, on the rows that have it.

    A draw has a single region if the output ignores the boundaries. It lacks the cells of any
    region that has no value of the output, so the nearest other cells predict there.

    Attributes
    ----------
    whole : Fit
    columns : slice
        Where its parameters are among those of a region of the whole fit.
    """

    def __init__(self, whole: Fit, record: JointRecord, name: Hashable) -> None:
        vars(self).update(vars(whole))
        self.whole, self._joint = whole, record.region
        self._index = list(record.outputs.numeric).index(name)
        self.columns = self._joint.columns(self._index)
        self.rows, self.region, _ = self._joint.outputs[self._index]
        self.training, self.joint = record.outputs.numeric[name], None
        self.title = str(name) if whole.has_output_dim else whole.name
        self.spec, self.link = Spec(self.region, whole.spec.tessellation), link_of(self.training)
        dim, coords = whole.observation_dim
        self.observation_dim = Dimension(dim, coords[self.rows])

    def share(self, draw: Draw, assigned: Ints) -> Share:
        """Read a draw of the whole fit, given the region of each of its rows."""
        return self._joint.share(self._index, assigned, draw.params, draw.latent)

    def __getitem__(self, index: int) -> Draw:
        draw = self.whole[index]
        cells = draw.tessellation
        share = self.share(draw, cells.region_of(self._joint.U))
        return Draw(
            cells.regrouped(share.groups), np.array(share.params), draw.loglik, share.latent
        )

    @property
    def follows(self) -> Floats:
        """Whether the output follows the regions, in each draw."""
        return self._joint.parts(self.whole.latents, self._index)[0][:, 0]


def numeric_outputs(fit: Fit) -> dict[Hashable, Fit]:
    """Give a fit of each numeric output, by name. A fit of one output is its own."""
    if (record := fit.joint) is None:
        return {fit.name: fit}
    return {name: OutputFit(fit, record, name) for name in record.outputs.numeric}


def chosen_outputs(fit: Fit, output: Hashable | None) -> dict[Hashable, Fit]:
    """Give the numeric output called ``output``, or by default each one. There is at least one."""
    if output is None and (outputs := numeric_outputs(fit)):
        return outputs
    return {output: choose_output(fit, output)}


def choose_output(fit: Fit, output: Hashable | None) -> Fit:
    """Give the numeric output called ``output``, which may be left out if there is only one."""
    outputs = numeric_outputs(fit)
    if not outputs:
        raise ValueError(
            f"{fit.name!r} has no numeric output, only a class label. Use predict, or the "
            "functions about regimes."
        )
    if len(outputs) == 1 and (output is None or not fit.has_output_dim):
        if output not in (None, fit.name, *outputs):
            raise ValueError(f"output={output!r}, but {fit.name!r} has one output. Leave it out.")
        return next(iter(outputs.values()))
    if output not in outputs:
        fault = "Choose one with output" if output is None else f"output={output!r} is not one"
        raise ValueError(f"{fit.name!r} has the {listing('numeric output', outputs, 50)}. {fault}.")
    return outputs[output]


def label_draws(fit: Fit, U: Floats, indices: Iterable[int]) -> Iterator[list[Floats]]:
    """Yield some draws' chances (points, classes) of the class label, if any, then of failure."""
    if fit.joint is not None and (model := fit.joint.region).labels:
        U = np.asfortranarray(U)
        for draw in map(fit.__getitem__, indices):
            assigned, asked = map(draw.tessellation.region_of, (model.U, U))
            pairs = zip(model.labels, model.mixing(draw.params))
            yield [label.chances(assigned, mixing)[asked] for label, mixing in pairs]


def label_chances(fit: Fit, U: Floats, indices: Iterable[int]) -> list[Floats]:
    """Average `label_draws`."""
    means: list[Floats] = []
    for count, chances in enumerate(label_draws(fit, U, indices), 1):
        means = [mean + (new - mean) / count for mean, new in zip(means or chances, chances)]
    return means
