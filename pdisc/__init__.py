"""Symmetry-preserving schemes for PDEs: derived, proved invariant, and run fast."""

import importlib
from typing import Any

from ._errors import AccuracyWarning, BreakdownError, InputError
from ._version import __version__

# Loaded on first use, so that `import pdisc` does not pay for SymPy, SciPy or Matplotlib.
_LAZY_NAMES = {
    "Edges": "solvers._edges",
    "Solution": "solvers._solution",
    "march": "solvers._march",
    "relax": "solvers._relax",
    "closed_form": "solvers._closed_form",
    "solve_bvp": "solvers._bvp",
    "PseudoGroup": "theory",
    "UndecidedError": "theory",
    "Verdict": "theory",
    "Scheme": "derivation._scheme",
    "derive": "derivation._derive",
    "load": "_files",
    "read_edge": "_files",
}
_LAZY_MODULES = ("distributed", "groups", "paper", "plot", "solutions", "testing")

__all__ = ["AccuracyWarning", "BreakdownError", "InputError", "__version__"]


def __getattr__(name: str) -> Any:
    if name in _LAZY_MODULES:
        return importlib.import_module(f".{name}", __name__)
    if name in _LAZY_NAMES:
        return getattr(importlib.import_module(f".{_LAZY_NAMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
