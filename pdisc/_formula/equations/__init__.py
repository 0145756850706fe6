"""Differential equations, from text or SymPy, as expressions in named derivatives."""

from .reading import Formulas, read_equations, read_parts, without_brackets
from .system import Equations

__all__ = ["Equations", "Formulas", "read_equations", "read_parts", "without_brackets"]
