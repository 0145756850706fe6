"""Solutions that an element of a group takes to other solutions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._formula.building import UNIT
from pdisc._formula.complex_parts import split
from pdisc._formula.names import as_jets, jet_symbol, read_jet
from pdisc._formula.numeric import CompiledFormula
from pdisc._formula.printing import brief, text
from pdisc._formula.spelling import common_spelling, match_names
from pdisc._formula.symbolic import as_text, names, nodes, substitute, to_sympy
from pdisc._runtime.errors import InputError, UndecidedError, warn

from ._charts.types import Formula, FormulaTable
from ._complex import Parts, joined, parts_among, whole_names
from ._lie.field.inverting import solved
from ._lie.field.tidying import composed, tidied
from ._lie.field.tower import Tower, in_tower

if TYPE_CHECKING:
    from ._group import PseudoGroup

_SPECIAL = ("airyai", "airybi", "airyaiprime", "airybiprime", "erfi", "Ei", "LambertW")


def move(group: PseudoGroup, solution: Any, element: FormulaTable | None) -> Any:
    """See `PseudoGroup.move`."""
    if hasattr(solution, "_moved"):
        return _moved_result(group, solution, element)
    parts, variables = parts_among(group.dependent), list(map(Symbol, group.independent))
    if isinstance(solution, Mapping) and set(map(str, solution)) == set(group.dependent):
        parts = {}
    unknowns = whole_names(group.dependent, parts)
    given = read_solution(solution, unknowns, group.independent)
    values = {Symbol(name): expr for name, expr in given.items()}
    for name, pair in parts.items():
        values.update(zip(map(Symbol, pair), split(given[name], {}), strict=True))
    # The new solution is U(x, u(x)), at the x whose image X(x, u(x)) is its argument.
    origin = _inverse({x: composed(_image(group, x.name, element), values) for x in variables})
    before = {u: tidied(composed(x, {**origin, UNIT: sympy.I})) for u, x in values.items()}
    moved = {
        name: tidied(
            composed(tidied(composed(_image(group, name, element, parts), origin)), before)
        )
        for name in unknowns
    }
    if isinstance(solution, Mapping):
        return moved
    return list(moved.values()) if isinstance(solution, list | tuple) else moved[unknowns[0]]


def _image(
    group: PseudoGroup, name: str, element: FormulaTable | None, parts: Parts | None = None
) -> Expr:
    """Return the image of a variable or a derivative, in the complex unknowns if it is of one."""
    if parts and (jet := read_jet(name, parts, group.independent)):
        real, imaginary = (jet_symbol(part, jet[1], group.independent) for part in parts[jet[0]])
        pair = _image(group, real.name, element), _image(group, imaginary.name, element)
        return joined(pair, parts, group.independent)
    image = group.transform(name, element)
    if image.has(sympy.I, sympy.zoo, sympy.nan):
        raise InputError(f"The element takes {name} to {image}, which is not a real number.")
    return image


def _moved_result(group: PseudoGroup, result: Any, element: FormulaTable | None) -> Any:
    parts, parameters = parts_among(group.dependent), parameters_of(result)
    own = (*group.independent, *whole_names(group.dependent, parts))
    theirs = (*result.independent, *result.unknowns)
    if sorted(own) != sorted(theirs) or not all(np.iscomplexobj(result[q]) for q in parts):
        raise InputError(
            f"The group acts on {text(group.independent + group.dependent)}, but the result has "
            f"{text(theirs)}."
        )

    def change(points: Mapping[str, Any]) -> dict[str, Any]:
        arrays = {Symbol(name): array for name, array in points.items()}
        for name, array in points.items():
            if jet := read_jet(name, parts, group.independent):
                pair = (jet_symbol(part, jet[1], group.independent) for part in parts[jet[0]])
                arrays.update(zip(pair, (array.real, array.imag), strict=True))
        return {n: evaluated(_image(group, n, element, parts), arrays, parameters) for n in points}

    moved, equations = result._moved(change), result._equations()  # noqa: SLF001
    if len(result.independent) == 1 and _turns_back(moved.x) and not _turns_back(result.x):
        warn(
            f"The moved points are not in the order of {result.independent[0]}: the element folds "
            "the solution over, or takes a part of it through infinity."
        )
    values = {Symbol(name): to_sympy(x, allow_complex=True) for name, x in parameters.items()}
    special = [substitute(expr, values) for expr in equations]
    if not (group.is_symmetry(equations) or group.is_symmetry(special)):
        warn(
            "Not all of this group is a symmetry of the result's equation, so what was moved may "
            "not solve it. The result's own `group` is one, and so is that of `pdisc.symmetries`."
        )
    return moved


def _turns_back(places: Any) -> bool:
    steps = np.diff(places)
    return bool((steps > 0).any() and (steps < 0).any())


def parameters_of(result: Any) -> dict[str, Any]:
    run = result._run  # noqa: SLF001
    found = {name: complex(*pair) for name, pair in run.get("complex_parameters", {}).items()}
    for name, real, imaginary in run.get("parts", ()):
        if real in run["parameters"]:
            found[name] = complex(run["parameters"][real], run["parameters"][imaginary])
    return {**run["parameters"], **found}


def evaluated(expr: Expr, arrays: Mapping[Expr, Any], parameters: Mapping[str, Any]) -> Any:
    """Return a formula's values, given arrays for some of its symbols and nodes."""
    if opaque := expr.atoms(AppliedUndef, sympy.Integral):
        raise InputError(f"{brief(min(opaque, key=str))} has no values: write a formula for it.")
    left = names(expr) - {*arrays, UNIT}
    numbers = match_names(parameters, [symbol.name for symbol in left])
    if missing := sorted(symbol.name for symbol in left if symbol.name not in numbers):
        raise InputError(f"{brief(expr)} holds {missing[0]}, which needs a value.")
    given = {**arrays, **{symbol: numbers[symbol.name] for symbol in left}}
    pairs, arguments = {}, dict[str, Any]()
    for place, (key, array) in enumerate(given.items()):
        real, imaginary = f"real{place}", f"imaginary{place}"
        pairs[key] = Symbol(real), Symbol(imaginary) * int(np.iscomplexobj(array))
        arguments |= {real: np.real(array), imaginary: np.imag(array)}
    first, second = split(expr.xreplace({sympy.I: UNIT}), pairs)

    def values(part: Expr) -> Any:
        return CompiledFormula(as_text(part), list(arguments), stored=True)(*arguments.values())

    return values(first) if second == 0 else values(first) + 1j * values(second)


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
    found = {n: _named(read_formula(given[common_spelling(n)], variables)) for n in unknowns}
    for name, expr in found.items():
        if nodes(expr) or any(read_jet(s.name, unknowns, variables) for s in names(expr)):
            raise InputError(f"{name} must be a formula in {text(variables)}, not {brief(expr)}.")
    return found


def _named(expr: Expr) -> Expr:
    """Take a call such as airyai(z) for SymPy's function. To the parser it is an arbitrary one."""
    return expr.replace(
        lambda part: isinstance(part, AppliedUndef) and part.name in _SPECIAL and not part.args[1:],
        lambda call: getattr(sympy, call.name)(*call.args),
    )


def read_formula(formula: Formula, variables: Sequence[str]) -> Expr:
    """Read a formula in some variables. The name i is `UNIT`, unless it is one of them."""
    expr = to_sympy(formula, equation=False, functions=True, declared=variables, allow_complex=True)
    if "i" not in variables:
        expr = substitute(expr, {Symbol("i"): UNIT})
    return expr if nodes(expr) else as_jets(expr, (), variables)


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
    return {x: tidied(composed(expr, back)) for x, expr in inverse.items()}
