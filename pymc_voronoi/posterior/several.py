"""Reading every VoronoiGP of a fit, for reports that cover the whole model."""

from typing import Any

from pymc_voronoi.posterior.fit import Fit, read_fit
from pymc_voronoi.record import Names


def gp_names(idata: Any) -> list[str]:
    """Name the VoronoiGPs in ``idata``."""
    suffix = Names.of("").voronoi_settings
    keys = map(str, getattr(idata, "constant_data", ()))
    return sorted(key.removesuffix(suffix) for key in keys if key.endswith(suffix))


def read_fits(idata: Any, var_name: str | None = None) -> list[Fit]:
    """Read the VoronoiGP called ``var_name``, or by default each one."""
    names = gp_names(idata) if var_name is None else []
    return [read_fit(idata, name) for name in names] or [read_fit(idata, var_name)]
