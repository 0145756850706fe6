"""Undoes a family of transformations, by the elimination that solves for frames."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction

from sympy import Abs, Expr, Symbol

from pdisc._algebra.arithmetic import COARSE, Singular
from pdisc._algebra.normal_form import NormalForm, NotReal
from pdisc._algebra.numbers import Point
from pdisc._formula.printing import text
from pdisc._formula.symbolic import names, substitute
from pdisc._runtime.errors import InputError
from pdisc._runtime.time_limit import bounded
from pdisc.theory._charts.chart import Chart

from .elimination import Elimination

_DEPTH = 4  # of functions inside functions that are undone


@bounded
def undone(
    chart: Chart, images: Mapping[Symbol, Expr], offsets: Collection[Symbol]
) -> dict[Symbol, Expr]:
    """Return the inverse in the variables of `images`, which are the identity at zero `offsets`.

    `chart` is that of their group. The branch through the identity is told at a point near it.
    """
    targets = {variable: Symbol(f"<new {variable}>") for variable in images}
    back = {target: variable for variable, target in targets.items()}
    for power in (1, 2):  # squaring removes a root that stands beside its variable
        equations = {v: image**power - targets[v] ** power for v, image in images.items()}
        for solution in _solutions(chart, equations):
            inverse = {variable: substitute(solution[variable], back) for variable in images}
            if power == 2:  # the inverse is smooth, so the root of a square is no absolute value
                inverse = {v: expr.replace(Abs, lambda z: z) for v, expr in inverse.items()}
            if _undoes(inverse, images, offsets):
                return inverse
    raise InputError(f"No formula was found that undoes {text(dict(images))}.")


def _solutions(chart: Chart, equations: Mapping[Symbol, Expr]) -> Iterator[dict[Symbol, Expr]]:
    """Near the identity each image holds its own variable, so it can be solved for that."""
    if not equations:
        yield {}
        return
    variable = min(equations, key=lambda v: len(names(equations[v]) & equations.keys()))
    for _, root in Elimination(chart, linear=True).roots_of(equations[variable], variable, _DEPTH):
        rest = {v: substitute(e, {variable: root}) for v, e in equations.items() if v != variable}
        for others in _solutions(chart, rest):
            try:
                yield others | {variable: NormalForm().tidy(substitute(root, others))}
            except (ZeroDivisionError, NotReal):
                continue


def _undoes(
    inverse: Mapping[Symbol, Expr], images: Mapping[Symbol, Expr], offsets: Collection[Symbol]
) -> bool:
    symbols = sorted({s for expr in images.values() for s in names(expr)}, key=str)
    near = {
        symbol: COARSE.number(Fraction(3 + k, 7 + k) / (100 if symbol in offsets else 1))
        for k, symbol in enumerate(symbols)
    }
    at_identity = near | dict.fromkeys(offsets, COARSE.context.zero)
    try:
        for start in (near, at_identity):
            forth = Point(COARSE, start.__getitem__)
            moved = start | {variable: forth(image) for variable, image in images.items()}
            back = Point(COARSE, moved.__getitem__)
            if any(abs(back(expr) - start[v]) > COARSE.noise for v, expr in inverse.items()):
                return False
    except Singular:
        return False
    return True
