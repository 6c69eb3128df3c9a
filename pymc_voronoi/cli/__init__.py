"""The ``pymc-voronoi`` command."""
