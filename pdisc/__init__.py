"""Symmetry-preserving schemes for PDEs: derived, proved invariant, and run fast.

The names in `__all__`, and those in the `__all__` of `distributed`, `groups`, `paper`, `plot`,
`solutions`, `testing` and `theory`, are the public interface. Everything else may change.
"""

import importlib as _importlib
import typing as _typing

from . import _native as _native  # so that an unbuilt source tree says so at once
from . import paper as paper
from . import solutions as solutions
from ._errors import AccuracyWarning, BreakdownError, InputError
from ._version import __version__
from .solvers._bvp import solve_bvp
from .solvers._closed_form import closed_form
from .solvers._edges import Edges
from .solvers._march import march
from .solvers._relax import relax
from .solvers._solution import Solution

__all__ = [
    "AccuracyWarning",
    "BreakdownError",
    "Derivation",
    "Edges",
    "InputError",
    "PseudoGroup",
    "Scheme",
    "Solution",
    "UndecidedError",
    "Verdict",
    "__version__",
    "closed_form",
    "derive",
    "load",
    "march",
    "read_edge",
    "relax",
    "solve_bvp",
]

# Loaded on first use, so that `import pdisc` does not pay for SymPy or for an extra.
_LAZY_NAMES = {
    "PseudoGroup": "theory",
    "UndecidedError": "theory",
    "Verdict": "theory",
    "Scheme": "derivation._scheme",
    "Derivation": "derivation._derivation",
    "derive": "derivation._derive",
    "load": "_files",
    "read_edge": "_files",
}
_LAZY_MODULES = ("distributed", "groups", "plot", "testing", "theory")

if _typing.TYPE_CHECKING:
    from . import distributed as distributed
    from . import groups as groups
    from . import plot as plot
    from . import testing as testing
    from . import theory as theory
    from ._files import load, read_edge
    from .derivation._derivation import Derivation
    from .derivation._derive import derive
    from .derivation._scheme import Scheme
    from .theory import PseudoGroup, UndecidedError, Verdict
else:

    def __getattr__(name: str) -> object:
        if name in _LAZY_MODULES:
            return _importlib.import_module(f".{name}", __name__)
        if name in _LAZY_NAMES:
            return getattr(_importlib.import_module(f".{_LAZY_NAMES[name]}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        # Modules that need an extra are left out, since tools call getattr on all that is listed.
        return sorted({*globals(), *_LAZY_NAMES, "groups", "theory"})
