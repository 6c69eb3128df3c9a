"""A statistic of the output's distribution, for each of many functions drawn from the posterior.

The spread of the statistic over the functions is the emulator's uncertainty about it [1]_. The
Monte Carlo error of each is made small by Sobol sequences and by `Strata`. What remains of it must
not go unseen, so the functions are divided among several independent samples of the inputs. If the
samples then account for much of the spread, they are enlarged.

References
----------
.. [1] Oakley, J. and O'Hagan, A. (2002). Bayesian inference for the uncertainty distribution of
   computer model outputs. Biometrika 89(4), 769-784.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_voronoi.aliases import Floats, InferenceData, Ints, Seed
from pymc_voronoi.messages import warn
from pymc_voronoi.posterior.draws import FAILURE_POSITION
from pymc_voronoi.posterior.fit import Fit, check_max_draws, read_fit
from pymc_voronoi.posterior.jobs import job
from pymc_voronoi.posterior.labels import FAILURE, labels_of
from pymc_voronoi.posterior.outputs import join_rows
from pymc_voronoi.posterior.prediction.functions import (
    CurveQuantity,
    Function,
    LabelQuantity,
    NumberQuantity,
    Quantity,
)
from pymc_voronoi.posterior.risk.estimates import rests_on_few
from pymc_voronoi.posterior.risk.rare import Proposal, weighted_sample
from pymc_voronoi.posterior.risk.strata import Strata
from pymc_voronoi.posterior.storage.kinds import CurveKind
from pymc_voronoi.preprocessing.inputs.distribution import InputDistribution
from pymc_voronoi.preprocessing.inputs.dists import Dists, compare_with_runs, read_dists
from pymc_voronoi.preprocessing.inputs.space import InputSpace

Statistic = Callable[[Floats, Floats, Floats], Floats]
"""A map from points (m, d), their values (m, size) and their weights to statistics (..., size)."""

# All of these were chosen by judgement.
_FUNCTIONS = 128  # how many functions are drawn by default
_MAP_FUNCTIONS, _MAP_PLACES = 32, 2048  # how many for a map with more places than this
_PILOTS = 8  # how many functions guide the choice of the points
_SAMPLES = 8  # the number of independent samples of the inputs
_POINTS = 2048  # the points at which one function is evaluated
_STRATIFIED_POINTS = 2**14  # the size of a sample from which those are chosen
# A function has fewer points if it would have more values than this, but no fewer than these.
_MOST_VALUES, _FEWEST_POINTS = 2**21, 256
_WHOLE_TABLE = 4  # A table of draws is used whole if it has at most this many times the points.
# The samples grow if they cause more than this share of the statistics' variance. Telling that
# takes this many functions.
_TOLERATED_SHARE, _FEWEST_TO_TELL = 0.2, 64
_GROWTH, _STRATIFIED_GROWTH = 4, 8  # by how much: if all points are evaluated, and if a few are
_MORE_FUNCTIONS = 8  # multiplies their number, if a probability rests on a few of them
_WARNED_FAILURE = 0.5  # There is a warning if a run is more likely than this to fail.


@dataclass(frozen=True)
class Averager:
    """A fit and a distribution of its inputs, with the settings of one call.

    Attributes
    ----------
    count : int
        The number of functions to draw. A fit with fewer draws gives several from each.
    attrs : dict
        The attributes of any result.
    may_grow : bool
        Whether more functions may be drawn, as the user has not given their number.
    """

    fit: Fit
    distribution: InputDistribution
    rng: np.random.Generator
    count: int
    progressbar: bool
    attrs: dict[str, Any]
    may_grow: bool = False

    @classmethod
    def read(
        cls,
        idata: InferenceData,
        dists: Dists,
        max_draws: int | None,
        random_seed: Seed,
        var_name: str | None,
        progressbar: bool,
    ) -> "Averager":
        """Check the arguments that all these functions share."""
        fit, count = read_fit(idata, var_name), check_max_draws(max_draws)
        if count is None:
            kind = fit.record.kind
            is_map = isinstance(kind, CurveKind) and kind.curves.axes.size > _MAP_PLACES
            count = min(_MAP_FUNCTIONS if is_map else _FUNCTIONS, fit.traits.design_draws)
        distribution = read_dists(dists, InputSpace.of(fit.inputs))
        attrs = {"n_draws": count} | compare_with_runs(distribution, fit.inputs.X)
        rng = np.random.default_rng(random_seed)
        return cls(fit, distribution, rng, count, progressbar, attrs, may_grow=max_draws is None)

    def grown_for(self, probabilities: Floats) -> "Averager | None":
        """Give an averager with more functions, if an estimate from these rests on a few.

        The attribute ``n_draws`` then becomes the larger number.
        """
        if not (self.may_grow and rests_on_few(probabilities)):
            return None
        self.attrs["n_draws"] = count = _MORE_FUNCTIONS * self.count
        return replace(self, count=count, may_grow=False)

    def pilots(self, quantity: Quantity) -> list[Function]:
        """Draw a few functions, from evenly spaced draws."""
        return [quantity.draw(self.rng, row) for row in _spread(len(quantity), _PILOTS)]

    def pilot_values(self, pilots: Sequence[Function], size: int) -> Floats:
        """Give values (pilots, points, size), for each pilot on a small sample of its own."""
        points = max(_points_for(size) // 4, _FEWEST_POINTS)
        samples = np.split(self.distribution.sample(self.rng, _PILOTS * points), _PILOTS)
        return np.array([pilot(X) for pilot, X in zip(pilots, samples)])

    def by_function(
        self,
        quantity: Quantity,
        statistic: Statistic,
        *,
        levels: Sequence[float] | Floats = (),
        quantiles: Sequence[float] | Floats = (),
        sign: float = 1.0,
        proposal: Proposal | None = None,
    ) -> Floats:
        """Give the statistics (functions, ..., size).

        For a number, they are most accurate at the ``levels`` and ``quantiles`` of ``sign`` times
        its value. The points come from the ``proposal``, if there is one.
        """
        points, growth, chooser = _points_for(quantity.size), _GROWTH, None
        if isinstance(quantity, NumberQuantity):
            points, growth = _STRATIFIED_POINTS, _STRATIFIED_GROWTH

            def chooser(row: int, X: Floats, weights: Floats) -> Strata:
                values = sign * quantity.central(row)(X)[:, 0]
                return Strata.of(values, weights, np.array(levels), np.array(quantiles), _POINTS)

        found = self._evaluate(quantity, statistic, proposal, points, chooser)
        affordable = growth * points * quantity.size <= _MOST_VALUES
        if affordable and _share_due_to_samples(found) > _TOLERATED_SHARE:
            found = self._evaluate(quantity, statistic, proposal, growth * points, chooser)
        return found

    def _evaluate(
        self,
        quantity: Quantity,
        statistic: Statistic,
        proposal: Proposal | None,
        points: int,
        chooser: Callable[[int, Floats, Floats], Strata] | None,
    ) -> Floats:
        """Give the statistics, where function ``i`` has the sample ``i % _SAMPLES``."""
        rng, rows, found = self.rng, _spread(len(quantity), self.count), {}
        failure = self._failure(quantity)
        noisy = isinstance(quantity, NumberQuantity | CurveQuantity) and quantity.noise
        with job(self.fit, "Averaging over the inputs", self.count, self.progressbar) as advance:
            for first in range(min(_SAMPLES, self.count)):
                sample, sample_weights = self._sample(proposal, points, noisy)
                strata = None
                if chooser and len(sample) > _POINTS:
                    strata = chooser(
                        rows[first * self.count // min(_SAMPLES, self.count)],
                        sample,
                        sample_weights,
                    )
                for index in range(first, self.count, _SAMPLES):
                    chosen, weights = (
                        strata.sample(rng) if strata else (slice(None), sample_weights)
                    )
                    X = sample[chosen]
                    if failure:
                        ran = failure.draw(rng, rows[index])(X)[:, failure.classes.index("ran")]
                        weights = weights * ran.clip(np.finfo(float).eps)
                    values = quantity.draw(rng, rows[index])(X)
                    found[index] = statistic(X, values, weights / weights.sum())
                    advance(1)
        return np.array([found[index] for index in range(self.count)])

    def _sample(
        self, proposal: Proposal | None, points: int, noisy: bool = False
    ) -> tuple[Floats, Floats]:
        support = self.distribution.support
        if support is not None and len(support) <= _WHOLE_TABLE * points:
            if noisy:  # Each point gets one draw of the noise, so a few points are repeated.
                support = np.tile(support, (max(min(points, _POINTS) // len(support), 1), 1))
            return support, np.full(len(support), 1 / len(support))
        return weighted_sample(self.rng, self.distribution, proposal, points)

    def _failure(self, quantity: Quantity) -> LabelQuantity | None:
        """Give the chances of running and failing, if the quantity needs a run that works."""
        if not (
            self.fit.record.outputs.failures
            and isinstance(quantity, NumberQuantity | CurveQuantity)
        ):
            return None
        return LabelQuantity(self.fit, labels_of(self.fit)[FAILURE_POSITION], self.count)

    def failure_attrs(self) -> dict[str, float]:
        """Give the probability that a run fails, as an attribute, and warn if it is large."""
        if not self.fit.record.outputs.failures:
            return {}
        (X, weights), draws = self._sample(None, _POINTS), self.fit.spaced(self.count)
        ran = self.fit.success_probabilities(self.fit.inputs.domain.to_unit(X), draws)
        if (failure := float(1 - ran.mean(axis=0) @ weights)) > _WARNED_FAILURE:
            warn(
                f"At these inputs, about {failure:.0%} of the runs fail. The results for numeric "
                "outputs describe only the others."
            )
        return {FAILURE: failure}

    def join(
        self, tables: Mapping[Hashable, pd.DataFrame], output: Hashable | None
    ) -> pd.DataFrame:
        """Give the table of ``output``, or those of all outputs below each other."""
        return tables[output] if output is not None else join_rows(self.fit, tables)


def interval(by_function: Floats, prob: float) -> Floats:
    """Give the lower and the upper ends of equal-tailed intervals, over the first axis."""
    return np.asarray(
        np.quantile(by_function, [(1 - prob) / 2, (1 + prob) / 2], axis=0, method="weibull")
    )


def tabulate(
    quantity: Quantity, columns: Mapping[str, Floats], index: pd.Index
) -> pd.DataFrame | xr.Dataset:
    """Label columns (len(index), size): as a data frame for a number, and a dataset for curves."""
    if not isinstance(quantity, CurveQuantity):
        return pd.DataFrame({name: column[:, 0] for name, column in columns.items()}, index)
    dim = str(index.name)
    arrays = {name: quantity.label(column, dim) for name, column in columns.items()}
    return xr.Dataset(arrays).assign_coords({dim: index.to_numpy()})


def _spread(draws: int, count: int) -> Ints:
    """Give ``count`` evenly spaced rows among ``draws``, with repeats if there are too few."""
    return (2 * np.arange(count) + 1) * draws // (2 * count)


def _points_for(size: int) -> int:
    """Give the number of points for a function with ``size`` values at each, a power of two."""
    return int(np.clip(2 ** ((_MOST_VALUES // size).bit_length() - 1), _FEWEST_POINTS, _POINTS))


def _share_due_to_samples(found: Floats) -> float:
    """Give the share of the variance over the functions that is due to their samples of inputs.

    It is the intraclass correlation, averaged over the statistics that vary.
    """
    if len(found) < _FEWEST_TO_TELL:
        return 0.0
    each = len(found) // _SAMPLES
    groups = found[: each * _SAMPLES].reshape(each, _SAMPLES, *found.shape[1:])
    within = groups.var(axis=0, ddof=1).mean(axis=0)
    between = groups.mean(axis=0).var(axis=0, ddof=1) - within / each
    total = between + within
    return float(np.mean(between[total > 0] / total[total > 0])) if total.any() else 0.0
