"""Several outputs on one tessellation. Layers above import only what this file exports."""

from pymc_voronoi.region.joint.labels import Labels
from pymc_voronoi.region.joint.model import JointModel, Output, Share

__all__ = ["JointModel", "Labels", "Output", "Share"]
