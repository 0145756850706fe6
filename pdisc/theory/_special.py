"""The values of an equation's parameters at which it has more symmetries than in general.

The completion divides by coefficients, and so assumes that they are not zero. Each value at which
one of them is zero is a candidate. The finder runs again there, and that gives further candidates.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Iterator

import sympy
from sympy import Expr, Symbol

from pdisc._formula.equations import Equations
from pdisc._formula.symbolic import substitute
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.time_limit import OutOfWork, work_limit

from ._lie.completion import LinearSystem
from ._lie.condition import SymmetryCondition
from ._lie.field.gcd import cancel, grouped
from ._lie.field.odes import roots
from ._lie.field.ratio import OutsideField, Ratio
from ._lie.field.tidying import tidied
from ._lie.field.tower import Tower, in_tower
from ._lie.finder import Algebra

Values = dict[Symbol, Expr]
Size = tuple[float, int]  # the dimension, and that of the jets, which tells infinite algebras apart

_WORK_IN_ALL, _WORK_OF_A_RUN = 3_000_000, 500_000
_COMPARED_ORDER = 4


def special_values(equations: Equations) -> tuple[dict[str, Expr], ...]:
    """Return the values that were confirmed, each with more symmetries than those that hold it."""
    found: list[tuple[Values, Size]] = []
    waiting: list[Values] = [{}] if equations.parameters else []
    with contextlib.suppress(OutOfWork), work_limit(_WORK_IN_ALL):
        for values in waiting:  # which grows, so that fewer conditions come before more
            with contextlib.suppress(InputError, UndecidedError, ArithmeticError):
                special = _at(equations, values)
                with work_limit(_WORK_OF_A_RUN if values else _WORK_IN_ALL):
                    size = in_tower(functools.partial(_size, special))
                if all(size > other for wider, other in found if _satisfies(values, wider)):
                    found.append((values, size))
                for name, value in in_tower(functools.partial(_candidates, special)):
                    _add_case(waiting, values, {name: value})
            if not found:
                break  # there is nothing to compare with
    return tuple({k.name: values[k] for k in sorted(values, key=str)} for values, _ in found[1:])


def _add_case(cases: list[Values], values: Values, more: Values) -> None:
    """List some values together with one more, unless that case is there already."""
    with contextlib.suppress(ZeroDivisionError):
        new = {**{name: tidied(_put(value, more)) for name, value in values.items()}, **more}
        if not any(len(case) == len(new) and _satisfies(new, case) for case in cases):
            cases.append(new)


def _put(expr: Expr, values: Values) -> Expr:
    if (result := substitute(expr, values)).has(sympy.zoo, sympy.nan):
        raise ZeroDivisionError
    return result


def _satisfies(values: Values, conditions: Values) -> bool:
    try:
        return all(tidied(_put(name - value, values)) == 0 for name, value in conditions.items())
    except ZeroDivisionError:
        return False


def _at(equations: Equations, values: Values) -> Equations:
    exprs = tuple(_put(expr, values) for expr in equations.exprs)
    left = tuple(name for name in equations.parameters if Symbol(name) not in values)
    return dataclasses.replace(equations, exprs=exprs, parameters=left)


def _size(equations: Equations, tower: Tower) -> Size:
    algebra = Algebra(SymmetryCondition(tower, equations, every_factor=False))
    return algebra.dimension, algebra.jet_dimension(_COMPARED_ORDER)


def _candidates(equations: Equations, tower: Tower) -> list[tuple[Symbol, Expr]]:
    """Return each parameter and value for which a divisor is zero, the simplest first."""
    if not equations.parameters:
        return []
    condition, divisors = SymmetryCondition(tower, equations, every_factor=False), list[Ratio]()
    with contextlib.suppress(OutOfWork), work_limit(_WORK_OF_A_RUN):
        LinearSystem(condition.space, condition.determining, divisors)
    varying = tower.depending_on([*condition.space.along, *condition.space.jets])
    parameters = [tower.symbol(Symbol(name)) for name in equations.parameters]
    found: set[tuple[Symbol, Expr]] = set()
    for top in dict.fromkeys(divisor.top for divisor in divisors):
        # To be zero at all points, it needs a factor that is free of the variables.
        constant = functools.reduce(lambda a, b: cancel(a, b)[0], grouped(top, varying).values())
        for factor in tower.factors(constant)[1]:
            found.update(_zeros(tower, tower.whole(factor), parameters))
    return sorted(found, key=lambda pair: (pair[0].name, len(str(pair[1])), str(pair[1])))


def _zeros(tower: Tower, factor: Ratio, parameters: list[int]) -> Iterator[tuple[Symbol, Expr]]:
    """Solve a factor for the parameter that is easiest, as far as its real roots can be written."""
    held = factor.variables()
    buried = tower.symbols_in(*(tower[index] for index in held if index not in parameters))

    def difficulty(parameter: int) -> tuple[int, bool]:
        parts = factor.top.coefficients(parameter)
        return max(parts), bool(parts[max(parts)].variables())

    if choices := [p for p in parameters if p in held and p not in buried]:
        chosen = min(choices, key=difficulty)
        with contextlib.suppress(OutsideField):
            for real, imaginary, _ in roots(tower, factor, chosen):
                if not imaginary:
                    yield tower.members[chosen].expr, tower.write(real)
