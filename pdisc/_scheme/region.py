"""Where a derived scheme holds: on rising meshes, and within the conditions of its frame.

Its roots and absolute values were simplified for positive steps. On a falling axis it is therefore
read with the indices reversed, which makes the steps positive again.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import sympy

from pdisc._formula.printing import brief
from pdisc._formula.symbolic import names, nodes, substitute
from pdisc._runtime.arrays import Floats

from .compiling import Coefficients, on_cells
from .equation import Equations, Names, branch_points, inner_nodes
from .stencil import MESH, X0, X1, Y0, Y1, U, with_steps

_STEPS = {symbol for symbol in MESH if not symbol.is_Indexed}


class Region(NamedTuple):
    """Whether the steps must be positive, and what else must be positive or must not vanish."""

    needs_rising: bool = False
    positive: Equations = ()
    nonzero: Equations = ()


def region_of(equations: Equations, positive: Iterable[sympy.Expr], nonzero: Equations) -> Region:
    """The region of derived equations, given the conditions of their frame."""
    positive = tuple(expr for expr in positive if with_steps(expr) not in _STEPS)
    return Region(_read_signs_of_steps(equations, positive), positive, nonzero)


def guessed_region(equations: Equations, least_order: int) -> Region:
    """The region of a scheme that was stored without one. It may have been derived.

    Those that users write have no `least_order`, and those of `Scheme.from_pde` hold the quotient
    for u_xy as it was put in.
    """
    mixed = {U[1, 1] - U[1, 0] - U[0, 1] + U[0, 0], 1 / (X1 - X0), 1 / (Y1 - Y0)}
    is_box = least_order == 2 and any(mixed <= set(p.args) for p in equations[0].atoms(sympy.Mul))
    return Region() if is_box or not least_order else region_of(equations, (), ())


def _read_signs_of_steps(equations: Equations, positive: Equations) -> bool:
    """Whether a difference of nodes stands under a root or the like, or in a condition."""
    for argument in [*branch_points(equations), *positive]:
        labels = sorted({str(leaf.base.label) for leaf in nodes(argument)})
        no_size = {leaf: 1009 + labels.index(str(leaf.base.label)) for leaf in nodes(argument)}
        # Inner parts come first, so a difference is found before anything divides by it.
        for part in sympy.postorder_traversal(argument):
            if part.args and not part.is_Indexed and substitute(part, no_size) == 0:
                return True
    return False


def unmet_condition(
    region: Region,
    called: Names,
    parameters: Mapping[str, object],
    mesh: tuple[Floats, Floats],
    u: Floats,
    *,
    has_broken_down: bool,
) -> str | None:
    """A sentence on the first condition that fails, for `u` by (problem, unknown, row, column).

    A zero is of no concern unless the scheme `has_broken_down`, since the formulas are continuous.
    """
    numbers = {name: value for name, value in parameters.items() if isinstance(value, float)}
    conditions = [(expr, ">") for expr in region.positive]
    conditions += [(expr, "!=") for expr in region.nonzero if has_broken_down]
    x, y = mesh
    if region.needs_rising:
        along_x, along_y = (1 if axis[1] > axis[0] else -1 for axis in mesh)
        x, y, u = x[::along_x].copy(), y[::along_y].copy(), u[..., ::along_x, ::along_y]
    for expr, relation in conditions:
        if not {symbol.name for symbol in names(expr)} <= numbers.keys():
            continue
        values = on_cells(expr, called.inside, Coefficients(numbers, None), x, y, u)
        if relation == "!=":  # a change of sign passes through zero
            values = values * np.sign(values[:, :1, :1])
        fails = values <= 0 if has_broken_down else values < 0
        if fails.any():
            *_, m, n = np.argwhere(fails)[0]
            return (
                f"This derived scheme holds where {_written(expr, called)} {relation} 0, a "
                f"condition of its frame, and that fails in the cell at "
                f"({', '.join(called.variables)}) = ({x[m]:.6g}, {y[n]:.6g}). There it may solve "
                "another equation, or none. Scheme.from_pde has no such condition."
            )
    if has_broken_down and conditions:
        listed = ", ".join(f"{_written(e, called)} {relation} 0" for e, relation in conditions)
        return f"This derived scheme holds where the conditions of its frame do: {listed}."
    return None


def _written(expr: sympy.Expr, called: Names) -> str:
    """In the user's names."""
    return brief(substitute(expr, {inner: own for own, inner in inner_nodes(called).items()}))
