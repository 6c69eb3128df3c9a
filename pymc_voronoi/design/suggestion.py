"""`suggest`: checks its arguments, and answers in the user's units."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.design.spacing import new_rows, varying
from pymc_voronoi.design.strategies import DEFAULT, ON_BOUNDARY, STRATEGIES, Request
from pymc_voronoi.inputs import Domain, check_count, check_option, check_probability
from pymc_voronoi.posterior.fit import read_fit
from pymc_voronoi.posterior.jobs import job

_EPSILON = 0.1


def suggest(
    idata: Any,
    n: int,
    *,
    strategy: str = DEFAULT,
    region: int | str | None = None,
    candidates: Any = None,
    pending: Any = None,
    epsilon: float | None = None,
    random_seed: Any = None,
    var_name: str | None = None,
) -> Any:
    """Choose the next inputs to run.

    They lie inside the bounds, and repeat no training point, pending point or each other.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        The result of ``pm.sample``.
    n : int
        The number of points.
    strategy : str
        Each takes account of the points that it has already chosen.

        - ``"variance_reduction"``: the runs that most reduce the posterior variance of the
          surface, integrated over the bounds. It uses the whole posterior.
        - ``"boundary"``: the points on the boundary of a region of the MAP tessellation that are
          farthest from all others (Algorithm 2 of Pope et al.).
        - ``"straddle"``: ``n / 2`` pairs, just inside and then just outside that boundary.
        - ``"boundary_variance"``: as ``"boundary"``, with distances multiplied by the posterior
          standard deviation.
        - ``"variance"``: the points of largest posterior variance.
        - ``"sobol"``: a scrambled Sobol sequence, which a call with the same seed continues.
    region : int or "all", optional
        Whose boundary to follow, for the three strategies that do. Regions are numbered from the
        most training points to the fewest. The default is -1, the smallest.
    candidates : array_like, data frame or int, optional
        The only points that may be chosen, in any form that `predict` takes. Or how many points
        to generate and search: by default 4,096 per input, up to six inputs.
    pending : array_like or data frame, optional
        Inputs whose runs have not finished. They count as already chosen.
    epsilon : float, optional
        For ``"straddle"``, each point's distance from the boundary, as a fraction of the distance
        from there to the cell's centre. The default is 0.1.
    random_seed : int or numpy.random.Generator, optional
    var_name : str, optional
        Which VoronoiGP to use, if there are several.

    Returns
    -------
    ndarray of shape (n, d) or pandas.DataFrame
        The points in the user's units, in the order chosen; a data frame if the inputs have names.
        Rows chosen from a pandas data frame of `candidates` then keep their index.

    Examples
    --------
    >>> pmv.suggest(idata, 5, strategy="boundary", pending=X_running)
    """
    n = check_count("n", n, 0)
    region, epsilon = check_strategy(strategy, n, region, epsilon)
    fit, rng = read_fit(idata, var_name), np.random.default_rng(random_seed)
    domain = fit.training.domain
    check_varies(domain)
    running = domain.to_unit(domain.read([] if pending is None else pending, "pending"))
    request = Request(fit, n, rng, running, None, None, region, epsilon)
    if isinstance(candidates, Integral):
        request = request._replace(n_candidates=check_count("candidates", candidates, max(n, 1)))
    elif candidates is not None:
        X = domain.read(candidates, "candidates")
        usable = _usable(domain, X, request.taken, n)
        request = request._replace(candidates=domain.to_unit(X[usable]))
    if n == 0:
        return domain.frame(np.empty((0, domain.d)))

    with job(fit, "Suggesting", n, progressbar=False):
        chosen = STRATEGIES[strategy](request)
    if len(chosen) < n:
        raise ValueError(
            f"The bounds hold only {len(chosen)} new point(s) in floating point, but n={n}. "
            "Widen the bounds, or subtract a large offset from the inputs."
        )
    if request.candidates is None:
        return domain.frame(domain.from_unit(chosen))
    result = domain.frame(X[usable[chosen]])
    if isinstance(candidates, pd.DataFrame) and isinstance(result, pd.DataFrame):
        result.index = candidates.index[usable[chosen]]
    return result


def check_strategy(
    strategy: str, n: int, region: Any = None, epsilon: Any = None
) -> tuple[int | str, float]:
    """Check a strategy against its options, and give ``region`` and ``epsilon`` their defaults."""
    check_option("strategy", strategy, STRATEGIES)
    for name, value, users in ("region", region, ON_BOUNDARY), ("epsilon", epsilon, ["straddle"]):
        if value is not None and strategy not in users:
            raise ValueError(
                f"{name} has no meaning for strategy={strategy!r}. Leave it out, or use strategy "
                f"{' or '.join(map(repr, users))}."
            )
    if strategy == "straddle" and n % 2:
        raise ValueError(f"strategy='straddle' gives pairs. Ask for an even number, not {n}.")
    if isinstance(region, Integral) and not isinstance(region, bool):
        region = int(region)
    elif region is not None and not (isinstance(region, str) and region == "all"):
        raise ValueError(f"region must be the number of a region or 'all', not {region!r}.")
    epsilon = _EPSILON if epsilon is None else check_probability("epsilon", epsilon)
    return -1 if region is None else region, epsilon


def check_varies(domain: Domain) -> None:
    """Refuse a domain that is a single point."""
    if not varying(domain).any():
        raise ValueError(
            "Every input is constant, so there is no new point to choose. Give bounds that let "
            "at least one input vary."
        )


def _usable(domain: Domain, X: Floats, taken: Floats, n: int) -> Ints:
    """Find the candidates that are inside the bounds and new."""
    outside = (domain.bounds[:, 0] > X) | (domain.bounds[:, 1] < X)
    inside = np.flatnonzero(~outside.any(axis=1))
    usable = inside[new_rows(domain.to_unit(X[inside]), taken)]
    if len(usable) < n:
        raise ValueError(
            f"n={n}, but only {len(usable)} of the {len(X)} candidates can be chosen: "
            f"{len(X) - len(inside)} lie outside the bounds, and {len(inside) - len(usable)} "
            "repeat a training point, a pending point or each other. Offer more, or lower n."
        )
    if outside.any():
        warnings.warn(
            f"{len(X) - len(inside)} of the {len(X)} candidates lie outside the bounds of "
            f"{domain.name_columns(outside.any(axis=0))} and were left out. To include them, "
            "fit with wider bounds.",
            stacklevel=3,
        )
    return usable
