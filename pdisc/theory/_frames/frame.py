"""A moving frame in a chart, and invariantization (Fels and Olver's method).

A cross-section fixes some coordinates. The frame rho(z) is the element that takes z there, and is
found by solving the transformed equations of the section for the group's parameters. All points of
one orbit land on the same point rho(z).z, so any formula that is evaluated there is invariant.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.branches import sign_cases
from pdisc._algebra.calculus import is_rational, symbols_in
from pdisc._algebra.normal_form import NotReal
from pdisc._formula.printing import brief, equation, text
from pdisc._formula.symbolic import substitute
from pdisc._runtime.errors import InputError, UndecidedError

from .elimination import Elimination
from .region import inequalities, region, values_near_identity
from .sections import Normalization, depends_on_free, extended

_EXTRA_ORDERS = 4  # by which a section may exceed the order of the formula that it serves


class Candidate(NamedTuple):
    """A quantity that an automatic cross-section may fix."""

    name: Expr  # as the user sees it
    expr: Expr  # in the chart
    values: tuple[int, ...]  # to try in turn


Candidates = Callable[[int], list[Candidate]]  # for each order


class ChartFrame:
    """A `section` with the `elimination` that solves it. With `candidates`, both grow on demand.

    Unless it `expands`, an invariant stays a composition: the formula, with the invariant of each
    node in place of the node. That is far shorter where roots or many nodes are involved.
    """

    expands = True

    def __init__(
        self,
        elimination: Elimination,
        section: list[Normalization],
        candidates: Candidates | None = None,
    ) -> None:
        self.chart, self.candidates = elimination.chart, candidates
        self.elimination, self.section, self._grown_to = elimination, section, -1

    @property
    def cross_section(self) -> list[sympy.Equality]:
        """The equations of the cross-section, as far as an automatic one has grown."""
        return [normalization.written for normalization in self.section]

    def parameters(self) -> dict[Expr, Expr]:
        """Return each solved parameter with its value, as the user sees them."""
        chart, elimination = self.chart, region(self.elimination)
        values = {
            name: chart.to_user(elimination.algebra.tidy(substitute(expr, elimination.values)))
            for name, expr in chart.user_parameters(list(elimination.values)).items()
        }
        return {name: value for name, value in values.items() if value != name}

    def conditions(self) -> list[sympy.Rel]:
        """Return inequalities in the coordinates, within which the invariants are invariant."""
        positive, nonzero = inequalities(region(self.elimination))
        return [sympy.Gt(self.chart.to_user(e), 0, evaluate=False) for e in positive] + [
            sympy.Ne(self.chart.to_user(e), 0, evaluate=False) for e in nonzero
        ]

    def signs(self) -> dict[Symbol, int]:
        """Return the variables that have one sign in the frame's region, such as x in sqrt(x^2)."""
        chart, algebra = self.chart, region(self.elimination).algebra
        found = {Symbol(chart.variable_of(c)): algebra.convert(c) for c in chart.coordinates(0)}
        return {name: sign for name, value in found.items() if (sign := algebra.sign(value))}

    def grow(self) -> None:
        """Add the normalizations of the next order, trying 0 for each before other values."""
        elimination, section, order = self.elimination, self.section, self._grown_to
        assert self.candidates is not None
        waiting = [] if elimination.is_complete else self.candidates(order + 1)
        while waiting:
            later = []
            for name, expr, (value, *others) in waiting:
                if elimination.is_complete:
                    break
                new = Normalization.of(self.chart, equation(name, value), expr - value)
                try:
                    if not depends_on_free(elimination, new.image):
                        continue
                except UndecidedError:
                    continue
                if (solved := extended(elimination, section, new)) is not None:
                    elimination, section = solved, [*section, new]
                elif others:
                    later.append(Candidate(name, expr, tuple(others)))
            waiting = later
        # One update, so that an interruption cannot leave the three out of step.
        vars(self).update(elimination=elimination, section=section, _grown_to=order + 1)

    @property
    def grown_to(self) -> int:
        return self._grown_to

    def grow_to(self, order: int) -> None:
        while self._grown_to < order:
            self.grow()

    def fixed_at(self, order: int) -> list[sympy.Equality]:
        """Return the equations of one order in an automatic cross-section on jets."""
        self.grow_to(order)
        section = self.section
        return [n.written for n in section if self.chart.order(n.written.lhs) == order]

    def determining(self, expr: Expr) -> Elimination:
        """Return an elimination that fixes a formula's image, growing the frame if it may."""
        chart, image = self.chart, self.chart.transform(expr)
        last = _EXTRA_ORDERS + max(map(chart.order, symbols_in(expr)), default=0)
        while self._is_open(elimination := self.elimination, image):
            if self.candidates is not None and self._grown_to < last:
                self.grow()
                continue
            free = chart.user_parameters(
                chart.parameters_in(elimination.algebra.tidy(substitute(image, elimination.values)))
            )
            free = {name: value for name, value in free.items() if elimination.unknowns(value)}
            if self.candidates is not None:
                raise UndecidedError(
                    f"No cross-section up to order {last} was found that fixes {text([*free])}. "
                    "Give one to moving_frame()."
                )
            raise InputError(
                f"The cross-section leaves {text([*free])} free, which "
                f"{brief(chart.to_user(expr))} needs. Add an equation that fixes a coordinate of "
                "higher order, or call moving_frame() with no argument."
            )
        return elimination

    def _is_open(self, elimination: Elimination, image: Expr) -> bool:
        """Tell whether free parameters matter, on any branch of the absolute values."""
        if depends_on_free(elimination, image):
            return True
        if is_rational(image) or not elimination.unknowns(image):
            return False
        reduced = elimination.algebra.tidy(substitute(image, elimination.values))
        cases = sign_cases(reduced) if reduced.has(sympy.Abs) else ()
        return any(depends_on_free(elimination, case) for case in cases)

    def determined_coordinates(self) -> list[Symbol]:
        """Return the coordinates that it normalizes, up to one order above the section's."""
        chart, elimination, section = self.chart, self.elimination, self.section
        order = max(map(chart.order, symbols_in(*(n.expr for n in section))), default=0)
        if self.candidates is not None:  # it may have fixed far steps that near nodes read
            order = min(order, self._grown_to)
        coordinates = chart.coordinates(order + 1)
        return [c for c in coordinates if not depends_on_free(elimination, chart.image(c))]

    def invariantize(self, expr: Expr) -> Expr:
        """Return F(rho(z).z): transform F, and put the frame's values for the parameters."""
        chart, elimination = self.chart, self.determining(expr)
        images = {s: substitute(chart.image(s), elimination.values) for s in symbols_in(expr)}
        # The result does not depend on the free parameters, so any value will do that is no pole.
        for values in values_near_identity(chart, *images.values()):
            with contextlib.suppress(ZeroDivisionError, NotReal):
                landed = {s: substitute(image, values) for s, image in images.items()}
                tidy = region(elimination, *landed.values()).algebra.tidy
                result = substitute(expr, {s: tidy(image) for s, image in landed.items()})
                return tidy(result) if self.expands else result
        raise InputError(
            f"{brief(chart.to_user(expr))} is not real and finite on the cross-section "
            f"{brief(self.cross_section)}. Choose other values in the cross-section."
        )
