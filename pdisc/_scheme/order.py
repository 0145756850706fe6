"""The order of a scheme on solutions, about the centre of its cell.

It is the first power in the series of `limit.Cell` whose term does not vanish where the leading
terms do. The equations are a tuple of formulas in ``w[i,j]``, with i and j 0 or 1, for each name w
among the `unknowns`, and in ``x[i]`` and ``y[j]`` at any offsets. A scheme with no series is an
`InputError`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.calculus import determinant, partial
from pdisc._formula.symbolic import leaves, substitute
from pdisc._runtime.errors import UndecidedError

from .limit import Cell, Equations, Numbers, Values, cell_jets, exact_numbers, within_reach

_HIGHEST_ORDER = 2  # that the values of one cell can show
_REMEMBERED = 256  # schemes


class _LimitSolutions:
    """The jets that satisfy the limits, by solving each in turn for its highest derivative.

    One that is not linear in that derivative stays as it is.
    """

    def __init__(self, cell: Cell) -> None:
        self.cell, self.is_zero = cell, cell.coefficients.is_zero
        self.solved: dict[Symbol, Expr] = {}
        self.implicit: dict[Symbol, Expr] = {}
        jets = [cell_jets(name)[place] for place in (3, 2, 1) for name in cell.unknowns]
        for limit in cell.limits:
            self._add(self._reduced(limit), jets)
        self.is_pde = len(self.solved) + len(self.implicit) == len(cell.limits)

    def _add(self, limit: Expr, jets: Sequence[Symbol]) -> None:
        for jet in jets:
            if jet not in self.implicit and not self.is_zero(slope := partial(limit, jet)):
                if jet in leaves(slope):
                    self.implicit[jet] = limit
                else:
                    self.solved[jet] = -substitute(limit, {jet: 0}) / slope
                return

    def _reduced(self, expr: Expr) -> Expr:
        for jet, value in self.solved.items():
            expr = substitute(expr, {jet: value})
        return expr

    def makes_zero(self, expr: Expr) -> bool:
        """Whether a formula was shown to vanish on all of them."""
        if self.is_zero(expr) or self.is_zero(expr := self._reduced(expr)):
            return True
        limits = ((jet, self._reduced(limit)) for jet, limit in self.implicit.items())
        return any(self._is_multiple(expr, limit, jet) for jet, limit in limits)

    def _is_multiple(self, expr: Expr, limit: Expr, jet: Symbol) -> bool:
        if self.is_zero(partial(expr, jet) * limit - expr * partial(limit, jet)):
            return True  # their ratio does not depend on the jet
        algebra, numbers = self.cell.coefficients.algebra, self.cell.coefficients.numbers
        with self.cell.coefficients.simplifying(expr * limit):
            found, wanted = (algebra.convert(substitute(e, numbers)) for e in (expr, limit))
            return all(
                found.factors.get(factor, 0) > 0
                for factor in algebra.vanishing_factors(wanted)
                if any(jet in leaves(algebra.generators[i]) for i in factor.variables())
            )
        return False


def _pde_of(cell: Cell) -> _LimitSolutions | None:
    """The solutions of the limits, if those are PDEs and the same for all shapes of mesh."""
    solutions = _LimitSolutions(cell)
    changes = (partial(limit, symbol) for limit in cell.limits for symbol in cell.shape)
    return solutions if solutions.is_pde and all(map(solutions.makes_zero, changes)) else None


@lru_cache(maxsize=_REMEMBERED)
def _order(equations: Equations, unknowns: tuple[str, ...], numbers: Numbers) -> int | None:
    with within_reach():
        if (solutions := _pde_of(cell := Cell(equations, unknowns, numbers))) is None:
            return None
        orders = [
            order for order, term in cell.errors(_HIGHEST_ORDER) if not solutions.makes_zero(term)
        ]
    return int(min(orders, default=_HIGHEST_ORDER)) or None


def order_of(equations: Equations, unknowns: Sequence[str], values: Values) -> int | None:
    """1, or 2 for 2 or more. None if the equations do not tend to PDEs at the first order."""
    return _order(tuple(equations), tuple(unknowns), exact_numbers(values))


@lru_cache(maxsize=_REMEMBERED)
def _tends_to_pde(equations: Equations, unknowns: tuple[str, ...], numbers: Numbers) -> bool:
    try:
        return _pde_of(Cell(equations, unknowns, numbers)) is not None
    except UndecidedError:
        return False


def tends_to_pde(equations: Equations, unknowns: Sequence[str], values: Values) -> bool:
    """Whether the equations were shown to tend to PDEs that are the same on all meshes.

    What holds for generic parameters is remembered, and taken to hold for all that are not zero.
    """
    scheme = tuple(equations), tuple(unknowns)
    zeros = exact_numbers({n: v for n, v in values.items() if isinstance(v, float) and not v})
    return _tends_to_pde(*scheme, zeros) or _tends_to_pde(*scheme, exact_numbers(values))


def has_no_branch(
    equations: Equations, unknowns: Sequence[str], *, about_product: bool | Sequence[str]
) -> bool:
    """Whether the PDEs have a singular Jacobian in the mixed derivatives at Newton's first guess.

    That is (log w)_xy = 0 for the unknowns in `about_product`, or for all, and else w_xy = 0.
    """
    products = (
        (unknowns if about_product else ()) if isinstance(about_product, bool) else about_product
    )
    guesses = {}
    for name in unknowns:
        u, u_x, u_y, u_xy = cell_jets(name)
        guesses[u_xy] = u_x * u_y / u if name in products else sympy.S.Zero
    try:
        cell = Cell(equations, unknowns, ())
        jacobian = determinant([[partial(limit, jet) for jet in guesses] for limit in cell.limits])
    except UndecidedError:
        return False
    is_zero = cell.coefficients.is_zero
    return not is_zero(jacobian) and is_zero(substitute(jacobian, guesses))
