"""The point symmetries of an equation, found from the equation alone, and groups of them."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._formula.equations import Equations, Formulas, read_equations
from pdisc._formula.names import Names, checked_order
from pdisc._formula.printing import Printable, Rows, brief, text
from pdisc._formula.printing import equation as equality
from pdisc._formula.symbolic import euler_hint
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.pickling import PublicCall
from pdisc._runtime.time_limit import EXPRESSION, bounded, spend, work_limit

from ._complex import joined_table, whole_names
from ._group import PseudoGroup
from ._lie import ladder
from ._lie.brackets import Structure, read_family, written
from ._lie.condition import ComponentDerivative
from ._lie.field.tower import Tower, in_tower
from ._lie.finder import Algebra, Generator, find
from ._lie.finite import group_formulas
from ._lie.forms import Space, unknowns_in
from ._lie.printing import Commutator, Components, shown
from ._special import special_values
from ._vector_field import VectorField, prolonged

# Units of work that a solver spends on one group, and on its whole search, before it goes without.
_WORK_OF_A_RESTRICTION, WORK_OF_A_SEARCH = 600_000, 1_500_000


@bounded
def symmetries(
    equation: Formulas, *, dependent: Names | None = None, independent: Names | None = None
) -> Symmetries:
    """Find all Lie point symmetries of a differential equation, or of a system.

    Parameters
    ----------
    equation : str, SymPy expression or equation, or a list of them
        In derivatives such as ``u_x``. Other names are parameters and a call such as ``F(u)`` is
        an arbitrary function. Both are generic: `Symmetries.special` has values with more.
    dependent, independent : str or list of str, optional
        By default the derivatives tell which is which, and the independent variables stand in
        alphabetical order, with t last.

    Raises
    ------
    InputError
        If the equations are not differential equations, or contradict each other.
    UndecidedError
        If they cannot be solved for derivatives, or the time runs out.

    Examples
    --------
    >>> import pdisc
    >>> found = pdisc.symmetries("u_t + u*u_x + u_xxx = 0")
    >>> found.dimension, found.generators[2].components
    (4, {x: t, t: 0, u: 1})
    """
    equations = read_equations(equation, dependent=dependent, independent=independent)
    algebra = find(equations, every_factor=False)
    generators = [(found.components, found.constraints) for found in algebra.generators]
    notes = [euler_hint(*equations.exprs).strip(), *algebra.condition.notes()]
    if equations.i_is_imaginary:
        notes.append("The name i was read as the imaginary unit.")
    return Symmetries(equations, algebra.dimension, generators, list(filter(None, notes)), algebra)


class Symmetries(Printable):
    """The Lie algebra of an equation's point symmetries. Made by `pdisc.symmetries`.

    Attributes
    ----------
    dimension : int or math.inf
        It is exact, also where `constraints` are left.
    constraints : tuple of equations
        The linear differential equations that functions in the generators must still satisfy.
    independent, dependent : tuple of str

    Examples
    --------
    >>> import pdisc
    >>> found = pdisc.symmetries("u_xy = exp(u)")
    >>> found.dimension, found.jet_dimension(2), found.constraints
    (inf, 8, ())
    """

    def __init__(
        self,
        equations: Equations,
        dimension: int | float,
        generators: Sequence[tuple[Components, Sequence[sympy.Equality]]],
        notes: Sequence[str],
        algebra: Algebra | None = None,
    ) -> None:
        self._equations, self._generators, self._notes = equations, generators, notes
        self._parts = {name: (a, b) for name, a, b in equations.parts if a in equations.dependent}
        self.independent = equations.independent
        self.dependent = whole_names(equations.dependent, self._parts)
        self.dimension = dimension
        self.constraints = tuple(c for _, constraints in generators for c in constraints)
        if algebra:
            self._algebra = algebra

    def __reduce__(self) -> tuple[object, ...]:
        state = vars(self._equations), self.dimension, self._generators, self._notes
        known = {name: value for name, value in vars(self).items() if name in ("group", "special")}
        return PublicCall("theory.Symmetries._restore"), state, known

    @staticmethod
    def _restore(equations: dict[str, Any], *results: Any) -> Symmetries:
        """Pickles call this, under this name."""
        return Symmetries(Equations(**equations), *results)

    @functools.cached_property
    def _algebra(self) -> Algebra:
        """A pickle holds the results alone, so after one the finder runs again if it is needed."""
        return find(self._equations, every_factor=False)

    @functools.cached_property
    @bounded
    def generators(self) -> tuple[VectorField, ...]:
        """One for each constant and function. Functions that constraints tie together share one."""
        dependent, parameters = self._equations.dependent, self._equations.parameters
        return tuple(prolonged(c, dependent, parameters, self._parts) for c, _ in self._generators)

    @functools.cached_property
    @bounded
    def special(self) -> tuple[dict[str, Expr], ...]:
        """Values of the parameters at which there are more symmetries. The list may be incomplete.

        They are sought when first asked for or printed, and each is confirmed by a second run.

        Examples
        --------
        >>> import pdisc
        >>> pdisc.symmetries("u_t = (u^n*u_x)_x").special
        ({'n': 0}, {'n': -4/3})
        """
        return special_values(self._equations)

    @bounded
    def jet_dimension(self, order: int) -> int:
        """Return the dimension of the generators' jets up to an order, at a generic point."""
        return self._algebra.jet_dimension(checked_order(order))

    @functools.cached_property
    @bounded
    def group(self) -> PseudoGroup:
        """The finite transformations. If they are fewer than the algebra's, the name says which.

        Constrained functions are left out. Where the rest is no group without them, or a flow
        cannot be integrated, this is the first smaller group that can be written.
        """
        full = self._algebra if self._algebra.condition.has_every_factor else find(self._equations)
        for rung, _, algebra in ladder.descend(full, [*ladder.RUNGS, ladder.DIAGONAL]):
            kept = ladder.usable(algebra)
            with contextlib.suppress(InputError, UndecidedError):
                return _group(self._equations, self._name_of_group(rung, algebra, kept), kept)
        raise UndecidedError("Not even the shifts and scalings make a group that can be written.")

    def _name_of_group(self, rung: str, algebra: Algebra, kept: Sequence[Generator]) -> str | None:
        if rung != "full":
            return f"({rung} subgroup)"
        if algebra is not self._algebra:
            return "(subgroup that keeps the zeros of each factor)"
        lost = [f"v{n}" for n, found in enumerate(algebra.generators, 1) if found not in kept]
        return f"(subgroup without {', '.join(lost)})" if lost else None

    @bounded
    def commutators(self) -> Printable:
        """Return the table of the brackets that are not zero, for printing.

        ``v5(p)`` is the fifth generator with p for its function.
        """
        return _Table("Commutators", in_tower(self._commutators))

    def _commutators(self, tower: Tower) -> list[tuple[object, object]]:
        variables = self.independent + self._equations.dependent
        space = Space(tower, [tower.symbol(Symbol(name)) for name in variables])
        families = [
            read_family(space, number, components, _functions_in(self._equations.exprs))
            for number, (components, _) in enumerate(self._generators, 1)
        ]
        rows: list[tuple[object, object]] = []
        for found in Structure(space, families, "2").brackets:
            terms = []
            for family in families if found.weights else ():
                unknowns, weights = unknowns_in(*family.forms.values()), found.weights or {}
                values = [tower.write(weights[u]) if u in weights else 0 for u in unknowns]
                if any(value != 0 for value in values):
                    label = f"v{family.number}"
                    term = sympy.Function(label)(*values)
                    terms.append(term if family.names else values[0] * Symbol(label))
            value = sympy.Add(*terms) if terms else shown(written(tower, found.field))
            rows.append(
                (Commutator(*(Symbol(f"v{f.number}") for f in (found.one, found.other))), value)
            )
        return rows

    def _title(self) -> str:
        size = "infinite dimension" if self.dimension == math.inf else f"dimension {self.dimension}"
        return f"Point symmetries in ({text(self.independent + self.dependent)}): {size}"

    def _rows(self) -> Rows:
        rows: list[tuple[object, object]] = []
        for number, (components, constraints) in enumerate(self._generators, 1):
            whole = joined_table(components, self._parts, self.independent)
            rows.append((Symbol(f"v{number}"), shown(whole)))
            rows += [("  where", constraint) for constraint in constraints]
        generic = [*self._equations.parameters, *sorted(_functions_in(self._equations.exprs))]
        if generic:
            rows.append(("for generic", generic))
        if self._equations.parameters:
            rows += self._special_rows()
        return rows + [("note", note) for note in self._notes]

    def _special_rows(self) -> list[tuple[object, object]]:
        try:
            cases = self.special
        except UndecidedError:  # printing must not fail
            return [("special values", "not known, since their search ran out of time")]
        rows: list[tuple[object, object]] = [
            ("more for", [equality(Symbol(name), value) for name, value in case.items()])
            for case in cases
        ]
        caveat = "the list may be incomplete" if cases else "none found, but there may be some"
        return [*rows, ("special values", caveat)]


class _Table(Printable):
    def __init__(self, title: str, rows: Rows) -> None:
        self.title, self.rows = title, list(rows)

    def _title(self) -> str:
        return self.title if self.rows else f"{self.title}: all are zero"

    def _rows(self) -> Rows:
        return self.rows


def _functions_in(exprs: Iterable[Expr]) -> set[str]:
    return {call.name for expr in exprs for call in expr.atoms(AppliedUndef)}


def _group(equations: Equations, name: str | None, generators: Sequence[Generator]) -> PseudoGroup:
    """Raise `InputError` if the generators make no group, or `UndecidedError` for a flow."""
    for generator in generators:
        shared = _functions_in(generator.components.values()) & _functions_in(equations.exprs)
        if generator.constraints or shared:
            reason = f"holds the equation's function {min(shared)}" if shared else "is constrained"
            raise InputError(f"The generator {brief(shown(generator.components))} {reason}.")
    tables = [generator.components for generator in generators] or [{}]
    found = group_formulas(tables, equations.independent, equations.dependent, equations.parameters)
    return PseudoGroup(**found, name=name)


@dataclass(frozen=True)
class Rung:
    """A subgroup of the symmetries. Where `group` is None, `obstacle` says why."""

    name: str
    group: PseudoGroup | None
    obstacle: str
    left_out: str
    generators: tuple[VectorField, ...]
    algebra: Algebra


def _rung(name: str, algebra: Algebra, left_out: str) -> Rung:
    equations = algebra.condition.equations
    kept = ladder.usable(algebra)
    tables = [generator.components for generator in kept if not generator.constraints]
    fields = tuple(prolonged(t, equations.dependent, equations.parameters, {}) for t in tables)
    if not kept:
        return Rung(name, None, "There is no continuous symmetry.", left_out, fields, algebra)
    try:
        group = _group(equations, None if name == "full" else f"({name} subgroup)", kept)
        return Rung(name, group, "", left_out, fields, algebra)
    except (InputError, UndecidedError) as error:
        return Rung(name, None, str(error), left_out, fields, algebra)


def subgroup(full: Algebra, name: str, asked: Sequence[str], algebra: Algebra) -> Rung:
    """Return a rung of the ladder below the `full` algebra, with what it leaves out and why."""
    lost: dict[str, list[str]] = {}
    for generator in full.generators:
        words = brief(shown(generator.components))
        if flaw := ladder.flaw(generator, full):
            lost.setdefault(flaw, []).append(words)
        elif ladder.breaks(generator, algebra.vanishing, full):
            some = "all but special cases of " if generator.has_functions else ""
            lost.setdefault(" and ".join(asked), []).append(some + words)
    left_out = "; ".join(f"{', '.join(found)}, because {why}" for why, found in lost.items())
    return _rung(name, algebra, left_out)


def restricted(equations: Equations, vanishing: Iterable[ComponentDerivative]) -> Rung:
    """Return a finite group of symmetries, for which some derivatives of the components vanish.

    Where those leave arbitrary functions, only the affine maps are kept. The work is counted, and
    `OutOfWork` says that it was too much. No clock is started, so the outcome is always the same.
    """
    with work_limit(_WORK_OF_A_RESTRICTION):
        conditions = []
        for condition in vanishing:  # there may be millions, so they are paid for as they come
            spend(EXPRESSION)
            conditions.append(condition)
        try:
            algebra = find(equations, conditions)
            if any(generator.has_functions for generator in ladder.usable(algebra)):
                algebra = find(equations, [*conditions, *ladder.linear(algebra)])
            return _rung("restricted", algebra, "")
        except (ArithmeticError, RecursionError) as error:
            raise UndecidedError("The search met a formula that it cannot work with.") from error
