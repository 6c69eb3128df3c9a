"""Delimited text files, as spreadsheets and people save them."""

from pymc_voronoi.tables.reader import read_table

__all__ = ["read_table"]
