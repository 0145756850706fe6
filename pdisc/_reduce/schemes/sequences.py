"""From generators and shifts to the equations for the sequences at the representative nodes."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.calculus import determinant, partial
from pdisc._formula.printing import brief, equation, text
from pdisc._formula.symbolic import names, nodes, substitute
from pdisc._reduce.checking import vanishes
from pdisc._reduce.equations import split_off
from pdisc._reduce.generators import as_fields, described
from pdisc._reduce.similarity import Similarity, fresh_name
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc.theory._lie.brackets import bracket, written
from pdisc.theory._lie.field.ratio import OutsideField
from pdisc.theory._lie.field.tidying import tidied
from pdisc.theory._lie.field.tower import Tower, in_tower
from pdisc.theory._lie.flows import flow

from .discretized import FORBIDDEN, Discretized
from .lattice import Indices, Nodes, label


def symbols_for_nodes(*exprs: Expr) -> tuple[dict[Expr, Expr], dict[Expr, Expr]]:
    """Return the way there and the way back. A tower knows no nodes."""
    found = sorted({leaf for expr in exprs for leaf in nodes(expr)}, key=sympy.default_sort_key)
    hidden = {leaf: Symbol(f"<{leaf}>") for leaf in found}
    return hidden, {symbol: leaf for leaf, symbol in hidden.items()}


def invariant_nodes(
    action: Discretized,
    indices: Indices,
    chosen: Mapping[str, Expr],
    taken: Collection[str],
    tower: Tower,
) -> Nodes:
    """Integrate the flows. If no unknown moves the mesh, the unknowns are written in invariants."""
    mesh, generators = action.mesh, action.generators
    hidden, shown = symbols_for_nodes(*(rate for table in generators for rate in table.values()))
    fields = as_fields(
        tower, [{v: substitute(x, hidden) for v, x in g.items()} for g in generators]
    )
    for one, other in itertools.combinations(fields, 2):
        if bracket(tower, one, other):
            raise InputError(
                f"Shifts commute, and so must their generators, but {described(tower, one)} "
                f"and {described(tower, other)} do not."
            )
    try:
        images = [written(tower, flow(tower, field), factored=True) for field in fields]
    except OutsideField:
        raise UndecidedError("Cannot integrate the flow of a generator.") from None
    flows = [{v: substitute(x, shown) for v, x in table.items()} for table in images]
    found = Nodes(mesh, indices, flows, {*taken})
    rates = [g[x] for g in generators for x in map(Symbol, mesh.independent) if x in g]
    if not any(symbol.name in mesh.dependent for rate in rates for symbol in names(rate)):
        first = sorted(mesh.independent, key=lambda x: mesh.own_axis(x) not in indices.slots)
        new = Similarity(tower, fields, mesh.independent, first, mesh.dependent, chosen, taken)
        found.ansatz = {name: substitute(x, shown) for name, x in new.ansatz().items()}
        found.invariants = new.formulas(new.unknowns)
        found.sequences = new.names_of_unknowns()
    for name in mesh.axes:
        wishes = [name[0].upper() + name[1:], "F", "G"]
        found.sequences.setdefault(name, fresh_name(wishes, [*taken, *found.sequences.values()]))
    return found


def reduced(solution: Nodes, exprs: Sequence[Expr], failure: str) -> list[Expr]:
    """Return what makes some formulas in nodes vanish, however many shifts away."""
    indices = solution.indices
    residuals = [solution.in_formula(expr, indices.anywhere) for expr in exprs]
    hidden, shown = symbols_for_nodes(*residuals)
    entries = {Symbol(name): Symbol(name) for name in solution.sequences.values()} | hidden

    def task(tower: Tower) -> list[Expr]:
        tops = [tower.whole(tower.convert(substitute(x, hidden)).top) for x in residuals]
        every = list(map(tower.symbol, entries.values()))
        own = [tower.symbol(s) for leaf, s in entries.items() if label(leaf) in solution.unknowns]
        of_mesh = [top for top in tops if tower.symbols_in(top).isdisjoint(own)]
        along = list(map(tower.symbol, indices.counts))
        variables = [*map(tower.symbol, indices.kept), *every]
        others = [top for top in tops if top not in of_mesh]
        found = split_off(tower, others, along, own, variables)
        return found + split_off(tower, of_mesh, along, every, variables)

    try:
        if any(expr.has(sympy.nan, sympy.zoo) for expr in residuals):
            raise ZeroDivisionError
        found = in_tower(task)
    except ZeroDivisionError:
        raise InputError(f"{failure}: it would divide by zero.") from None
    for expr in found:
        if names(expr).isdisjoint(entries.values()):
            raise InputError(f"{failure}: it would need {brief(expr)} = 0.")
    return [substitute(expr, shown) for expr in found]


def solve_mesh(solution: Nodes, exprs: Sequence[Expr]) -> None:
    """Solve the mesh's equations where they make steps even, and refuse a mesh that is flat."""
    failures = {expr: f"{FORBIDDEN}, since {text(equation(expr))} cannot hold" for expr in exprs}
    for expr in [x for own, words in failures.items() for x in reduced(solution, [own], words)]:
        name, *others = set(map(label, nodes(expr))) or solution.unknowns
        is_open = not others and name not in (*solution.unknowns, *solution.known)
        if is_open and (formula := _polynomial_solution(expr, name, solution)) is not None:
            solution.known[name] = formula
    old, variables = solution.indices.old, solution.mesh.independent
    neighbours = [tuple(n + int(n == index) for n in old) for index in old]
    steps = [
        [solution.at(x, index) - solution.at(x, old) for index in neighbours] for x in variables
    ]
    if vanishes(determinant(steps)):
        places = {x: tidied(solution.at(x, old)) for x in variables}
        raise InputError(
            f"{FORBIDDEN}: the nodes would be {brief(places)}, and the cells would have no volume. "
            "Try another shift."
        )


def _polynomial_solution(expr: Expr, name: str, solution: Nodes) -> Expr | None:
    """Solve an equation that says that the first or the second difference is a constant."""
    entries, top = nodes(expr), Symbol("<top>")
    j, *others = {index for entry in entries for x in entry.indices for index in x.free_symbols}
    if others:
        return None
    offsets = [entry.indices[0] - j for entry in entries]
    if (order := max(offsets) - min(offsets)) not in (1, 2):
        return None
    constants = [solution.origin(name), Symbol(fresh_name([f"d{name}"], solution.taken))][:order]
    trial = sum(c * j**power for power, c in enumerate([*constants, top]))
    rest = tidied(substitute(expr, {e: trial.xreplace({j: e.indices[0]}) for e in entries}))
    value = tidied(top - rest / partial(rest, top)) if rest.has(top) else top
    return None if value.has(top, j, *constants) else trial.xreplace({top: value})
