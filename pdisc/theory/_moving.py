"""Solutions that an element of a group takes to other solutions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import sympy
from sympy import Expr, Symbol

from pdisc._formula.building import UNIT
from pdisc._formula.complex_parts import split
from pdisc._formula.names import as_jets, read_jet
from pdisc._formula.printing import brief, text
from pdisc._formula.spelling import common_spelling
from pdisc._formula.symbolic import names, nodes, substitute, to_sympy
from pdisc._runtime.errors import InputError, UndecidedError

from ._charts.types import Formula, FormulaTable
from ._lie.field.inverting import solved
from ._lie.field.tidying import length, tidied
from ._lie.field.tower import Tower, in_tower

if TYPE_CHECKING:
    from ._group import PseudoGroup


def move(group: PseudoGroup, solution: Any, element: FormulaTable | None) -> Any:
    """See `PseudoGroup.move`."""
    images = {
        Symbol(name): group.transform(name, element) for name in group.independent + group.dependent
    }
    for variable, image in images.items():
        if image.has(sympy.I, sympy.zoo, sympy.nan):
            raise InputError(
                f"The element takes {variable} to {image}, which is not a real number."
            )
    pairs = _complex_unknowns(group.dependent)
    unknowns = [*pairs, *(n for n in group.dependent if n[:-2] not in pairs)]
    if isinstance(solution, Mapping) and set(map(str, solution)) == set(group.dependent):
        pairs, unknowns = {}, list(group.dependent)
    given = read_solution(solution, unknowns, group.independent)
    moved = _moved(images, list(map(Symbol, group.independent)), given, pairs)
    if isinstance(solution, Mapping):
        return moved
    return list(moved.values()) if isinstance(solution, list | tuple) else moved[unknowns[0]]


def _complex_unknowns(dependent: Sequence[str]) -> dict[str, tuple[Symbol, Symbol]]:
    stems = [name[:-2] for name in dependent if name.endswith("Re")]
    return {q: (Symbol(f"{q}Re"), Symbol(f"{q}Im")) for q in stems if f"{q}Im" in dependent}


def read_solution(
    solution: Any, unknowns: Sequence[str], variables: Sequence[str]
) -> dict[str, Expr]:
    """Read a formula for each unknown: one alone, a dict, a list, or what `dsolve` returns."""
    if not isinstance(solution, Mapping):
        entries = list(solution) if isinstance(solution, list | tuple) else [solution]
        if all(isinstance(entry, sympy.Equality) for entry in entries):
            solution = {entry.lhs: entry.rhs for entry in entries}
        if len(entries) != len(unknowns):
            raise InputError(f"The solution needs one formula for each of {text(unknowns)}.")
        if not isinstance(solution, Mapping):
            solution = dict(zip(unknowns, entries, strict=True))
    given = {common_spelling(getattr(key, "name", str(key))): f for key, f in solution.items()}
    if given.keys() != set(map(common_spelling, unknowns)):
        raise InputError(
            f"The solution gives {text(list(solution))}, but needs a formula for each of "
            f"{text(unknowns)}."
        )
    found = {n: read_formula(given[common_spelling(n)], variables) for n in unknowns}
    for name, expr in found.items():
        if nodes(expr) or any(read_jet(s.name, unknowns, variables) for s in names(expr)):
            raise InputError(f"{name} must be a formula in {text(variables)}, not {brief(expr)}.")
    return found


def read_formula(formula: Formula, variables: Sequence[str]) -> Expr:
    """Read a formula in some variables. The name i is `UNIT`, unless it is one of them."""
    expr = to_sympy(formula, equation=False, functions=True, declared=variables, allow_complex=True)
    if "i" not in variables:
        expr = substitute(expr, {Symbol("i"): UNIT})
    return expr if nodes(expr) else as_jets(expr, (), variables)


def _moved(
    images: Mapping[Symbol, Expr],
    variables: Sequence[Symbol],
    given: Mapping[str, Expr],
    pairs: Mapping[str, tuple[Symbol, Symbol]],
) -> dict[str, Expr]:
    """Return U(x, u(x)) at the point x whose image X(x, u(x)) is the new argument."""
    values = {Symbol(name): expr for name, expr in given.items()}
    for name, parts in pairs.items():
        values.update(zip(parts, split(given[name], {}), strict=True))
    origin = _inverse({x: substitute(images[x], values) for x in variables})
    before = {
        unknown: tidied(substitute(expr, {**origin, UNIT: sympy.I}))
        for unknown, expr in values.items()
    }
    moved = {}
    for name in given:
        image = _joined(name, pairs[name], images) if name in pairs else images[Symbol(name)]
        moved[name] = tidied(substitute(tidied(substitute(image, origin)), before))
    return moved


def _joined(name: str, parts: tuple[Symbol, Symbol], images: Mapping[Symbol, Expr]) -> Expr:
    """Return the image of a complex unknown, with a change of its phase as one exponential."""
    real, imaginary = parts
    image = images[real] + sympy.I * images[imaginary]
    image = substitute(image, {real: Symbol(name) - sympy.I * imaginary})
    waves = {call: call.rewrite(sympy.exp) for call in image.atoms(sympy.cos, sympy.sin)}
    return min(tidied(image), tidied(image.xreplace(waves)), key=length)


def _inverse(images: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
    """Return the inverse of a change of the independent variables, in the same names."""
    changed = {x: image for x, image in images.items() if image != x}
    targets = {x: Symbol(f"<moved {x}>") for x in changed}

    def task(tower: Tower) -> dict[Symbol, Expr] | None:
        symbols = list(map(tower.symbol, changed))
        gaps = [tower.convert(image - targets[x]) for x, image in changed.items()]
        if (found := solved(tower, gaps, symbols)) is None:
            return None
        return {x: tower.write(found[tower.symbol(x)], factored=True) for x in changed}

    if (inverse := in_tower(task)) is None:
        raise UndecidedError(
            f"Cannot invert the change of {text(list(changed))} to {brief(list(changed.values()))}"
            ": it is not one-to-one, or no formula for its inverse was found. Choose another "
            "element, or use `transform`, which gives the moved graph point by point."
        )
    back = {target: x for x, target in targets.items()}
    return {x: tidied(substitute(expr, back)) for x, expr in inverse.items()}
