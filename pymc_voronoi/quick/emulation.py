"""`emulate`: many short chains, pooled."""

import inspect
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import pymc as pm
from pymc.sampling.parallel import Draw
from pytensor.graph.basic import Variable
from rich.console import Console
from rich.progress import Progress

from pymc_voronoi.aliases import InferenceData, Seed, Table
from pymc_voronoi.inputs import check_count, check_option
from pymc_voronoi.model import PerRegion, ReversibleJump, VoronoiGP, initvals_from
from pymc_voronoi.model.quiet import logging_from
from pymc_voronoi.posterior.fit import Fit
from pymc_voronoi.storage.names import QUICK_FIT

Keywords: TypeAlias = Mapping[str, Any]

_CHAINS, _TUNE, _DRAWS, _EFFORT = 8, 8, 8, 1.0
STEPS = _CHAINS * (_TUNE + _DRAWS)
_KEYWORDS = [
    name
    for name, parameter in inspect.signature(VoronoiGP.__new__).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY and name != "observed"
]


class _QuickJump(ReversibleJump):
    _quick = True


def emulate(
    X: Table,
    y: Table,
    *,
    cores: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **keywords: object,
) -> InferenceData:
    """Fit quickly, for prediction.

    Eight short chains start apart, and their draws are pooled. They have not converged, so check
    the predictions with `cross_validate`, and use ``pm.sample`` for questions about the regions.

    Parameters
    ----------
    X, y : array_like, data frame or mapping of columns
        The inputs and the outputs, as ``X`` and ``observed`` of `VoronoiGP`.
    cores : int, optional
        How many chains run side by side. By default, as in ``pm.sample``.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    **keywords
        Those of `VoronoiGP`, but for PyMC variables, which need a model of your own.

    Returns
    -------
    InferenceData or DataTree
        A fit of a ``VoronoiGP`` called ``y``, as ``pm.sample`` gives one.

    Examples
    --------
    >>> fit = pmv.emulate(runs[["depth", "speed"]], runs["drag"])  # doctest: +SKIP
    >>> pmv.predict(fit, new)  # doctest: +SKIP
    """
    check_options(y, cores, keywords)
    model = build(X, y, keywords)
    with progress("Emulating", STEPS, progressbar) as advance:
        return pool_chains(model, np.random.default_rng(random_seed), cores, advance)


def check_options(y: Table | None, cores: int | None, keywords: Keywords) -> None:
    """Refuse what a fit with no model context cannot take."""
    if y is None:
        raise ValueError("y is None. For a latent surface, use VoronoiGP in a model of your own.")
    if cores is not None:
        check_count("cores", cores)
    for name, value in keywords.items():
        check_option("keyword", name, _KEYWORDS)
        if _holds_variable(value):
            raise ValueError(
                f"{name} holds a PyMC variable, which belongs to a model of your own. Use "
                "VoronoiGP and pm.sample there, or give a number."
            )


def _holds_variable(value: object) -> bool:
    if isinstance(value, PerRegion):
        value = [value.mu, value.sigma]
    elif isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return any(map(_holds_variable, value))
    return isinstance(value, Variable)


def build(X: Table, y: Table, keywords: Keywords) -> pm.Model:
    """Build a model of its own, whichever the caller is in."""
    with pm.Model(model=None) as model:
        VoronoiGP("y", X, observed=y, **keywords)
    return model


def pool_chains(
    model: pm.Model,
    rng: np.random.Generator,
    cores: int | None,
    advance: Callable[[], None],
    previous: Fit | None = None,
    draws: int | None = None,
) -> InferenceData:
    """Run the short chains, and call ``advance`` after each step: `STEPS` times, by default.

    The last draws of a ``previous`` fit, to other runs, compete with the fresh starts.
    """

    def callback(trace: object, draw: Draw) -> None:
        advance()

    with model, logging_from(logging.ERROR):
        idata = pm.sample(
            draws or _DRAWS,
            tune=_TUNE,
            chains=_CHAINS,
            cores=cores,
            step=_QuickJump(effort=_EFFORT),
            initvals=None if previous is None else initvals_from(previous, _CHAINS),
            random_seed=rng,
            callback=callback,
            progressbar=False,
            compute_convergence_checks=False,
            compile_kwargs={"mode": "FAST_COMPILE"},  # The graph only reports the state.
        )
    idata["posterior"].attrs[QUICK_FIT] = 1
    return idata


def is_whole(idata: InferenceData) -> bool:
    """Say whether the chains all ended. ``pm.sample`` takes Ctrl-C as the end of its own work."""
    sizes = idata["posterior"].sizes
    return bool(sizes["chain"] == _CHAINS and sizes["draw"] == _DRAWS)


@contextmanager
def progress(description: str, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    """Yield a function that moves one bar on by a step."""
    with Progress(console=Console(stderr=True), transient=True, disable=not shown) as bar:
        task = bar.add_task(description, total=total)
        yield lambda: bar.advance(task)
