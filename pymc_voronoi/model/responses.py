"""Reconciles the options about the response with the other arguments of `VoronoiGP`."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pytensor.graph.basic import Variable

from pymc_voronoi.inputs import Training
from pymc_voronoi.inputs.observed import Observed
from pymc_voronoi.inputs.reading import AUTO, LEARNED, is_auto
from pymc_voronoi.model.arguments import Parameter, fixed_prior, is_mle, read_parameters
from pymc_voronoi.region.gp import ParameterPrior

_DEFAULTS = {"y_bounds": AUTO, "resolution": AUTO, "warp": AUTO}


class Response(NamedTuple):
    """A numeric output, and how its regions get their parameters."""

    training: Training
    roughness: Parameter
    nugget: Parameter

    def fixed_prior(self, kernels: list[int]) -> ParameterPrior:
        """Give the prior of one of several outputs."""
        priors = fixed_prior("roughness", self.roughness), fixed_prior("nugget", self.nugget)
        return ParameterPrior.of(self.training.domain.d, *priors, kernels)


def read_responses(
    inputs: Training, data: Observed, options: dict[str, Any], *, conjugate: bool, trend: bool
) -> dict[Hashable, Response]:
    """Apply to each numeric output its own of the options that may differ between outputs."""
    noise_sds = data.noise_sds(options.pop("noise_sd"))
    each = {key: data.by_output(key, value, _DEFAULTS.get(key)) for key, value in options.items()}
    responses = {}
    for name, noise_sd in noise_sds.items():
        own = {key: values[name] for key, values in each.items()}
        roughness, nugget, y_scale = (own.pop(key) for key in ("roughness", "nugget", "y_scale"))
        exact = not isinstance(nugget, Variable) and np.array_equal(nugget, 0)  # type: ignore[arg-type]
        bayesian = conjugate and not is_mle(roughness, nugget)
        column = data.table[:, data.names.index(name)]
        training = inputs.observing(column, data.place(name), y_scale, exact)
        if noise_sd is not None:
            _check_known_noise(nugget, own["warp"], bayesian)
        try:
            training = _settle_reading(
                replace(training, noise_sd=noise_sd),
                own,
                bayesian=bayesian,
                deterministic=exact or noise_sd is not None,
                described=roughness is not None or trend or noise_sd is not None,
                scaled=y_scale is not None,
            )
            responses[name] = Response(training, *read_parameters(roughness, nugget, training))
        except ValueError as error:
            if len(data.names) == 1:
                raise
            raise ValueError(f"For the output {name!r}: {error}") from error
    return responses


def _check_known_noise(nugget: object, warp: object, bayesian: bool) -> None:
    for clash, other, reason in (
        (not bayesian, "'mle' or variance_prior='reference'", "needs a prior on the variance"),
        (nugget is not None, "nugget", "already states the noise"),
        (not (warp is None or is_auto(warp)), "warp", "is in the units of the unwarped response"),
    ):
        if clash:
            raise ValueError(f"noise_sd {reason}, so it cannot be combined with {other}. Drop one.")


def _settle_reading(
    training: Training,
    options: dict[str, object],
    *,
    bayesian: bool,
    deterministic: bool,
    described: bool,
    scaled: bool,
) -> Training:
    """Apply ``y_bounds``, ``resolution`` and ``warp``. "auto" gives way to what the user states.

    Parameters
    ----------
    training : Training
    options : dict
        The three options, by name.
    bayesian : bool
        Whether every parameter of a region has a proper prior.
    deterministic : bool
        Whether the user stated the noise, or that there is none.
    described : bool
        Whether the user gave a roughness, trend or noise, which refer to the unwarped response.
    scaled : bool
        Whether the user gave ``y_scale``, so that no prior may depend on the responses.
    """
    exact = not bayesian or deterministic or scaled
    off = {"y_bounds": exact, "resolution": exact, "warp": not bayesian or described or scaled}
    training = training.read_as(
        **{key: None if off[key] and is_auto(value) else value for key, value in options.items()}
    )
    reading = training.reading
    if scaled and reading.warp:
        raise ValueError(
            f"y_scale cannot be combined with warp={reading.warp!r}, which standardises the "
            "response by itself. Leave one of them out."
        )
    sampled = {
        "resolution": reading.resolution > 0,
        "y_bounds with values at a limit": reading.inexact(training.y).any(),
        "warp='learned'": reading.warp == LEARNED,
    }
    if not bayesian and (option := next((key for key in sampled if sampled[key]), None)):
        raise ValueError(
            f"{option} changes the values that the regions model while sampling, so it needs "
            "proper priors: not 'mle' or variance_prior='reference', as in PAPER. Leave out one "
            "or the other."
        )
    return training
