"""The invariants of some generators under their names: the new variables and the new unknowns."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence

import sympy
from sympy import Expr, Symbol

from pdisc._formula.building import UNIT
from pdisc._formula.printing import brief, text
from pdisc._formula.spelling import common_spelling
from pdisc._formula.symbolic import names
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc.theory._lie.field.inverting import roots_in, solved
from pdisc.theory._lie.field.ratio import ONE, ZERO, OutsideField, Ratio
from pdisc.theory._lie.field.signs import is_positive
from pdisc.theory._lie.field.solving import HALF
from pdisc.theory._lie.field.tidying import tidied
from pdisc.theory._lie.field.tower import Tower
from pdisc.theory._lie.flows import Rates

from .conjugates import BAR, for_user
from .coordinates import flattened
from .generators import described, starting_coordinates


def fresh_name(wishes: Iterable[str], taken: Collection[str]) -> str:
    """Return the first of some names that is free, or else the first with a number."""
    wishes, used = list(wishes), set(map(common_spelling, taken))
    numbered = (f"{wishes[0]}{k}" for k in itertools.count(1))
    return next(n for n in itertools.chain(wishes, numbered) if common_spelling(n) not in used)


class Similarity:
    """`variables` and `unknowns` give each new name its symbol in the `coordinates`.

    `preferred` has the independent variables in the order in which to give them up.
    """

    def __init__(
        self,
        tower: Tower,
        fields: Sequence[Rates],
        independent: Sequence[str],
        preferred: Sequence[str],
        dependent: Sequence[str],
        chosen: Mapping[str, Expr],
        taken: Collection[str],
    ) -> None:
        self.tower, self.dependent, self._chosen = tower, dependent, chosen
        values = {name: tower.convert(expr) for name, expr in chosen.items()}
        start = starting_coordinates(tower, fields, independent, dependent)
        try:
            self.coordinates = flattened(start, fields, preferred)
        except OutsideField:
            raise UndecidedError(
                f"Cannot find the invariants of {'; '.join(described(tower, f) for f in fields)}: "
                "the characteristic equations were not solved. Try other coordinates, or numbers "
                "for the parameters."
            ) from None
        self._names: dict[str, str] = {}  # by the slot
        # For a chosen variable that takes each value twice, what is positive on the side meant.
        self._sides: dict[str, Ratio] = {}
        for name, value in values.items():
            self._names[self._choose(name, value, self._open_slots())] = name
        self._pair_conjugates()
        self._name_the_rest({*taken, *chosen})
        slots = self.coordinates.slots
        self.variables = {n: slots[s] for s, n in self._names.items() if s not in dependent}
        self.unknowns = {n: slots[s] for s, n in self._names.items() if s in dependent}

    def _open_slots(self) -> list[str]:
        used = [*self.coordinates.pivots, *self._names]
        return [slot for slot in self.coordinates.slots if slot not in used]

    def _choose(self, name: str, value: Ratio, slots: Sequence[str]) -> str:
        """Put an invariant in the place of one that was found, and return the slot."""
        tower, coordinates = self.tower, self.coordinates
        what = f"{name} = {brief(for_user(tower.write(value), {}))} in variables"
        value = self._free_of_orbits(tower.substitution(coordinates.old)(value), what)
        held = [s for s, c in coordinates.slots.items() if c in tower.symbols_in(value)]
        held = [s for s in held if s in self.dependent] or held
        for slot in sorted(set(held) & set(slots), key=lambda s: (s != name, slots.index(s))):
            c = coordinates.slots[slot]
            if roots := roots_in(tower, value - tower[coordinates.successor(c)], c):
                if roots[1:]:
                    side = tower[c] - HALF * (roots[0] + roots[1])
                    self._sides[name] = tower.substitution(coordinates.new)(side)
                self.coordinates = coordinates.changed({c: value}, {c: roots[0]})
                return slot
        raise InputError(f"{what} depends on the others, or cannot be inverted.{self._found()}")

    def _free_of_orbits(self, value: Ratio, what: str) -> Ratio:
        for c in self.coordinates.along:
            if self.tower.along(c)(value):
                raise InputError(f"{what} is no invariant of the generators.{self._found()}")
            for place in (ZERO, ONE):  # it may still show, as in atan(tan(c)) - c
                with contextlib.suppress(OutsideField, ZeroDivisionError):
                    value = self.tower.substitution({c: place})(value)
        return value

    def _found(self) -> str:
        slots = self.coordinates.slots
        shown = [s for s in slots if s not in self.coordinates.pivots and BAR not in s]
        return f" The invariants are {text([for_user(self.formula(slots[s]), {}) for s in shown])}."

    def _pair_conjugates(self) -> None:
        """Make the invariant for each conjugate the conjugate of its partner's."""
        tower, unit = self.tower, self.tower.symbol(UNIT)
        bars = [slot for slot in self.coordinates.slots if slot.startswith(BAR)]
        swap = {unit: -tower[unit]}
        for bar in bars:
            one, other = tower.symbol(Symbol(bar)), tower.symbol(Symbol(bar.removeprefix(BAR)))
            swap |= {one: tower[other], other: tower[one]}
        for bar in bars:
            slots, new = self.coordinates.slots, self.coordinates.new
            wanted = tower.substitution(swap)(new[slots[bar.removeprefix(BAR)]])
            if wanted != new[slots[bar]]:
                self._choose(bar, wanted, [bar])

    def _name_the_rest(self, taken: set[str]) -> None:
        """A variable that has not changed keeps its name. Others are z, or z1 and z2."""
        tower, slots, left = self.tower, self.coordinates.slots, self._open_slots()
        kept = [s for s in left if self.coordinates.new[slots[s]] == tower.convert(Symbol(s))]
        kept = [s for s in kept if s not in self._chosen]
        changed = [s for s in left if s not in self.dependent and s not in kept]
        stem = fresh_name(["z", "s", "w", "xi", "eta"], taken)
        is_system = sum(BAR not in s for s in slots if s in self.dependent) > 1
        for slot in left:
            if slot.startswith(BAR):
                name = BAR + self._names[slot.removeprefix(BAR)]
            elif slot in self.dependent:
                name = fresh_name([slot[0].upper() + slot[1:]] * is_system + list("FGH"), taken)
            elif slot in changed:
                number = changed.index(slot) + 1 if changed[1:] else ""
                name = fresh_name([f"{stem}{number}"], taken)
            else:
                name = slot
            taken.add(self._names.setdefault(slot, name))

    def positive(self, equations: Sequence[Expr], reduced: Sequence[Expr]) -> list[Expr]:
        """Return what the step from some equations to the reduced ones takes as positive."""
        tower, variables = self.tower, set(self.coordinates.old)
        pivots = variables.intersection(self.coordinates.along)
        found = [
            value
            for factor, value in tower.oriented.items()
            if value == tower.whole(factor) or value == -tower.whole(factor)
            if set(factor.variables()) & pivots and tower.symbols_in(value) & variables <= pivots
            if not is_positive(tower, factor) and any(map(_radicands, equations))
        ]
        under_roots = {s.name for expr in reduced for x in _radicands(expr) for s in names(x)}
        found += [side for name, side in self._sides.items() if name in under_roots]
        return [tidied(tower.write(value)) for value in found]

    def names_of_unknowns(self) -> dict[str, str]:
        """Return the name of the new unknown that stands for each old one."""
        return {slot: self._names[slot] for slot in self.dependent if slot in self._names}

    def formula(self, coordinate: int) -> Expr:
        """Return a coordinate in the old variables."""
        return tidied(self.tower.write(self.coordinates.new[coordinate]))

    def formulas(self, named: Mapping[str, int]) -> dict[str, Expr]:
        return {n: self._chosen.get(n) or self.formula(c) for n, c in named.items()}

    def ansatz(self) -> dict[str, Expr]:
        """Return each old unknown in the old variables, and in `placeholder`s of the new ones."""
        tower, coordinates = self.tower, self.coordinates
        holders = {c: tower.convert(placeholder(name)) for name, c in self.unknowns.items()}
        pull = tower.substitution({**coordinates.new, **holders})
        symbols = [tower.symbol(Symbol(name)) for name in self.dependent]
        values: Mapping[int, Ratio] = {u: pull(coordinates.old[u]) for u in symbols}
        if tower.symbols_in(*values.values()).intersection(symbols) and len(holders) == len(
            symbols
        ):
            gaps = [coordinates.new[c] - holder for c, holder in holders.items()]
            values = solved(tower, gaps, symbols) or values
        return {
            name: tidied(tower.write(values[u]))
            for name, u in zip(self.dependent, symbols, strict=True)
        }


def _radicands(expr: Expr) -> list[Expr]:
    """Return the parts whose signs matter."""
    roots = [power.base for power in expr.atoms(sympy.Pow) if not power.exp.is_integer]
    return roots + [call.args[0] for call in expr.atoms(sympy.Abs, sympy.sign, sympy.log)]


def placeholder(name: str) -> Symbol:
    """Return the symbol for a new unknown's value, which may have the name of an old one."""
    bar = BAR * name.startswith(BAR)
    return Symbol(f"{bar}<value of {name.removeprefix(BAR)}>")
