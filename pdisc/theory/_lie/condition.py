"""The condition that a generator change no equation, split into determining equations."""

from __future__ import annotations

from collections.abc import Iterator

from pdisc._formula.equations import Equations
from pdisc._formula.printing import brief
from pdisc._runtime.errors import InputError
from pdisc._runtime.time_limit import spend

from .field.ratio import coefficients
from .field.tower import Tower
from .forms import Form, Term
from .solutions import JetSpace, branches, essential, has_no_zeros
from .switches import switched_members, switches_in

# A derivative of a component: the variable that it moves, and those that it is differentiated in.
ComponentDerivative = tuple[str, tuple[str, ...]]


class SymmetryCondition:
    """The determining equations of some differential equations."""

    def __init__(self, tower: Tower, equations: Equations, every_factor: bool) -> None:
        self.tower, self.equations = tower, equations
        self.space = space = JetSpace(tower, equations)
        self.names = equations.independent + equations.dependent
        self.unknowns = [space.unknown(tower[v] for v in space.variables) for _ in self.names]
        try:
            values = list(map(tower.convert, equations.exprs))
        except ZeroDivisionError:
            raise InputError("The equation divides by zero.") from None
        tower.require_independent(range(len(tower.members)), tower.symbols_in(*values))
        found = branches(space, values)
        self.branches = found if every_factor else essential(found)
        self.has_every_factor = len(self.branches) == len(found)
        self.determining: list[Form] = []
        rate = space.prolongation([unknown.form() for unknown in self.unknowns])
        for solutions in self.branches:
            for value in solutions.equations:
                change = solutions.restrict(space.change(value, rate))
                for part in tower.split(change, space.derivatives_in(*change.values()), signs=True):
                    # A generator is smooth across a switch, so it cannot make up for a sign.
                    switched = switched_members(space, list(part.values()))
                    self.determining += coefficients(part, switched) if switched else [part]
        self.switches = switches_in(
            space, [v for branch in self.branches for v in branch.equations]
        )

    def is_first_order_system(self) -> bool:
        """Tell whether these are several ordinary equations of first order."""
        orders = {orders for _, orders in self.equations.jets().values()}
        return len(self.equations.dependent) > 1 and orders <= {(0,), (1,)}

    def notes(self) -> Iterator[str]:
        """Say how the equations were taken, where another way would give more symmetries."""
        if self.switches:
            places = ", ".join(f"{brief(self.tower.write(switch))} = 0" for switch in self.switches)
            yield (
                f"The equation switches at {places}. These are the symmetries that are smooth "
                "there, and move no switch."
            )
        for value in (value for branch in self.branches for value in branch.equations):
            if has_no_zeros(self.tower, value.top):
                yield (
                    f"{brief(self.tower.write(value))} never changes its sign, so these are the "
                    "symmetries of its complex zeros."
                )
        degrees = {jet: n for branch in self.branches for jet, n in branch.unsolved().items()}
        for jet, degree in degrees.items():
            if degree > 2:
                yield (
                    f"These symmetries keep all {degree} roots for {self.tower.members[jet].expr}, "
                    "real or not. The equation for one root may have more."
                )

    def term(self, derivative: ComponentDerivative) -> Term:
        moved, by = derivative
        spend(len(self.names))
        return self.unknowns[self.names.index(moved)].term(tuple(map(by.count, self.names)))
