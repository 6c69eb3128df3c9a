"""Gaussian processes on joined Voronoi cells, for functions that jump or change character."""

__all__: list[str] = []
