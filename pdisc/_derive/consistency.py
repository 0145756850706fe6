"""Whether a scheme tends to the differential equations, and at what order."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.arithmetic import FINE, Singular
from pdisc._algebra.calculus import symbols_in
from pdisc._algebra.numbers import Point
from pdisc._formula.equations import Equations
from pdisc._formula.orders import Orders, orders_up_to
from pdisc._formula.printing import brief, equation
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc.theory._charts.nodes import MeshChart
from pdisc.theory._charts.types import Accuracy
from pdisc.theory._checks.invariance import same_solutions
from pdisc.theory._checks.limits import Expansion
from pdisc.theory._checks.sampling import Draws, Sample, samples, trials
from pdisc.theory._checks.verdict import Verdict

from .local_solution import LocalSolutions

_POINTS, _ATTEMPTS = 2, 40  # that are needed, and that are tried
_FINEST_ORDER = 4  # the largest denominator in an order, which a root can make a fraction
_SHRINKING = 100
# At these sizes of the mesh, the leading term of the error is all that shows.
_SIZES = (Fraction(1, 10**10), Fraction(1, _SHRINKING * 10**10))


def check_consistency(
    chart: MeshChart, scheme: Sequence[Expr], equations: Equations, positive: Sequence[Expr] = ()
) -> Verdict:
    """Check that the leading terms of a scheme's series have the solutions of the equations."""
    expansion, graph = Expansion(chart), chart.graph
    for fact in positive:
        expansion.algebra.assume_positive(fact)
    leading = [next(expansion.terms(expr), (0, sympy.S.Zero))[1] for expr in scheme]
    for symbol in symbols_in(*leading):
        graph.leaf_from_user(Symbol(symbol.name))  # so that it knows each jet
    limit = [equation(term) for term in leading]
    if not any(equations.jets(term) for term in leading):
        raise InputError(
            f"the scheme comes out as {brief(limit)}, since the cross-section fixes every value "
            "in it: the discretized group leaves no joint invariant on this stencil. Take a "
            "smaller group, a wider naive= or a mesh with more equations."
        )
    if not same_solutions(graph, leading, equations.exprs):
        raise InputError(
            f"the scheme tends to {brief(limit)}, which is not the differential equation. "
            "Give another naive= or cross_section=."
        )
    return Verdict(True, "the scheme tends to the equation", "a series expansion")


def measured_order(
    solutions: LocalSolutions, scheme: Sequence[Expr], given: Mapping[Symbol, Fraction], most: int
) -> tuple[Accuracy, Verdict]:
    """Return the order of the local truncation error, or `most` if it is at least that.

    It is the rate at which the scheme's residual on a solution falls, beside that on a function
    which is no solution, as a random smooth mesh shrinks. On a solution it makes no difference
    about which point one expands, so this is the order about the centre of the stencil.
    """

    def trial(sample: Sample) -> Accuracy:
        def residuals(jet: Point, depth: int, size: Fraction) -> list[float]:
            place = functools.cache(functools.partial(_smooth_mesh, solutions.chart, sample, size))
            point = solutions.on_mesh(jet, solutions.order + depth + 1, place)
            return [float(FINE.context.log(abs(point(expr)), _SHRINKING)) for expr in scheme]

        start = _start(sample, given)
        anything = Point(FINE, lambda symbol: FINE.number(start(symbol)))
        scales = [residuals(anything, 0, size) for size in _SIZES]
        if not all(map(math.isfinite, scales[0] + scales[1])):
            raise Singular
        # A polynomial that solves the equations to this depth shows errors of one order more.
        for depth in range(1, most):
            jet = solutions.solve(start, depth)
            errors = [residuals(jet, depth, size) for size in _SIZES]
            if (order := min(map(_rate, *scales, *errors))) < depth + 1:
                return order
        return most

    try:
        order = min(trials(trial, itertools.islice(samples(Draws()), _ATTEMPTS), _POINTS))
    except UndecidedError:
        claim = "the order is taken to be 1, as no solution was found to measure it on"
        return 1, Verdict(True, claim, "the consistency alone")
    claim = f"the order on solutions is {f'at least {most}' if order == most else order}"
    return order, Verdict(
        True, claim, f"residuals on shrinking meshes, in {FINE} at {_POINTS} random points"
    )


def holds_on_even_mesh(
    solutions: LocalSolutions, scheme: Sequence[Expr], given: Mapping[Symbol, Fraction]
) -> bool:
    """Tell whether a scheme is finite on an even mesh, where a frame that uses a bend is not."""
    mesh = solutions.chart.mesh

    def place(name: str, offsets: Orders) -> Fraction:
        return _SIZES[0] * offsets[mesh.own_axis(name)]

    for sample in itertools.islice(samples(Draws()), _ATTEMPTS):
        start = _start(sample, given)
        with contextlib.suppress(Singular, ZeroDivisionError):
            point = solutions.on_mesh(solutions.solve(start, 0), solutions.order, place)
            return all(FINE.context.isfinite(point(expr)) for expr in scheme)
    return False


def _start(sample: Sample, given: Mapping[Symbol, Fraction]) -> Callable[[Symbol], Fraction]:
    return lambda symbol: given.get(symbol, sample.value(symbol, False))


def _rate(scale: float, next_scale: float, error: float, next_error: float) -> Accuracy:
    """Return the order from the logarithms of residuals. An error lost in rounding has any."""
    if error - scale < math.log(FINE.noise, _SHRINKING):
        return math.inf
    rate = Fraction((error - scale) - (next_error - next_scale)).limit_denominator(_FINEST_ORDER)
    return int(rate) if rate.denominator == 1 else rate


def _smooth_mesh(
    chart: MeshChart, sample: Sample, size: Fraction, name: str, offsets: Orders
) -> Fraction:
    """Place the nodes by a random cubic in the indices, which rises along the variable's own."""
    total = size * offsets[chart.mesh.own_axis(name)]
    for orders in orders_up_to(3, len(offsets))[1:]:
        coefficient = sample.unit((name, orders))
        if monomial := math.prod(map(pow, offsets, orders)):
            total += coefficient * monomial * size ** sum(orders) / 4
    return total
