"""The reduction of a scheme, to equations for sequences."""

from __future__ import annotations

import contextlib
import copy
import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy
from numpy.typing import ArrayLike
from sympy import Expr, Symbol

from pdisc._derive.derivation import Derivation
from pdisc._formula.equations import read_equations
from pdisc._formula.printing import Rows, brief, equation, text
from pdisc._formula.symbolic import leaves, names, nodes, substitute
from pdisc._reduce.checking import vanishes
from pdisc._reduce.closed_forms import ClosedForm, searched
from pdisc._reduce.conjugates import for_user
from pdisc._reduce.fitting import Fit
from pdisc._reduce.reduction import Reduced, Reduction, names_in
from pdisc._reduce.similarity import fresh_name
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.time_limit import bounded
from pdisc.theory._lie.field.ratio import ONE
from pdisc.theory._lie.field.tidying import composed, tidied
from pdisc.theory._lie.field.tower import Tower, in_tower
from pdisc.theory._lie.printing import Components
from pdisc.theory._moving import read_solution

from .arrays import on_mesh
from .discretized import FORBIDDEN, Discretized
from .lattice import Indices, Nodes, label
from .sequences import invariant_nodes, reduced, solve_mesh, symbols_for_nodes


class SchemeReduction(Reduced):
    """A scheme on the solutions that some shifts move as flows do. Made by `pdisc.reduce`.

    Attributes
    ----------
    variables : dict
        The name of each index that is left, with its formula in the old ones, such as m and n.
    mesh, ansatz : dict
        Each independent variable, and each unknown, at the node with the old indices. They hold
        sequences such as ``F[m - n]``, as SymPy's `Indexed`.
    equations : list of sympy.Expr
        For those sequences, and zero on solutions. Any that are left of the mesh's come last.
    """

    def __init__(
        self,
        derivation: Derivation,
        generators: Sequence[Components],
        shifts: Sequence[tuple[int, ...]],
        chosen: Mapping[str, Expr],
    ) -> None:
        self._derivation, self._generators = derivation, generators
        self._action = action = Discretized(derivation, generators, shifts)
        self._mesh_equations = [relation.lhs - relation.rhs for relation in derivation.action.mesh]
        rates = [rate for generator in generators for rate in generator.values()]
        taken = names_in([*derivation.equations, *self._mesh_equations, *rates])
        indices = Indices(shifts, {*taken, *action.mesh.axes})
        chosen = indices.renamed(chosen)
        self._taken = {*taken, *action.mesh.axes, *chosen, *map(str, [*indices.old, *indices.kept])}
        task = functools.partial(invariant_nodes, action, indices, chosen, self._taken)
        self._nodes = found = in_tower(task)
        solve_mesh(found, self._mesh_equations)
        self.variables = {index.name: form for index, form in indices.kept.items()}
        self.equations = reduced(found, derivation.equations, "The scheme has no such solutions")
        self.equations += reduced(found, self._mesh_equations, FORBIDDEN)
        values = action.values(found)
        self.mesh = {name: values[name] for name in derivation.group.independent}
        self.ansatz = {name: values[name] for name in derivation.group.dependent}

    @functools.cached_property
    @bounded
    def solutions(self) -> list[dict[str, Expr]]:
        """The closed forms that were found, each with its mesh. There may be others.

        They are the constant sequences, and the closed forms of the differential equation under the
        same generators, as far as they solve the scheme exactly.
        """
        found: list[dict[str, Expr]] = []
        zero = dict.fromkeys(map(Symbol, self._nodes.unknowns), sympy.S.Zero)
        for form in [*self._of_the_equation(), *searched(self._constants, self._taken), zero]:
            solution = self._solved({symbol.name: formula for symbol, formula in form.items()})
            if solution and not (form is zero and found):
                values = self._action.values(solution)
                found += [values] if values not in found else []
        return found

    def _constants(self, tower: Tower) -> Iterator[ClosedForm]:
        fit = Fit(tower, dict.fromkeys(self._nodes.unknowns, (ONE,)))
        hidden = symbols_for_nodes(*self.equations)[0]
        entries = {Symbol(name): Symbol(name) for name in fit.formulas} | hidden
        own = {s: label(leaf) for leaf, s in entries.items() if label(leaf) in fit.formulas}
        put = tower.substitution({tower.symbol(s): fit.formulas[name] for s, name in own.items()})
        residuals = [put(tower.convert(substitute(expr, hidden))) for expr in self.equations]
        fit.require(
            residuals, list(map(tower.symbol, [*hidden.values(), *self._nodes.indices.kept]))
        )
        for form in fit.solutions():
            yield {name: tower.write(value) for name, value in form.items()}

    def _of_the_equation(self) -> Iterator[ClosedForm]:
        """Yield the values that the equation's own solutions give the sequences."""
        group, found = self._derivation.group, []
        with contextlib.suppress(InputError, UndecidedError):
            formulas = dict(self._derivation.steps)["Equation"]
            given = read_equations(
                formulas, dependent=group.dependent, independent=group.independent
            )
            found = Reduction(given, self._generators, {}).solutions
        for solution in found if self._nodes.invariants else ():
            values = {Symbol(name): expr for name, expr in solution.items()}
            yield {
                Symbol(name): composed(tidied(composed(x, values)), self._nodes.representatives())
                for name, x in self._nodes.invariants.items()
            }

    @bounded
    def lift(
        self,
        solution: Any,
        mesh: Mapping[str, ArrayLike] | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> dict[str, Any]:
        """Check a solution of the reduced equations, and bring it back to the nodes.

        Parameters
        ----------
        solution : formula, or dict of formulas
            For each unknown sequence, in the indices that are left and in sequences of the mesh,
            such as ``t[n]``. A dict may give those too. If it does not, and the solution needs a
            special mesh, that through the origin is tried.
        mesh : dict, optional
            The nodes of each independent variable, from index 0: along its own axis, or as an
            array with an axis for each index. Where the group holds X = f(x), any nodes in x do.
        parameters : dict, optional
            With a `mesh`, the values of the other names.

        Returns
        -------
        dict
            Each variable and unknown as a formula in the old indices. With a `mesh`, each unknown
            as an array.

        Raises
        ------
        InputError
            If it does not solve the scheme, in general or on this mesh.
        """
        sequences = self._read(solution)
        if (solved := self._solved(sequences)) is None:
            given = {name: for_user(formula, {}) for name, formula in sequences.items()}
            shown = list(map(equation, self.equations))
            raise InputError(f"{brief(given)} does not solve {brief(shown)}, or divides by zero.")
        if mesh is None:
            return self._action.values(solved)
        return on_mesh(self._action, solved, mesh, parameters or {})

    def _read(self, solution: Any) -> dict[str, Expr]:
        found, axes = self._nodes, self._action.mesh.axes
        kept = list(found.indices.kept)
        held = {leaf for value in found.representatives().values() for leaf in leaves(value)}
        of_mesh = {label(x): x for x in held if label(x) in (*axes, *found.sequences.values())}
        given = solution if isinstance(solution, Mapping) else {found.unknowns[0]: solution}
        bare = {
            label(key) if isinstance(key, Expr) else key: _without_indices(f, kept)
            for key, f in given.items()
        }
        wanted = dict.fromkeys([*(name for name in of_mesh if name in bare), *found.unknowns])
        formulas = read_solution(bare, list(wanted), list(map(str, kept)))
        strays = {*axes, *map(str, found.indices.old)} - {*of_mesh, *map(str, kept)}
        entries = {Symbol(name): entry for name, entry in of_mesh.items()}
        for name, expr in formulas.items():
            if stray := min(strays.intersection(map(str, names(expr))), default=None):
                allowed = text([*kept, *sorted(entries.values(), key=str), "parameters"])
                raise InputError(f"{name} holds {stray}, but may hold only {allowed}.")
        return {name: substitute(expr, entries) for name, expr in formulas.items()}

    def _solved(self, sequences: Mapping[str, Expr]) -> Nodes | None:
        """Return the nodes with formulas for some sequences, if they then solve the scheme.

        If they do not on every mesh that is left, the one through the origin is tried.
        """
        exprs, solved = [*self._derivation.equations, *self._mesh_equations], copy.copy(self._nodes)
        count = Symbol(fresh_name("ab", {*self._taken, *names_in(sequences.values())}))
        special = self._nodes.through_origin(count)
        for mesh in [{}, special] if special.keys() - sequences.keys() else [{}]:
            solved.known = {**self._nodes.known, **mesh, **sequences}
            if all(vanishes(solved.in_formula(x, solved.indices.anywhere)) for x in exprs):
                return solved
        return None

    def _rows(self) -> Rows:
        indices = self._nodes.indices

        def sides(values: Mapping[str, Expr]) -> list[Expr]:
            pairs = [(self._nodes.node(name, indices.old), x) for name, x in values.items()]
            return [equation(node, value) for node, value in pairs if node != value]

        rows = [*self._head(), ("shifts", [f"({text(shift)})" for shift in indices.shifts])]
        rows.append(("mesh", sides(self.mesh) or "any"))
        rows += [("ansatz", side) for side in sides(self.ansatz)]
        rows += [("equation", equation(expr)) for expr in self.equations] or [("equation", [])]
        for solution in self.solutions:
            changed = {name: x for name, x in solution.items() if x != self.mesh.get(name)}
            rows.append(("solution", sides(changed)))
        return rows


def _without_indices(formula: Any, kept: Sequence[Symbol]) -> Any:
    """Write t[n] as t, which the parser reads."""
    if isinstance(formula, str):
        index = "|".join(map(str, kept))
        return re.sub(rf"\[\s*({index})\s*(,\s*({index})\s*)*\]", "", formula)
    if isinstance(formula, Expr):
        entries = [leaf for leaf in nodes(formula) if set(leaf.indices) <= set(kept)]
        return substitute(formula, {leaf: Symbol(label(leaf)) for leaf in entries})
    return formula
