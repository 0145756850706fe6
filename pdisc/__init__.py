"""Symmetry-preserving schemes for PDEs: derived, checked, and run fast.

The names in `__all__`, and those in the `__all__` of `distributed`, `groups`, `paper`, `plot`,
`solutions`, `testing` and `theory`, are the public interface. Everything else may change.
"""

import importlib as _importlib
import typing as _typing

from . import _native as _native  # so that an unbuilt source tree says so at once
from . import _old_pickles as _old_pickles
from . import paper as paper
from . import solutions as solutions
from ._problem.edges import Edges
from ._runtime.errors import AccuracyWarning, BreakdownError, InputError
from ._solvers.closed_form import closed_form
from ._solvers.march import march
from ._solvers.relax import relax
from ._solvers.solution import Solution
from ._solvers.solve_bvp import solve_bvp
from ._version import __version__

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
    "evolve",
    "load",
    "march",
    "read_edge",
    "reduce",
    "relax",
    "solve_bvp",
    "solve_ode",
    "symmetries",
]


def _restore(entries: dict[str, object]) -> object:
    """Pickles of results call this, under this name."""
    from ._files.archive import result_of

    return result_of(entries)


# Loaded on first use, so that `import pdisc` does not pay for SymPy or for an extra.
_LAZY_NAMES = {
    "PseudoGroup": "theory",
    "UndecidedError": "theory",
    "Verdict": "theory",
    "Scheme": "_scheme.scheme",
    "Derivation": "_derive.derivation",
    "derive": "_derive.derive",
    "symmetries": "theory._symmetries",
    "reduce": "_reduce.reduce",
    "evolve": "_evolution.evolve",
    "solve_ode": "_evolution.solve_ode",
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
    from ._derive.derivation import Derivation
    from ._derive.derive import derive
    from ._evolution.evolve import evolve
    from ._evolution.solve_ode import solve_ode
    from ._files import load, read_edge
    from ._reduce.reduce import reduce
    from ._scheme.scheme import Scheme
    from .theory import PseudoGroup, UndecidedError, Verdict
    from .theory._symmetries import symmetries
else:

    def __getattr__(name: str) -> object:
        if name in _LAZY_MODULES:
            return _importlib.import_module(f".{name}", __name__)
        if name in _LAZY_NAMES:
            return getattr(_importlib.import_module(f".{_LAZY_NAMES[name]}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        # Modules that need an extra are left out, since tools call getattr on all that is listed.
        return sorted({*globals(), *__all__, "groups", "theory"})
