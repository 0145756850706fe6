"""Whether a function, or the solutions of some equations, stay as they are under an action.

"False" needs a counterexample. "True" needs an identity, or agreement at random points on every
branch of the formulas, and its method says which. Anything else is undecided.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef

from pdisc._algebra.arbitrary import derivative_orders
from pdisc._algebra.arithmetic import COARSE, DIGITS, Arithmetic, Number, Singular
from pdisc._algebra.branches import patterns, switches
from pdisc._algebra.calculus import irrational_parts, is_rational, parts, symbols_in
from pdisc._algebra.field import single
from pdisc._algebra.normal_form import SMALL_BUDGET, NotReal
from pdisc._algebra.numbers import Dual, Point, Span, gradient, shown, stand_in
from pdisc._algebra.polynomial import TooLarge
from pdisc._formula.printing import brief, equation
from pdisc._formula.symbolic import euler_hint
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.time_limit import work_limit
from pdisc.theory._charts.chart import Chart
from pdisc.theory._charts.jets import JetChart

from .completion import Completion, rankings
from .sampling import NEAR, VERY_NEAR, Draws, Sample, differs, method, samples, trials, working
from .solution_sets import Component, components, vanishing_factors
from .verdict import IDENTITY, Counterexample, Verdict

# A few points refute most false claims sooner than a search for an identity fails.
_BEFORE_PROOF, _EXACT_POINTS, _ROUNDED_POINTS = 2, 12, 28
_SAMPLES_PER_PIECE = 28  # four rounds of the ranges that samples take
_CLOSE = sympy.Rational(VERY_NEAR**2)  # to a switch: far less than any element moves it
_POINTS_AT_A_SWITCH = 8  # on each side; a random element moves half of them across
_IMPLICIT_ATTEMPTS = 150  # each is a run of Newton's method
_COMPLETING = 2_000_000  # units of work, for each ranking

Images: TypeAlias = dict[Expr, Expr]  # formulas, each with its transform
Finding: TypeAlias = tuple[Counterexample | None, str]  # with the method


@dataclass(frozen=True)
class _Question:
    """Whether each formula equals its image on a component. With `zero`, the formulas vanish."""

    chart: Chart
    component: Component
    images: Images
    zero: bool
    draws: Draws

    @functools.cached_property
    def exact(self) -> bool:
        rational = is_rational(*self.images, *self.images.values(), *self.component.solved.values())
        return self.chart.is_exact and self.component.implicit is None and rational

    def decide(self) -> Finding:
        implicit = self.component.implicit is not None
        if implicit and self._is_identity():  # here points are dear, and may not be found at all
            return None, IDENTITY
        total = _EXACT_POINTS if self.exact else _ROUNDED_POINTS
        refuted = f"{working(self.exact)} at a counterexample"
        drawn = samples(self.draws, simple=1, wide=True)
        source = itertools.islice(drawn, _IMPLICIT_ATTEMPTS if implicit else None)
        trial = functools.partial(self._failure, self.component)
        for count, failure in enumerate(trials(trial, source, total), 1):
            if failure is not None:
                return failure, refuted
            if count == _BEFORE_PROOF and not implicit and self._is_identity():
                return None, IDENTITY
        if not self.exact:
            if failure := self._failure_on_another_branch():
                return failure, refuted
            self._require_that_points_suffice()
        return None, method(self.exact, total)

    def _require_that_points_suffice(self) -> None:
        numbers = (p for p in parts([*self.images, *self.images.values()]) if p.is_Rational)
        if any(max(abs(n.p), n.q) > 10 ** (DIGITS // 3) for n in numbers):
            raise UndecidedError(
                "A number in the formula is so long that rounding could hide a change."
            )
        if not self.component.is_one_branch(self.chart):
            implicit = self.chart.to_user(self.component.apply(self.component.implicit))
            raise UndecidedError(
                f"The claim holds at the roots of {brief(equation(implicit))} that were found, but "
                "there may be others. Solve that equation for one of its variables."
            )

    def _failure(self, component: Component, sample: Sample) -> Counterexample | None:
        """Return a counterexample if some formula changes at this sample."""
        chart, arithmetic = self.chart, working(self.exact)
        source = functools.cache(functools.partial(component.point, chart, sample))

        @functools.cache
        def lifted(arithmetic: Arithmetic, distance: Fraction) -> Point:
            return sample.element("g", distance).at(chart, source(arithmetic))

        def pair(expr: Expr, distance: Fraction, arithmetic: Arithmetic) -> tuple[Number, Number]:
            return source(arithmetic)(expr), lifted(arithmetic, distance)(self.images[expr])

        # A root changes branch far from the identity, so only a change that stays near it counts.
        distances = [Fraction(1)] if self.exact else [NEAR, VERY_NEAR]
        for expr, image in self.images.items():
            if all(differs(functools.partial(pair, expr, d), self.exact) for d in distances):
                before, after = pair(expr, distances[0], arithmetic)
                return {
                    "formula": chart.to_user(expr),
                    **chart.describe(lifted(arithmetic, distances[0]), expr, image),
                    **_functions_tried(expr),
                    "before": shown(before if abs(before) > arithmetic.noise else 0),
                    "after": shown(after),
                }
        return None

    def _is_identity(self, facts: Sequence[Expr] = ()) -> bool:
        """Look for an identity, where the `facts` are positive."""
        algebra, apply = self.chart.algebra(near=True, budget=SMALL_BUDGET), self.component.apply
        with contextlib.suppress(TooLarge, ZeroDivisionError, NotReal):
            try:
                for fact in facts:
                    algebra.assume_positive(fact)
                for part in irrational_parts(*map(apply, self.images)) if facts else ():
                    algebra.convert(part)
            except NotReal:
                return True  # no point of the domain has these signs
            for expr, transformed in self.images.items():
                change = algebra.convert(apply(transformed))
                if not self.zero:
                    change = algebra.add([change, algebra.convert(expr).times(-1)], split=False)
                if not self.component.makes_zero(algebra, change):
                    return False
            return True
        return False

    def _failure_on_another_branch(self) -> Counterexample | None:
        """Try both sides of each switch. Every combination of sides must be met, or proved."""
        chart, component = self.chart, self.component
        found = irrational_parts(*map(component.apply, [*self.images, *self.images.values()]))
        unmoved = [part for part in found if not chart.parameters_in(part)]
        edges = switches(chart.algebra(parameters=False), unmoved)
        unmet = set(patterns(len(edges))) if edges else set()
        # On a mesh, a frame's absolute values stand for signs that the mesh is taken to keep.
        has_jumps = any(part.func.__name__ in ("sign", "heaviside") for part in unmoved)
        for edge in edges if has_jumps or isinstance(chart, JetChart) else ():
            if failure := self._failure_at_a_switch(edge, has_jumps):
                return failure

        def search(on_edges: Sequence[Expr]) -> Counterexample | None:
            """Visit new branches, at points where these formulas are 1/2."""
            pieces = []
            with contextlib.suppress(UndecidedError, NotReal, ZeroDivisionError):
                pieces = components(chart, [edge - sympy.S.Half for edge in on_edges], component)
            drawn = itertools.islice(samples(self.draws, wide=True), _SAMPLES_PER_PIECE)
            for sample, piece in itertools.product(drawn, pieces):
                with contextlib.suppress(Singular, ZeroDivisionError):
                    point = piece.point(chart, sample, working(False))
                    if (signs := tuple(1 if point(edge) > 0 else -1 for edge in edges)) in unmet:
                        if failure := self._failure(piece, sample):
                            return failure
                        unmet.remove(signs)
                if not unmet:
                    break
            return None

        doubts = []
        for on_edges in [[], *([sign * edge] for edge in edges for sign in (1, -1))]:
            if unmet and (failure := search(on_edges)):
                return failure
        for signs in sorted(unmet):
            facts = [sign * edge for sign, edge in zip(signs, edges, strict=True)]
            if signs in unmet and not self._is_identity(facts):
                if failure := search(facts):
                    return failure
                if signs in unmet:
                    doubts.append(facts)
        if doubts:
            where = ", ".join(f"{brief(chart.to_user(fact))} > 0" for fact in doubts[0])
            raise UndecidedError(f"Neither a proof nor a point was found for the case {where}.")
        return None

    def _failure_at_a_switch(self, edge: Expr, required: bool) -> Counterexample | None:
        """Try points so close to a switch that an element which moves it takes them across."""
        if not any(map(self.chart.is_coordinate, symbols_in(edge))):
            return None
        met = 0
        for side in (_CLOSE, -_CLOSE):
            with contextlib.suppress(UndecidedError, NotReal, ZeroDivisionError):
                for piece in components(self.chart, [edge - side], self.component):
                    drawn = itertools.islice(samples(self.draws), _SAMPLES_PER_PIECE)
                    trial = functools.partial(self._failure, piece)
                    for failure in trials(trial, drawn, _POINTS_AT_A_SWITCH):
                        if failure:
                            return failure
                        met += 1
        if required and not met:
            raise UndecidedError(
                f"No point was found at the switch {brief(self.chart.to_user(edge))} = 0."
            )
        return None

    def is_outside_the_domain(self) -> bool:
        """Tell whether a formula or an image divides by zero all over the component."""
        algebra = self.chart.algebra()
        try:
            for expr in (*self.images, *self.images.values()):
                algebra.convert(self.component.apply(expr))
        except (ZeroDivisionError, NotReal):
            return True
        return False


def _functions_tried(expr: Expr) -> Counterexample:
    calls = [part for part in parts([expr]) if isinstance(part, AppliedUndef)]
    tried = {}
    for name, count in sorted({(derivative_orders(call)[0], len(call.args)) for call in calls}):
        tried[sympy.Function(name)(*sympy.symbols(f"z:{count}"))] = stand_in(name, (0,) * count)
    return {"functions": tried} if tried else {}


def _decide_on_each(
    chart: Chart, pieces: Iterable[Component], images: Images, draws: Draws
) -> Finding:
    """Ask whether the images vanish on all pieces. One counterexample outweighs any doubt."""
    methods, obstacle, met = [], None, False
    for component in pieces:
        question, met = _Question(chart, component, images, True, draws), True
        try:
            failure, how = question.decide()
        except UndecidedError as error:
            obstacle = obstacle if question.is_outside_the_domain() else error
            continue
        if failure is not None:
            return failure, how
        methods.append(how)
    if not met:
        raise InputError("The equations have no solution, so there is nothing to transform.")
    if obstacle or not methods:
        raise obstacle or UndecidedError(
            "The formulas are not defined on the equations' solutions."
        )
    return None, next((how for how in methods if how != IDENTITY), IDENTITY)


def _components(chart: Chart, equations: Sequence[Expr]) -> list[Component]:
    try:
        return components(chart, chart.with_consequences(equations))
    except (ZeroDivisionError, NotReal):
        raise UndecidedError(
            "Solving the equations one after another led to a division by zero, or to a root of "
            "a negative number. Try them in another order, or solved for their highest derivatives."
        ) from None


def _decide_on_solutions(chart: Chart, images: Images, draws: Draws) -> Finding:
    """Ask whether the images vanish wherever their formulas do, all together.

    What holds on all jets that satisfy the equations holds on solutions. But a jet at which it
    fails may belong to no solution, so only the completed system can refute it.
    """
    equations = list(images)
    pieces = _components(chart, equations)
    finding = _decide_on_each(chart, pieces, images, draws)
    if finding[0] is None or not isinstance(chart, JetChart) or _is_passive(chart, equations):
        return finding
    for ranking in rankings(chart):
        try:
            with work_limit(_COMPLETING):
                cases = Completion(chart, ranking).components(
                    equations, [*images, *images.values()]
                )
                return _decide_on_each(chart, cases, images, draws)
        except UndecidedError as error:
            obstacle = error
    raise UndecidedError(
        "The claim fails at a jet that satisfies the equations, but their integrability conditions "
        f"could not be found, so that jet may belong to no solution. {obstacle}"
    )


def _is_passive(chart: JetChart, equations: Sequence[Expr]) -> bool:
    """One equation with one factor has solutions through almost all of its jets."""
    algebra = chart.algebra(parameters=False)
    factors = vanishing_factors(chart, algebra, algebra.convert(equations[0]))
    if len(equations) > 1 or len(factors) != 1 or algebra.sign(single(factors[0])):
        return False
    orders = [
        max(map(chart.order, symbols_in(e)))
        for e in (algebra.write(single(factors[0])), *equations)
    ]
    return orders[0] == orders[1] > 0


@contextlib.contextmanager
def _with_hint(hint: str) -> Iterator[None]:
    try:
        yield
    except UndecidedError as error:
        raise (UndecidedError(f"{error}{hint}") if hint else error) from None


def _verdict(claim: str, finding: Finding, hint: str) -> Verdict:
    failure, how = finding
    if failure is not None and hint:
        failure["note"] = hint.strip()
    return Verdict(failure is None, claim, how, failure)


def check_function(
    chart: Chart, expr: Expr, claim: str, draws: Draws, image: Expr | None = None
) -> Verdict:
    """Check that a formula equals its image, which may be given if the coordinates hide it."""
    images = {expr: chart.transform(expr) if image is None else image}
    with _with_hint(hint := euler_hint(expr)):
        return _verdict(claim, _Question(chart, Component(), images, False, draws).decide(), hint)


def check_same(chart: Chart, left: Expr, right: Expr, draws: Draws) -> Verdict:
    return check_function(chart, left, "the formulas agree", draws, right)


def check_equations(chart: Chart, equations: Sequence[Expr], claim: str, draws: Draws) -> Verdict:
    """Check that the transformed equations hold on the solutions of the given ones."""
    images = {expr: chart.transform(expr) for expr in equations}
    with _with_hint(hint := euler_hint(*equations)):
        return _verdict(claim, _decide_on_solutions(chart, images, draws), hint)


def _tangents_agree(chart: Chart, found: Sequence[Expr], wanted: Sequence[Expr]) -> bool:
    """Tell whether `found` leaves no more freedom than `wanted` near a solution that they share.

    By the implicit function theorem it does not, if its gradients span those of `wanted`.
    """
    piece, given = _components(chart, wanted)[0], chart.with_consequences(found)

    def trial(sample: Sample) -> bool:
        point, one = piece.point(chart, sample, COARSE), COARSE.number(Fraction(1))
        dual = Point(COARSE, lambda s: Dual(point(s), {s: one} if chart.is_coordinate(s) else {}))
        span = Span(COARSE, (gradient(dual(expr)) for expr in given))
        needed = [gradient(dual(expr)) for expr in wanted]
        return len(Span(COARSE, needed)) == len(wanted) and not any(map(span.remainder, needed))

    return next(trials(trial, itertools.islice(samples(Draws()), _SAMPLES_PER_PIECE), 1))


def same_solutions(chart: Chart, found: Sequence[Expr], wanted: Sequence[Expr]) -> bool:
    """Tell whether the formulas have all the wanted solutions, and others only from a factor."""
    if 0 in found or len(set(found)) < len(set(wanted)):
        return False
    # Each is taken for the image of the other, to ask whether it vanishes where the other does.
    if _decide_on_solutions(chart, dict(zip(wanted, found, strict=True)), Draws())[0] is not None:
        return False
    with contextlib.suppress(UndecidedError):
        if _tangents_agree(chart, found, wanted):
            return True
    images, obstacle = dict(zip(found, wanted, strict=True)), None
    # A frame may bring a factor of its own, whose zeros are no solutions. So one piece is enough.
    for piece in sorted(_components(chart, found), key=lambda piece: piece.implicit is not None):
        try:
            if _Question(chart, piece, images, True, Draws()).decide()[0] is None:
                return True
        except UndecidedError as error:
            obstacle = error
    if obstacle:
        raise obstacle
    return False
