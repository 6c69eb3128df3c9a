"""Fits the user's model to the runs so far, each time from the previous state."""

import inspect
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pymc as pm

from pymc_voronoi.aliases import Floats
from pymc_voronoi.inputs import Domain, check_count, check_option
from pymc_voronoi.model import VoronoiGP, initvals_from
from pymc_voronoi.model.assembly import find_sites
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.response.observed import UnknownOutputError

# One core, since forking beside an executor's threads is unsafe.
_SAMPLING = {"draws": 500, "tune": 500, "chains": 2, "cores": 1, "progressbar": False}
_OURS = ("model", "initvals", "random_seed", "return_inferencedata", "kwargs")
_KEYWORDS = [name for name in inspect.signature(pm.sample).parameters if name not in _OURS]
_KEYWORDS += ["target_accept", "nuts"]
_OF_THE_RESPONSE = "warp", "roughness", "nugget", "y_scale"


class Refitter:
    """The ``model`` and ``sample_kwargs`` of `run_design`."""

    def __init__(
        self,
        domain: Domain,
        model: Mapping[str, Any] | Callable[..., Any] | None,
        sample_kwargs: Mapping[str, Any] | None,
    ) -> None:
        if not (model is None or isinstance(model, Mapping) or callable(model)):
            raise TypeError(
                "model must be a mapping of VoronoiGP keywords, or a function of (X, y, bounds) "
                f"that returns a pm.Model, not {type(model).__name__}."
            )
        self._domain, self._model = domain, {} if model is None else model
        self._options: dict[str, Any] = _SAMPLING | dict(sample_kwargs or {})
        for key in sample_kwargs or ():
            check_option("sample_kwargs key", key, _KEYWORDS)
        for key, least in ("draws", 1), ("tune", 0), ("chains", 1):
            self._options[key] = check_count(f"sample_kwargs[{key!r}]", self._options[key], least)

    def rehearse(self, X: Floats, y: Floats) -> None:
        """Build the model on made-up data. No run has yet shown what the outputs are called."""
        if not isinstance(self._model, Mapping):
            with suppress(LookupError, UnknownOutputError):
                self.build(X, y)
            return
        # Limits and grids would not suit the made-up response, and a mapping may name outputs.
        own = {key: None for key in _OF_THE_RESPONSE if isinstance(self._model.get(key), Mapping)}
        unsuited = {"y_bounds": None, "resolution": 0, "noise_sd": None} | own
        Refitter(self._domain, dict(self._model) | unsuited, None).build(X, y)

    def build(self, X: Floats, y: Any) -> pm.Model:
        """Build the model, and check that it covers the loop's bounds."""
        domain = self._domain
        bounds = domain.declared
        if isinstance(self._model, Mapping):
            with pm.Model(model=None) as model:
                VoronoiGP("y", domain.frame(X), observed=y, bounds=bounds, **self._model)
            return model
        model = self._model(domain.frame(X), y, bounds)
        sites = list(find_sites(model).values()) if isinstance(model, pm.Model) else []
        if len(sites) != 1:
            raise ValueError("model(X, y, bounds) must return a pm.Model with one VoronoiGP.")
        used = sites[0].process.record.inputs.domain
        if not np.array_equal(used.bounds, domain.bounds):
            raise ValueError(
                f"The VoronoiGP of model has the bounds {used.bounds.tolist()}, but the loop has "
                f"{domain.bounds.tolist()}. Pass it the X and the bounds that model receives."
            )
        if [(k.axis, k.details) for k in used.types] != [(k.axis, k.details) for k in domain.types]:
            raise ValueError(
                "The VoronoiGP of model has other levels or periods than the loop. Pass it the X "
                "and the bounds that model receives."
            )
        return model

    def fit(
        self,
        rng: np.random.Generator,
        X: Floats,
        y: Any,
        *,
        previous: Any = None,
        final: bool = False,
    ) -> Any:
        """Sample on from ``previous``. Only a ``final`` fit is checked for convergence."""
        model, options = self.build(X, y), {"compute_convergence_checks": final} | self._options
        if previous is not None:
            options["initvals"] = initvals_from(read_fit(previous), options["chains"], model=model)
        with model, _warnings_only():
            return pm.sample(random_seed=rng, **options)


@contextmanager
def _warnings_only() -> Iterator[None]:
    """Keep PyMC's announcements from scrolling the progress bar away."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(max(level, logging.WARNING))
    try:
        yield
    finally:
        logger.setLevel(level)
