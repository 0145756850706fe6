"""The laws of a group action, and freeness, decided by ranks at random points.

An action is closed under composition when two transformations in turn reach no more than one does.
The pairs include the single ones, so that is a comparison of two dimensions, and needs no solving.
"""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from sympy import Expr, Symbol

from pdisc._algebra.arithmetic import COARSE, EXACT, MODULAR, Arithmetic, Number, Singular
from pdisc._algebra.calculus import is_rational, symbols_in
from pdisc._algebra.normal_form import NotReal
from pdisc._algebra.numbers import (
    Dual,
    Point,
    Span,
    gradient,
    has_residues,
    shown,
    without_gradient,
)
from pdisc._formula.printing import text
from pdisc._runtime.errors import UndecidedError
from pdisc.theory._charts.chart import Chart, remembered
from pdisc.theory._charts.conjugated import ConjugatedChart

from .sampling import (
    NEAR,
    VERY_NEAR,
    Draws,
    RandomElement,
    Sample,
    differs,
    method,
    samples,
    trials,
    working,
)
from .verdict import IDENTITY, Counterexample, Verdict

POINTS = 3  # a rank can only fall at a special point, and these have six random digits a value


def check_identity(chart: Chart, draws: Draws) -> Verdict:
    claim, exact = "the identity moves no point", chart.is_exact
    coordinates = chart.probe_coordinates()
    images = {c: chart.at_identity(chart.image(c)) for c in coordinates}

    def trial(sample: Sample) -> Counterexample | None:
        def pair(c: Symbol, arithmetic: Arithmetic) -> tuple[Number, Number]:
            point = sample.point(chart, arithmetic)
            return point(c), point(images[c])

        for c in coordinates:
            if differs(functools.partial(pair, c), exact):
                point = sample.point(chart, working(exact))
                moves = {"before": shown(point(c)), "after": shown(point(images[c]))}
                return {"formula": chart.to_user(c), **chart.describe(point, images[c]), **moves}
        return None

    for failure in trials(trial, samples(draws), POINTS):
        if failure:
            return Verdict(False, claim, f"{working(exact)} at a counterexample", failure)
    try:
        proved = not any(chart.algebra().convert(image - c) for c, image in images.items())
    except (UndecidedError, NotReal):
        proved = False
    return Verdict(True, claim, IDENTITY if proved else method(exact, POINTS))


def sheet(chart: Chart, sample: Sample, base: Point, number: int, shared: set[str]) -> Point:
    """Return other data that agree with `base` in the `shared` variables."""
    other = sample.point(chart, base.arithmetic, number)

    def source(symbol: Symbol) -> Number:
        varies = chart.is_coordinate(symbol) and chart.variable_of(symbol) not in shared
        return other(symbol) if varies else base(symbol)

    return Point(base.arithmetic, source)


def arguments(chart: Chart, coordinates: Sequence[Symbol]) -> dict[str, set[str]]:
    """Return, for each function, the variables that say where it is read."""
    read: dict[str, set[str]] = {name: set() for name in chart.definition.functions}
    for symbol in chart.parameters_in(*map(chart.image, coordinates)):
        if (parameter := chart.parameters[symbol]).at:
            read[parameter.name].update(map(chart.variable_of, symbols_in(*parameter.place)))
    return read


def _sharing(chart: Chart, coordinates: Sequence[Symbol]) -> list[set[str]]:
    """Plan enough sets of data that one transformation cannot fit them all by accident."""
    definition, read = chart.definition, arguments(chart, coordinates)
    plan = [set().union(*read.values())] * len(read)
    plan += [read[name] for name in read if read[name] != plan[0]]
    if definition.constants:
        plan += [set()] * (1 + len(definition.constants) // len(coordinates))
    return plan


def _sheets(
    chart: Chart, sample: Sample, arithmetic: Arithmetic, plan: Sequence[set[str]]
) -> list[Point]:
    base = sample.point(chart, arithmetic)
    return [base, *(sheet(chart, sample, base, n, shared) for n, shared in enumerate(plan, 1))]


def _distance(chart: Chart) -> Fraction:
    return NEAR if chart.is_exact else NEAR**3


def ranking_arithmetic(exact: bool) -> Arithmetic:
    """Ranks need no sizes or signs, so for rational formulas residues will do, and are quick."""
    return MODULAR if exact else COARSE


def check_closure(chart: Chart, draws: Draws) -> Verdict:
    claim, coordinates = "the action is closed under composition", chart.probe_coordinates()
    plan = _sharing(chart, coordinates)

    def trial(arithmetic: Arithmetic, sample: Sample) -> tuple[int, int, Counterexample]:
        first, second = (sample.element(label, _distance(chart), True) for label in "gh")
        one, two = Span(arithmetic), Span(arithmetic)
        witness: Counterexample = {}
        for point in _sheets(chart, sample, arithmetic, plan):
            once = first.move(chart, point)
            twice = second.move(chart, once)
            for c in coordinates:
                one.add(gradient(once(c)))
                two.add(gradient(twice(c)))
                if len(two) > len(one) and not witness and arithmetic is not MODULAR:
                    witness = {
                        **chart.describe(first.at(chart, point), *images),
                        "then": chart.describe(second.at(chart, once), *images)["element"],
                        "reason": f"no one element gives the same {text(chart.to_user(c))} along "
                        "with the other coordinates, for all data",
                    }
                if witness and arithmetic is EXACT:  # which is asked for nothing more
                    return len(one), len(two), witness
        return len(one), len(two), witness

    def ranks(arithmetic: Arithmetic, count: int) -> list[tuple[int, int, Counterexample]]:
        return list(trials(functools.partial(trial, arithmetic), samples(draws), count))

    images = list(map(chart.image, coordinates))
    parameters = chart.parameters_in(*images)
    places = [place for symbol in parameters for place in chart.parameters[symbol].place]
    formulas = [*images, *places, *map(chart.identity, parameters)]
    constants = [symbol for symbol in parameters if not chart.parameters[symbol].at]
    arithmetic = ranking_arithmetic(chart.is_exact or has_residues(*formulas, free=constants))
    results = ranks(arithmetic, POINTS)
    single, (_, double, witness) = max(r[0] for r in results), max(results, key=lambda r: r[1])
    how = f"ranks in {arithmetic} at {POINTS} random points"
    if double <= single:
        return Verdict(True, claim, how)
    witness = (
        witness or ranks(working(chart.is_exact), 1)[0][2]
    )  # residues would tell the reader nothing
    dimensions = {"dimensions": f"one element reaches {single}, and two in turn reach {double}"}
    return Verdict(False, claim, how, {**witness, **dimensions})


@remembered
def closure(chart: Chart) -> Verdict:
    """Check closure once, with the default draws."""
    if isinstance(chart, ConjugatedChart) and (kernel := closure(chart.kernel)):
        how = f"conjugation of its kernel, which is closed by {kernel.method}"
        return Verdict(True, kernel.claim, how)
    return check_closure(chart, Draws())


@dataclass
class _Adjustable(RandomElement):
    shifts: dict[Hashable, Number] = field(default_factory=dict)

    def shift(self, key: Hashable, arithmetic: Arithmetic) -> Number:
        return self.shifts.get(key, 0)


def check_inverse(chart: Chart, draws: Draws) -> Verdict:
    """Find the element that undoes a random one, by Newton's method with a frozen Jacobian."""
    claim, coordinates = "each transformation has an inverse", chart.probe_coordinates()
    plan = _sharing(chart, coordinates)

    def trial(sample: Sample) -> Counterexample | None:
        points = _sheets(chart, sample, COARSE, plan)
        element = sample.element("g", VERY_NEAR * NEAR**6)
        images = [element.move(chart, point) for point in points]
        inverse = _Adjustable(sample, "h", Fraction(0), True)

        def errors() -> list[Number]:
            back = [inverse.move(chart, image) for image in images]
            return [
                Dual(without_gradient(b(c)) - point(c), gradient(b(c)))
                for b, point in zip(back, points, strict=True)
                for c in coordinates
            ]

        current, span = errors(), Span(COARSE)
        # At this distance a failure of closure makes rows look independent, so ask for more.
        span.noise = COARSE.context.mpf(10) ** -9
        rows = {pivot: i for i, e in enumerate(current) if (pivot := span.add(e.gradient))}
        matrix = [[current[i].gradient.get(key, 0) for key in rows] for i in rows.values()]
        solver = COARSE.context.matrix(matrix) ** -1 if rows else None
        inverse.dual = False
        for _ in range(20):
            residual = [current[i].value for i in rows.values()]
            if max(map(abs, residual), default=0) < COARSE.noise / 10**35:
                break
            for key, step in zip(rows, solver * COARSE.context.matrix(residual), strict=True):
                inverse.shifts[key] = inverse.shifts.get(key, 0) - step
            current = errors()
        else:
            raise Singular
        worst = max(range(len(current)), key=lambda i: abs(current[i].value))
        if abs(current[worst].value) < COARSE.noise / 10**20:
            return None
        c, point = coordinates[worst % len(coordinates)], points[worst // len(coordinates)]
        return {
            **chart.describe(element.at(chart, point), chart.image(c)),
            "reason": f"the element that restores other coordinates misses {chart.to_user(c)}",
            "by": shown(current[worst].value),
        }

    if closure(chart):
        return Verdict(True, claim, f"closure, which rests on {closure(chart).method}")
    failures = list(trials(trial, samples(Draws(draws.seed)), POINTS))
    if any(failures) and not all(failures):
        raise UndecidedError("An inverse was found at some random points and not at others.")
    return Verdict(
        not failures[0], claim, f"Newton's method in {method(False, POINTS)}", failures[0]
    )


def at_identity(chart: Chart, point: Point) -> Point:
    """Return the point at the identity, with gradients in the group's parameters."""

    def source(symbol: Symbol) -> Number:
        if symbol not in chart.parameters:
            return point(symbol)
        return Dual(point(chart.identity(symbol)), {symbol: point.arithmetic.number(Fraction(1))})

    return Point(point.arithmetic, source)


def orbit(chart: Chart, coordinates: Sequence[Symbol], point: Point) -> Span:
    lifted = at_identity(chart, point)
    return Span(point.arithmetic, (gradient(lifted(chart.transform(c))) for c in coordinates))


def orbit_dimension(chart: Chart, coordinates: Sequence[Symbol], draws: Draws) -> int:
    def trial(sample: Sample) -> int:
        point = sample.point(chart, ranking_arithmetic(chart.is_exact))
        return len(orbit(chart, coordinates, point))

    return max(trials(trial, samples(draws), POINTS))


def independent_indices(chart: Chart, exprs: Sequence[Expr]) -> list[int]:
    """Return the places of the functions that do not follow from the earlier ones."""
    arithmetic = ranking_arithmetic(is_rational(*exprs))
    one = arithmetic.number(Fraction(1))

    def trial(sample: Sample) -> list[int]:
        point, span = sample.point(chart, arithmetic), Span(arithmetic)
        dual = Point(
            arithmetic, lambda s: Dual(point(s), {s: one} if chart.is_coordinate(s) else {})
        )
        return [i for i, expr in enumerate(exprs) if span.add(gradient(dual(expr))) is not None]

    return max(trials(trial, samples(Draws()), 2), key=len)


def isotropy(chart: Chart, order: int, point: Point) -> list[dict[Expr, Expr]]:
    """Return a basis of the changes of the parameters that leave the jet where it is."""
    span, lifted = orbit(chart, chart.coordinates(order), point), at_identity(chart, point)
    read = {
        label: gradient(lifted(value)) for label, value in chart.acting_parameters(order).items()
    }
    free = {key: None for row in read.values() for key in row if key not in span.rows}
    free.update({key: None for row in span.rows.values() for key in row})
    basis, seen = [], Span(point.arithmetic)
    one = point.arithmetic.number(Fraction(1))
    for key in free:
        direction = span.null_vector(key)
        change: dict[Hashable, Number] = {
            label: sum((entry * direction.get(k, 0) for k, entry in row.items()), 0 * one)
            for label, row in read.items()
        }
        if seen.add(change) is not None:
            basis.append({k: shown(v) for k, v in change.items() if abs(v) > seen.noise})
    return basis


def check_freeness(chart: Chart, order: int, draws: Draws) -> Verdict:
    claim, exact = f"the action is locally free at order {order}", chart.is_exact

    def trial(sample: Sample) -> tuple[list[dict[Expr, Expr]], Point]:
        point = sample.point(chart, working(exact))
        return isotropy(chart, order, point), point

    results = []
    for basis, point in trials(trial, samples(draws), POINTS):
        if not basis:
            return Verdict(True, claim, f"a full rank in {method(exact, 1)}")
        results.append((basis, point))
    basis, point = min(results, key=lambda result: len(result[0]))
    witness = {**chart.describe(point, *chart.coordinates(order)), "isotropy": basis}
    return Verdict(False, claim, f"ranks in {method(exact, POINTS)}", witness)
