"""Reads each numeric output, and checks that the keywords about it are compatible."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pytensor.graph.basic import Variable

from pymc_voronoi.core.response.observation_model import LEARNED
from pymc_voronoi.model.arguments.hyperparameters import Parameter, is_mle, read_parameters
from pymc_voronoi.model.arguments.keywords import Keywords, RegionKeywords, ResponseKeywords
from pymc_voronoi.preprocessing.inputs import TrainingInputs
from pymc_voronoi.preprocessing.responses.detection import AUTO, is_auto
from pymc_voronoi.preprocessing.responses.observed import RAISE, Observed
from pymc_voronoi.preprocessing.responses.values import Response


class Numeric(NamedTuple):
    """A numeric output, and how its regions get their parameters."""

    response: Response
    roughness: Parameter
    nugget: Parameter


def read_responses(
    inputs: TrainingInputs, observed: Observed, keywords: Keywords
) -> dict[Hashable, Numeric]:
    """Read each numeric output, with the values that the keywords have for that output."""
    outputs, found = observed.outputs, {}
    for name, (recording, region) in _by_output(observed, keywords).items():
        exact = _is_zero(region.nugget)
        column, place = outputs.column(name), outputs.place(name)
        response = Response.of(inputs, column, place, recording.y_scale, exact)
        if isinstance(recording.noise_sd, np.ndarray):
            _check_known_noise(region.nugget, recording.warp, _is_bayesian(region))
            response = replace(response, noise_sd=recording.noise_sd)
        with outputs.blaming(name):
            response = _with_observation_model(response, recording, region)
            parameters = read_parameters(region.roughness, region.nugget, response)
        found[name] = Numeric(response, *parameters)
    return found


def read_surface(inputs: TrainingInputs, keywords: Keywords, missing: str) -> Numeric:
    """Read a latent surface, and refuse the keywords that only recorded values can have."""
    response, region = keywords.response, keywords.region
    for keyword, given in (
        ("y_bounds", not is_auto(response.y_bounds)),
        ("resolution", not is_auto(response.resolution)),
        ("warp", not is_auto(response.warp)),
        ("noise_sd", response.noise_sd is not None),
        ("nugget", region.nugget is not None),
        ("missing", missing != RAISE),
    ):
        if given:
            raise ValueError(
                f"{keyword} describes observed values, and a VoronoiGP without observed is a "
                "latent surface. Say that in your own likelihood, or pass observed."
            )
    if not _is_bayesian(region):
        raise ValueError(
            "A VoronoiGP without observed is a latent surface, which needs proper priors: not "
            "'mle' or variance_prior='reference', as in PAPER. Leave those out, or pass observed."
        )
    surface = Response.unobserved(inputs, response.y_scale)
    return Numeric(surface, *read_parameters(region.roughness, None, surface))


def _by_output(
    observed: Observed, keywords: Keywords
) -> dict[Hashable, tuple[ResponseKeywords, RegionKeywords]]:
    """Give the keywords of each numeric output, with any mapping by name resolved."""
    response, region = keywords.response, keywords.region
    noise_sd = observed.noise_sds(response.noise_sd)
    y_bounds = observed.by_output("y_bounds", response.y_bounds, AUTO)
    resolution = observed.by_output("resolution", response.resolution, AUTO)
    warp = observed.by_output("warp", response.warp, AUTO)
    y_scale = observed.by_output("y_scale", response.y_scale, None)
    roughness = observed.by_output("roughness", region.roughness, None)
    nugget = observed.by_output("nugget", region.nugget, None)
    return {
        name: (
            ResponseKeywords(
                y_bounds[name], resolution[name], warp[name], noise_sd[name], y_scale[name]
            ),
            region._replace(roughness=roughness[name], nugget=nugget[name]),
        )
        for name in observed.outputs.numeric
    }


def _is_zero(nugget: object) -> bool:
    return not isinstance(nugget, Variable | str) and np.array_equal(nugget, 0)  # type: ignore[arg-type]


def _is_bayesian(region: RegionKeywords) -> bool:
    """Say whether every parameter of a region has a proper prior."""
    return region.variance_prior == "conjugate" and not is_mle(region.roughness, region.nugget)


def _check_known_noise(nugget: object, warp: object, bayesian: bool) -> None:
    """Refuse the keywords that conflict with ``noise_sd``."""
    for clash, other, reason in (
        (not bayesian, "'mle' or variance_prior='reference'", "needs a prior on the variance"),
        (nugget is not None, "nugget", "already states the noise"),
        (not (warp is None or is_auto(warp)), "warp", "is in the units of the unwarped response"),
    ):
        if clash:
            raise ValueError(f"noise_sd {reason}, so it cannot be combined with {other}. Drop one.")


def _with_observation_model(
    response: Response, recording: ResponseKeywords, region: RegionKeywords
) -> Response:
    """Apply ``y_bounds``, ``resolution`` and ``warp`` to a response.

    Each of the three that is "auto" is switched off if it would conflict with another keyword.
    """
    bayesian, known_noise = _is_bayesian(region), recording.noise_sd is not None
    # With y_scale, no prior may depend on the values.
    may_detect = bayesian and recording.y_scale is None
    noise_is_stated = known_noise or _is_zero(region.nugget)
    # These keywords refer to the unwarped response, so a warp would change their meaning.
    describes_raw_response = (
        known_noise or region.roughness is not None or region.mean != "constant"
    )

    def unless_ruled_out(option: object, possible: bool) -> object:
        return None if is_auto(option) and not possible else option

    response = response.read_as(
        unless_ruled_out(recording.y_bounds, may_detect and not noise_is_stated),
        unless_ruled_out(recording.resolution, may_detect and not noise_is_stated),
        unless_ruled_out(recording.warp, may_detect and not describes_raw_response),
    )
    observation_model = response.observation_model
    if recording.y_scale is not None and observation_model.warp:
        raise ValueError(
            f"y_scale cannot be combined with warp={observation_model.warp!r}, which "
            "standardises the response by itself. Leave one of them out."
        )
    needs_sampling = {
        "resolution": observation_model.rounds,
        "y_bounds with values at a limit": observation_model.is_censored(response.y).any(),
        "warp='learned'": observation_model.warp == LEARNED,
    }
    option = next((key for key, needed in needs_sampling.items() if needed), None)
    if option and not bayesian:
        raise ValueError(
            f"{option} changes the values that the regions model while sampling, so it needs "
            "proper priors: not 'mle' or variance_prior='reference', as in PAPER. Leave out one "
            "or the other."
        )
    return response
