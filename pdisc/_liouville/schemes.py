"""The built-in schemes for the Liouville equation u u_xy - u_x u_y = u^3."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pdisc._native import kernels
from pdisc._problem.discretization import Discretization, Kernel, Record
from pdisc._problem.mesh import Corner
from pdisc._runtime.arrays import Floats

from .judge import JudgeByClosedForm

_BLOCK_NODES = 16384  # what NumPy's temporaries can keep in cache


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A group, as the arguments of `PseudoGroup`, and how it acts on a mesh.

    `differences` names a discretized action, or is None for true point transformations.
    """

    transformation: dict[str, str]
    differences: Literal["forward", "centered"] | None


_FUNCTIONS = {"x": "f(x)", "y": "g(y)", "u": "u/(f'(x)*g'(y))"}
_AFFINE = {"x": "a*x + b", "y": "c*y + d", "u": "u/(a*c)"}
_MOBIUS = {
    "x": "(a*x + b)/(c*x + 1)",
    "y": "(p*y + q)/(r*y + 1)",
    "u": "u*(c*x + 1)**2*(r*y + 1)**2/((a - b*c)*(p - q*r))",
}


@dataclass(frozen=True, eq=False)
class LiouvilleScheme(Discretization):
    """A built-in scheme. `equation` states what its compiled kernels solve, for u > 0."""

    name: str
    known_order: int
    symmetry: Symmetry
    equation: str
    is_wide: bool = False

    judge = JudgeByClosedForm()
    allows_zero = (False,)
    advice_on_relaxing = " solve_bvp solves the same equations."

    @property
    def order(self) -> int:
        return self.known_order

    def kernel(self, x: Floats, y: Floats, corner: Corner) -> Kernel:
        x_terms = kernels.steps_of(x, with_inverses=True)
        y_terms = kernels.steps_of(y, with_inverses=True)
        if self.is_wide:
            x_terms = _at_both_ends(np.gradient(x), corner.along_x)
            y_terms = _at_both_ends(np.gradient(y), corner.along_y)
        elif self.name == "lattice":
            x_terms[1], y_terms[1] = x_terms[0], y_terms[0]
        if self.name == "lattice":
            x_terms /= 2
        in_strips = self.order == 1 and corner.number == 0
        address = kernels.line_address(self.name, corner.number)
        return Kernel(address, x_terms, y_terms, cell_time=0.3 if in_strips else 1.0)

    def for_any_mesh(self) -> Discretization:
        return replace(self, is_wide=False)

    def sweep_scales(self, x: Floats, y: Floats) -> tuple[Floats, Floats] | None:
        h, k = np.diff(x), np.diff(y)
        return (np.append(h, h[-1]), np.append(k, k[-1])) if self.name == "invariant" else None

    def record(self, x: Floats, y: Floats) -> Record:
        return Record(self.name or None, {})

    def equation_text(self) -> str:
        return self.equation

    def defect(self, x: Floats, y: Floats, u: Floats) -> float:
        h, k = np.diff(x), np.diff(y)
        rows = max(1, _BLOCK_NODES // len(y))
        extremes = []
        with np.errstate(all="ignore"):
            for m in range(0, len(h), rows):
                block = u[m : m + rows + 1]
                ratios = block[:, 1:] / block[:, :-1]
                # The equation's left side, written so that no product of two values is formed.
                side = ratios[1:] - ratios[:-1]
                if self.name == "invariant":
                    divisor = block[:-1, 1:] * k
                else:
                    side *= block[1:, :-1] / block[:-1, :-1]
                    divisor = block[:-1, :-1] * k
                divisor *= h[m : m + rows, None]
                side /= divisor
                extremes += [side.min(), side.max()]
        return float(np.abs(np.array(extremes) - 1).max())

    def breakdown_causes(self, x: Floats, y: Floats, corner: Corner) -> str:
        if not self.name:
            return "a value overflowed or vanished"
        causes = "a value overflowed or vanished, or a denominator vanished"
        if (self.name, corner.name) == ("standard", "top-right") or (
            self.name == "mobius" and corner.along_x != corner.along_y
        ):
            return f"the cell's cubic has no physical root, or {causes}"
        return causes if self.order == 1 else f"{causes} or changed sign"


def _at_both_ends(at_nodes: Floats, direction: int) -> Floats:
    """For each step, the value where a march enters it, and then where it leaves."""
    return np.array([at_nodes[:-1], at_nodes[1:]][::direction])


_AREA = "(x[1] - x[0])*(y[1] - y[0])"
_CROSS = "u[1,1]*u[0,0] - u[1,0]*u[0,1]"
_S = f"{_AREA}*sqrt(u[1,0]*u[0,1])/2"

BUILT_IN = {
    scheme.name: scheme
    for scheme in (
        LiouvilleScheme(
            "invariant",
            known_order=1,
            symmetry=Symmetry(_FUNCTIONS, "forward"),
            equation=f"({_CROSS})/(u[0,0]*u[1,0]*u[0,1]*{_AREA}) = 1",
        ),
        LiouvilleScheme(
            "standard",
            known_order=1,
            symmetry=Symmetry(_AFFINE, None),
            equation=f"({_CROSS})/(u[0,0]**3*{_AREA}) = 1",
        ),
        LiouvilleScheme(
            "lattice",
            known_order=2,
            symmetry=Symmetry(_FUNCTIONS, "centered"),
            equation="u[1,1]*u[0,0]/(u[1,0]*u[0,1])"
            "*(1 - (x[2] - x[0])*(y[1] - y[-1])*u[1,0]/8)"
            "*(1 - (x[1] - x[-1])*(y[2] - y[0])*u[0,1]/8) = 1",
            is_wide=True,
        ),
        LiouvilleScheme(
            "mobius",
            known_order=2,
            symmetry=Symmetry(_MOBIUS, None),
            equation=f"u[1,1]*u[0,0]/(u[1,0]*u[0,1]) = (1 + {_S})/(1 - {_S})",
        ),
    )
}
PAPER_SCHEMES = ("invariant", "standard")
# What closed_form has in place of a scheme. On a coarse mesh its quadrature shows the order 4.
CLOSED_FORM = LiouvilleScheme("", 4, Symmetry(_FUNCTIONS, None), "")
