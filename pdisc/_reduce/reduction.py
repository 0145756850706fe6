"""The reduction of differential equations, and what it shares with that of a scheme."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._formula.building import UNIT
from pdisc._formula.equations import Equations
from pdisc._formula.printing import Printable, Rows, brief, equation, text
from pdisc._formula.spelling import match_names
from pdisc._formula.symbolic import differentiate, names, substitute
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.time_limit import bounded
from pdisc.theory._lie.field.inverting import solved
from pdisc.theory._lie.field.tidying import adjoin_unit, composed, tidied
from pdisc.theory._lie.field.tower import Tower, in_tower
from pdisc.theory._lie.printing import Components
from pdisc.theory._lie.solutions import JetSpace
from pdisc.theory._moving import read_formula, read_solution

from .checking import failing, vanishes
from .closed_forms import closed_forms
from .computed import lifted_result
from .conjugates import BAR, Conjugates, for_user
from .equations import reduced_equations
from .generators import as_fields, as_shown, require_closure, require_symmetries
from .similarity import Similarity, placeholder


def names_in(exprs: Iterable[Expr]) -> set[str]:
    return {part.name for expr in exprs for part in names(expr) | expr.atoms(AppliedUndef)}


class Reduced(Printable):
    """How the reductions of equations and of schemes begin to print."""

    _generators: Sequence[Components]
    variables: dict[str, Expr]

    def latex(self) -> str:
        """Return what is printed as a LaTeX array, for use in math mode."""
        return self._repr_latex_().strip("$")

    def _title(self) -> str:
        return "Solutions that are invariant under"

    def _head(self) -> list[tuple[object, object]]:
        rows: list[tuple[object, object]] = [
            (Symbol(f"v{number}"), as_shown(rates))
            for number, rates in enumerate(self._generators, 1)
        ]
        changed = [equation(Symbol(z), x) for z, x in self.variables.items() if x != Symbol(z)]
        return [*rows, ("variables", changed)] if changed else rows


class Reduction(Reduced):
    """An equation in the invariants of some of its symmetries. Made by `pdisc.reduce`.

    Attributes
    ----------
    variables : dict
        The name of each new independent variable, with its formula in the old ones.
    ansatz : dict
        Each old unknown, in the old variables and an undefined function for each new unknown. With
        no variable left, that is a symbol.
    equations : list of sympy.Expr
        In the new unknowns and their derivatives, and zero on solutions.
    """

    def __init__(
        self, equations: Equations, generators: Sequence[Components], chosen: Mapping[str, Expr]
    ) -> None:
        self._old, self._generators = equations, generators
        rates = [rate for generator in generators for rate in generator.values()]
        self._taken = {*equations.independent, *equations.dependent}
        self._taken |= names_in([*equations.exprs, *rates, *chosen.values()])
        in_tower(functools.partial(self._reduce, chosen))
        new = self._new
        self._taken |= {*new.independent, *new.dependent}
        self._unknowns = [name for name in new.dependent if not name.startswith(BAR)]
        self._spare = sorted(
            {s.name for rate in rates for s in names(rate)}.intersection(new.parameters)
            - {*equations.parameters, *equations.independent, UNIT.name}
        )
        self.variables = {name: for_user(x, {}) for name, x in self._variables.items()}
        at = list(self.variables.values())
        calls = {placeholder(name): _call(name, at) for name in self._unknowns}
        self.ansatz = {name: for_user(expr, calls) for name, expr in self._ansatz.items()}
        self.equations = list(map(self._in_functions, new.exprs))

    def _reduce(self, chosen: Mapping[str, Expr], tower: Tower) -> None:
        adjoin_unit(tower)
        old, conjugates = self._old, Conjugates.among(self._old)
        whole = tuple(dict.fromkeys([*old.exprs, *map(conjugates.of, old.exprs)]))
        space = JetSpace(tower, replace(old, exprs=whole))
        fields = as_fields(tower, self._generators)
        require_symmetries(space, whole, fields)
        require_closure(tower, fields, space.along)
        # The variable in which the equations have the lowest order is the first to go.
        orders = list(map(max, zip(*(orders for _, orders in old.jets().values()), strict=True)))
        preferred = sorted(old.independent[::-1], key=lambda x: orders[old.independent.index(x)])
        similarity = Similarity(
            tower, fields, old.independent, preferred, old.dependent, chosen, self._taken
        )
        self._new = reduced_equations(old, similarity)
        self._variables = similarity.formulas(similarity.variables)
        self._ansatz = {n: x for n, x in similarity.ansatz().items() if not n.startswith(BAR)}
        self._positive = similarity.positive(old.exprs, self._new.exprs)
        self._check_variables()

    def _check_variables(self) -> None:
        """The formulas that are shown were simplified, and are checked as they stand."""
        for name, formula in self._variables.items():
            for generator in self._generators:
                terms = (rate * differentiate(formula, v) for v, rate in generator.items())
                if not vanishes(sympy.Add(*terms)):
                    raise UndecidedError(
                        f"{name} = {brief(formula)} was found, but is no invariant."
                    )

    def _in_functions(self, expr: Expr) -> Expr:
        variables, calls = list(map(Symbol, self._new.independent)), {}
        for jet, (name, orders) in self._new.jets(expr).items():
            call = _call(name.removeprefix(BAR), variables)
            counts = [pair for pair in zip(variables, orders, strict=True) if pair[1]]
            calls[Symbol(jet.name.removeprefix(BAR))] = call.diff(*counts) if counts else call
        return for_user(expr, calls)

    @property
    @bounded
    def solutions(self) -> list[dict[str, Expr]]:
        """The closed forms that plain algebra gives, in the old variables. There may be others.

        Free constants are called C, or C1 and C2, and the free width of a wave k. A parameter that
        only the generators hold, such as a speed, is given a value if a solution needs one.
        """
        return [solution for solution, _ in self._solutions]

    @functools.cached_property
    @bounded
    def _solutions(self) -> list[tuple[dict[str, Expr], dict[Expr, Expr]]]:
        """Each has the values that it needs for parameters. Constants come last."""
        found: list[tuple[dict[str, Expr], dict[Expr, Expr]]] = []
        for form in closed_forms(self._new, self._spare, self._taken):
            parameters = {s: value for s, value in form.items() if s.name in self._spare}
            with contextlib.suppress(InputError, UndecidedError):
                solution = self._lifted({F: form[Symbol(F)] for F in self._unknowns}, parameters)
                if all(solution != other for other, _ in found):
                    found.append((solution, parameters))
        variables = set(self._old.independent)
        return sorted(found, key=lambda pair: variables.isdisjoint(names_in(pair[0].values())))

    @bounded
    def lift(self, solution: Any, parameters: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Bring a solution of the reduced equations back to the old variables.

        Parameters
        ----------
        solution : formula, dict or list of formulas, or a result of `solve_ode` or `evolve`
            Formulas are in the new variables, and may be what `sympy.dsolve` returns.
        parameters : dict, optional
            Values for parameters, such as the speed at which a formula is a solution.

        Returns
        -------
        dict
            A formula for each old unknown. For a computed solution, a function of arrays of the
            old independent variables.

        Raises
        ------
        InputError
            If it does not solve the reduced equations.
        """
        if not isinstance(parameters, Mapping | None):
            raise InputError(f"parameters must be a dict such as {{'c': 4}}, not {parameters!r}.")
        given = match_names(parameters or {}, sorted(self._taken))
        variables = {*self._old.independent, *self._old.dependent, *self.variables, *self._unknowns}
        if clash := variables.intersection(given):
            raise InputError(f"{min(clash)} is a variable, so it cannot be a parameter too.")
        if hasattr(solution, "_moved"):
            old = self._old.independent
            return lifted_result(
                solution, self.equations, self._unknowns, self._variables, self._ansatz, old, given
            )
        values = {Symbol(name): read_formula(value, ()) for name, value in given.items()}
        formulas = read_solution(solution, self._unknowns, self._new.independent)
        return self._lifted({name: composed(x, values) for name, x in formulas.items()}, values)

    def _lifted(
        self, formulas: Mapping[str, Expr], parameters: Mapping[Expr, Expr]
    ) -> dict[str, Expr]:
        old, new, conjugates = self._old, self._new, Conjugates.among(self._new)
        for name, formula in formulas.items():
            strays = {s.name for s in names(formula)} - set(new.independent)
            if strays := strays & {*old.independent, *old.dependent}:
                raise InputError(
                    f"{name} holds {min(strays)}, but must be in the new variables alone: "
                    f"{text(self.variables)}."
                )
        formulas = {name: conjugates.carried_out(expr) for name, expr in formulas.items()}
        formulas |= {BAR + name: conjugates.of(formulas[name]) for name in conjugates.unknowns}
        special = replace(new, exprs=tuple(substitute(expr, parameters) for expr in new.exprs))
        if (unsolved := failing(special, formulas)) is not None:
            generic = [name for name in new.parameters if Symbol(name) not in {*parameters, UNIT}]
            given = {name: for_user(formulas[name], {}) for name in self._unknowns}
            raise InputError(
                f"{brief(given)} does not solve {brief(equation(self._in_functions(unsolved)))}"
                + (f", for generic {text(generic)}." if generic else ".")
            )
        places = {Symbol(z): substitute(x, parameters) for z, x in self._variables.items()}
        values = {placeholder(name): composed(expr, places) for name, expr in formulas.items()}
        lifted = {u: composed(x, {**parameters, **values}) for u, x in self._ansatz.items()}
        if any(expr.has(sympy.nan, sympy.zoo) for expr in lifted.values()):
            raise InputError(f"The ansatz has no value at {text(parameters)}.")
        if any(names(expr) & set(map(Symbol, lifted)) for expr in lifted.values()):
            lifted = in_tower(functools.partial(_explicit, lifted))
        return {name: tidied(for_user(expr, {})) for name, expr in lifted.items()}

    def _rows(self) -> Rows:
        rows, at = self._head(), list(map(Symbol, self.variables))
        calls = {placeholder(name): _call(name, at) for name in self._unknowns}
        for name, expr in self._ansatz.items():
            rows.append(("ansatz", equation(Symbol(name), for_user(expr, calls))))
        rows += [("for", sympy.Gt(x, 0, evaluate=False)) for x in self._positive]
        rows += [("equation", equation(expr)) for expr in self.equations] or [("equation", [])]
        for solution, parameters in self._solutions:
            sides = [*((Symbol(u), x) for u, x in solution.items()), *parameters.items()]
            rows.append(("solution", [equation(*pair) for pair in sides]))
        return rows


def _call(name: str, arguments: Collection[Expr]) -> Expr:
    return sympy.Function(name)(*arguments) if arguments else Symbol(name)


def _explicit(implicit: Mapping[str, Expr], tower: Tower) -> dict[str, Expr]:
    """Solve an ansatz that holds the unknowns on both sides."""
    symbols = [tower.symbol(Symbol(name)) for name in implicit]
    found = solved(tower, [tower.convert(Symbol(u) - x) for u, x in implicit.items()], symbols)
    if found is None:
        raise UndecidedError(f"This is a solution, but only an implicit one: {brief(implicit)}.")
    return {name: tower.write(found[s]) for name, s in zip(implicit, symbols, strict=True)}
