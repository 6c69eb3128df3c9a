"""The page that ``pymc-voronoi report`` writes."""
