"""From a naive scheme to an invariant one: try frames in turn, and check what each gives."""

from __future__ import annotations

import contextlib
import copy
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from sympy import Expr, Symbol

from pdisc._algebra.calculus import symbols_in
from pdisc._algebra.normal_form import NotReal
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.time_limit import OutOfWork, work_limit
from pdisc.theory._charts.types import Accuracy, Formulas
from pdisc.theory._checks.invariance import check_equations, check_function
from pdisc.theory._checks.sampling import Draws
from pdisc.theory._checks.verdict import Verdict
from pdisc.theory._frames.automatic import compact_frame, mesh_first_frame, moving_frame
from pdisc.theory._frames.frame import ChartFrame
from pdisc.theory._frames.sections import depends_on_free

from .consistency import check_consistency, holds_on_even_mesh, measured_order
from .lattice import complete, is_long, lattice_frame, on_section
from .local_solution import LocalSolutions

_WORK_OF_A_FRAME = 6_000_000  # after which the next is tried, for a scheme of second order
_WORK_OF_A_MESSAGE = 200_000


@contextlib.contextmanager
def named_step(name: str) -> Iterator[None]:
    """Say in an error which step of the derivation it stopped."""
    try:
        yield
    except (InputError, UndecidedError) as error:
        kind = InputError if isinstance(error, InputError) else UndecidedError
        raise kind(f"The derivation failed at the step '{name}': {error}") from None


def require(verdict: Verdict, failure: str) -> Verdict:
    if not verdict:
        raise InputError(f"{failure}\n{verdict}")
    return verdict


class Invariantized(NamedTuple):
    """A scheme in the chart's symbols, with the verdicts on it by the titles of their steps."""

    frame: ChartFrame
    scheme: list[Expr]
    order: Accuracy
    verdicts: dict[str, Verdict]


Attempt = Callable[[], Invariantized]


def _first(attempts: Sequence[Attempt], work: float, blamed: int) -> Invariantized:
    """Return the first result. Without one, raise the error of the attempt that is `blamed`.

    If some ran out of work instead, those get all the time that is left, in turn.
    """
    errors = []
    for attempt in attempts:
        try:
            with work_limit(work):
                return attempt()
        except (InputError, UndecidedError) as error:
            errors.append(error)
    for place, attempt in enumerate(attempts):
        if isinstance(errors[place], OutOfWork) and work < math.inf:
            try:
                return attempt()
            except (InputError, UndecidedError) as error:
                errors[place] = error
    raise errors[blamed]


@dataclass
class Invariantization:
    """The search for a frame that turns the `naive` scheme into an invariant one of an `order`.

    The order is measured up to `most`, with the `given` values of the equations' parameters.
    """

    solutions: LocalSolutions
    naive: list[Expr]
    order: int
    most: int
    given: Mapping[Symbol, Fraction]

    def run(self, cross_section: Formulas | None) -> Invariantized:
        """Return what the first frame gives that passes all checks."""
        chart, naive = self.solutions.chart, self.naive

        def by_section() -> Invariantized:
            with named_step("moving frame"):
                frame = moving_frame(chart, cross_section)
            return self._by_frame(frame)

        # Fixing a step keeps the stencil small, but need not keep the limit.
        def compact() -> Invariantized:
            return self._by_frame(compact_frame(chart, naive))

        def mesh_first() -> Invariantized:
            return self._by_frame(mesh_first_frame(chart, naive))

        def by_values(*, unit_steps: bool) -> Invariantized:
            complete(frame := lattice(unit_steps=unit_steps), naive)
            return self._by_frame(frame)

        if cross_section is not None:
            return by_section()
        if self.order == 1:
            return _first([compact, self._as_it_is, by_section, mesh_first], math.inf, blamed=2)
        lattice = functools.cache(functools.partial(lattice_frame, chart, naive))
        if is_long(chart):  # the other frames are out of reach, so this one gets all the time
            return by_values(unit_steps=True)
        attempts: list[Attempt] = [
            lambda: self._by_mesh(lattice(unit_steps=True)),
            lambda: by_values(unit_steps=True),
            compact,
            lambda: by_values(unit_steps=False),
            mesh_first,
        ]
        return _first(attempts, _WORK_OF_A_FRAME, blamed=1)

    def _by_frame(self, frame: ChartFrame) -> Invariantized:
        with named_step("invariantization"):
            if self.order == 1:
                scheme = list(map(frame.invariantize, self.naive))
            else:
                for expr in self.naive:
                    frame.determining(expr)
                scheme = self._on_section(frame, [])
        return self._checked(frame, scheme)

    def _as_it_is(self) -> Invariantized:
        """Where the group scales the equation and nothing else, no frame holds on its solutions."""
        chart = self.solutions.chart
        invariance = self._keeps_solutions(self.naive)
        scheme = list(map(chart.algebra().tidy, self.naive))
        return self._checked(moving_frame(chart, None), scheme, invariance)

    def _by_mesh(self, frame: ChartFrame) -> Invariantized:
        """Fix only the mesh. What the group has left may just scale or mix the equations.

        Fixing that too would divide by the solution, and change no solution of the scheme.
        """
        chart, equations = self.solutions.chart, self.solutions.equations
        # Equations that do not name a variable are the same wherever its origin is.
        named = {symbol.name for symbol in symbols_in(*equations.exprs)}
        mesh, fixed = chart.mesh, {normalization.expr for normalization in frame.section}
        origin = [mesh.value(name, mesh.base) for name in mesh.independent if name not in named]
        scheme = self._on_section(frame, [symbol for symbol in origin if symbol in fixed])
        invariance = None
        if any(depends_on_free(frame.elimination, chart.transform(e)) for e in self.naive):
            with work_limit(_WORK_OF_A_FRAME / 2):
                invariance = self._keeps_solutions(scheme)
        return self._checked(frame, scheme, invariance)

    def _on_section(self, frame: ChartFrame, dropped: list[Symbol]) -> list[Expr]:
        try:
            return on_section(frame, self.naive, dropped)
        except (ZeroDivisionError, NotReal):
            raise InputError("the scheme is not real and finite on the cross-section.") from None

    def _keeps_solutions(self, scheme: list[Expr]) -> Verdict:
        claim = "the group keeps the scheme's solutions"
        verdict = check_equations(self.solutions.chart, scheme, claim, Draws())
        if not verdict:
            raise InputError(f"it is false that {claim}.")
        return verdict

    def _checked(
        self, frame: ChartFrame, scheme: list[Expr], invariance: Verdict | None = None
    ) -> Invariantized:
        solutions, chart = self.solutions, self.solutions.chart
        with named_step("consistency"):
            # The scheme is judged where its frame holds: at any values of the right signs.
            signs = frame.signs()
            positive = [sign * name for name, sign in signs.items()]
            given = {name: Fraction(7 * sign, 10) for name, sign in signs.items()} | {**self.given}
            order, accuracy = measured_order(solutions, scheme, given, self.most)
            # Where the numbers have refuted the scheme, its series serves only the message.
            work = math.inf if order > 0 else _WORK_OF_A_MESSAGE
            with contextlib.suppress(OutOfWork), work_limit(work):
                consistency = check_consistency(chart, scheme, solutions.equations, positive)
            if order <= 0:
                raise InputError(
                    "the scheme does not tend to the differential equation: its residual on a "
                    "solution stays as the mesh shrinks. Give another naive= or cross_section=."
                )
        with named_step("order"):
            if self.order == 2 and order < 2:
                raise InputError(
                    f"{accuracy.claim}, not 2. Any naive=, differences= or mesh= that you give "
                    "must be centred."
                )
            if self.order == 2 and not holds_on_even_mesh(solutions, scheme, given):
                raise InputError("the frame does not exist on an even mesh. Give a cross_section=.")
        with named_step("invariance"):
            if invariance is None:
                claim, failure = "the scheme is invariant", "the result is not invariant."
                checks = [
                    require(check_function(chart, e, claim, Draws()), failure) for e in scheme
                ]
                invariance = max(checks, key=lambda verdict: verdict.method != "an identity")
        verdicts = {"Invariance": invariance, "Consistency": consistency, "Order": accuracy}
        return Invariantized(copy.copy(frame), scheme, order, verdicts)
