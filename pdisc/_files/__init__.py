"""Tables of edge values, and solutions on disk."""

from ._archive import load, save
from ._tables import read_edge
from ._xarray import to_xarray

__all__ = ["load", "read_edge", "save", "to_xarray"]
