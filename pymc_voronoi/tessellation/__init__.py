"""Cells in the unit cube, the regions they join into, and the prior on both."""
