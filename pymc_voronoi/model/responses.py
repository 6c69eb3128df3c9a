"""Reconciles the options about the response with the other arguments of `VoronoiGP`."""

from pymc_voronoi.inputs import Training
from pymc_voronoi.inputs.reading import LEARNED, is_auto


def settle_reading(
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
        Whether the nugget is zero, so that the surface must pass through the values.
    described : bool
        Whether the user gave a roughness or a trend, which refer to the unwarped response.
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
