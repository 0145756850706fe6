"""Complex formulas at the door of the theory, which works with real and imaginary parts alone.

A complex unknown q stands among a group's variables as qRe and qIm, and is known by those names.
"""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Mapping, Sequence

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._formula.complex_parts import Pair, looks_complex, part_names
from pdisc._formula.equations import Equations, read_equations, read_parts
from pdisc._formula.names import jet_symbol, name_list, read_jet
from pdisc._formula.symbolic import names, substitute, to_sympy
from pdisc._runtime.errors import InputError

from ._charts.definition import Definition
from ._charts.types import Formula, FormulaTable, Names
from ._lie.field.tidying import length, tidied

Parts = dict[str, tuple[str, str]]  # for each complex unknown, the names of its two parts


def parts_among(dependent: Sequence[str]) -> Parts:
    """Return the complex unknowns of which some real ones are the parts."""
    pairs = {name[:-2]: part_names(name[:-2], ()) for name in dependent}
    return {name: pair for name, pair in pairs.items() if name and set(pair) <= set(dependent)}


def whole_names(dependent: Sequence[str], parts: Parts) -> tuple[str, ...]:
    """Put the name of each complex unknown for those of its parts."""
    whole = {part: name for name, pair in parts.items() for part in pair}
    return tuple(dict.fromkeys(whole.get(name, name) for name in dependent))


def _real_names(dependent: Sequence[str], parts: Parts) -> tuple[str, ...]:
    return tuple(part for name in dependent for part in parts.get(name, [name]))


def is_complex(
    formula: Formula, declared: Collection[str], parts: Parts, variables: Sequence[str]
) -> bool:
    """Tell whether a formula has the imaginary unit, conj, re, im, or a complex unknown."""
    expr = to_sympy(formula, functions=True, declared=declared, allow_complex=True)
    others = {symbol.name for symbol in names(expr)}.difference(declared)
    return (
        "i" in others or looks_complex(expr) or any(read_jet(n, parts, variables) for n in others)
    )


def parts_of(formula: Formula, definition: Definition) -> Pair | None:
    """Return the real and imaginary parts of a formula that a group acts on, if it is complex."""
    parts, variables = parts_among(definition.dependent), definition.independent
    declared = (*definition.fixed, *definition.constants)
    if not parts or not is_complex(formula, (*definition.names, *declared), parts, variables):
        return None
    return _split(formula, variables, definition.dependent, parts, declared)


def _split(
    formula: Formula,
    independent: tuple[str, ...],
    dependent: tuple[str, ...],
    parts: Parts,
    declared: Sequence[str],
) -> Pair:
    named = tuple((name, *pair) for name, pair in parts.items())
    return read_parts(
        formula, Equations((), dependent, independent, (*declared,), named), functions=True
    )


def real_tables(
    tables: Sequence[FormulaTable],
    independent: tuple[str, ...],
    dependent: tuple[str, ...],
    declared: Sequence[str] = (),
    parts: Parts | None = None,
) -> tuple[list[dict[str, Expr]], tuple[str, ...]]:
    """Split formulas that are given by variable: a group's images, or a generator's rates.

    An unknown is complex if it is among the `parts`, or one of its formulas has an imaginary part.
    Returns the real tables, and the names of the real unknowns.
    """
    parts = dict(parts or {})
    unknowns = _real_names(dependent, parts)
    found: list[dict[str, Expr]] = [{} for _ in tables]
    for real, table in zip(found, tables, strict=True):
        for name, formula in ((str(key), formula) for key, formula in table.items()):
            pair = _split(formula, independent, unknowns, parts, declared)
            if name in parts or pair[1] == 0:
                real.update(zip(parts.get(name, [name]), pair, strict=False))
            elif name in dependent:
                parts[name] = part_names(name, independent + dependent)
                return real_tables(tables, independent, dependent, declared, parts)
            else:
                raise InputError(f"The formula for {name} is complex, but only an unknown can be.")
    return found, unknowns


def read_group(
    action: FormulaTable,
    dependent: Names,
    where: FormulaTable,
    parameters: Names,
    identity: FormulaTable,
) -> Definition:
    """Read a group's formulas, which may be complex. Where i can only be a constant, it is one."""
    if not isinstance(action, Mapping) or not isinstance(identity, Mapping):
        return Definition(action, dependent, where, parameters, identity)  # which says so
    variables, unknowns = name_list("action", list(action)), name_list("dependent", dependent)
    declared = (*name_list("parameters", parameters), *map(str, identity))
    if not any(is_complex(formula, variables + declared, {}, ()) for formula in action.values()):
        return Definition(action, dependent, where, parameters, identity)
    try:
        independent = tuple(name for name in variables if name not in unknowns)
        (real,), unknowns = real_tables([action], independent, unknowns, declared)
        return Definition(real, unknowns, where, parameters, identity)
    except InputError:
        with contextlib.suppress(InputError):  # as in (a*x + b*u + c)/(g*x + h*u + i)
            return Definition(action, dependent, where, parameters, identity)
        raise


def on_parts(definition: Definition, equations: Equations) -> Definition:
    """Return a group as it acts on the parts of those unknowns that some equations make complex."""
    parts = {name: (a, b) for name, a, b in equations.parts if name in definition.dependent}
    if not parts:
        return definition
    given = definition.arguments(definition.formulas, {})
    declared = (*definition.fixed, *definition.constants)
    (given["action"],), given["dependent"] = real_tables(
        [given["action"]], definition.independent, definition.dependent, declared, parts
    )
    return Definition(**given)


def real_equations(
    formulas: Sequence[Formula],
    definition: Definition,
    parameters: Collection[str] = (),
    complex_names: Collection[str] = (),
) -> Equations | None:
    """Return the real form of equations in a group's variables, if they are complex.

    `parameters` are the names that have values, and `complex_names` those with complex ones.
    """
    parts, variables = parts_among(definition.dependent), definition.independent
    constants = (*definition.fixed, *definition.constants, *parameters)
    declared = (*definition.variables, *constants)
    if not complex_names and not any(is_complex(f, declared, parts, variables) for f in formulas):
        return None
    return read_equations(
        formulas,
        dependent=whole_names(definition.dependent, parts),
        independent=variables,
        parameters=constants,
        complex_names=(*parts, *complex_names),
    )


def joined(pair: Pair, parts: Parts, variables: Sequence[str]) -> Expr:
    """Return a complex formula from its parts, in the complex unknowns and as short as is found."""
    expr, options = pair[0] + sympy.I * pair[1], []
    plain, conjugated, shown = {}, {}, {}
    for symbol in names(expr):
        for name, both in parts.items():
            if jet := read_jet(symbol.name, both, variables):
                z, bar = jet_symbol(name, jet[1], variables), Symbol(f"<{name}{jet[1]}>")
                is_real = jet[0] == both[0]
                plain[symbol] = sympy.re(z) if is_real else sympy.im(z)
                conjugated[symbol] = (z + bar) / 2 if is_real else (z - bar) / (2 * sympy.I)
                shown[bar] = sympy.conjugate(z)
    is_argument = any(names(call) & plain.keys() for call in expr.atoms(AppliedUndef))
    if is_argument or (pair[1] == 0 and not plain):
        return expr  # an arbitrary function keeps its real arguments, as in its constraints
    waves = {call: call.rewrite(sympy.exp) for call in expr.atoms(sympy.cos, sympy.sin)}
    for form in dict.fromkeys([expr, expr.xreplace(waves)]):
        options.append(tidied(substitute(form, conjugated)).xreplace(shown))
    return min([*options, expr.xreplace(plain)], key=length)


def joined_table(
    table: Mapping[Symbol, Expr], parts: Parts, variables: Sequence[str]
) -> dict[Symbol, Expr]:
    """Undo `real_tables`, for a table with all the variables."""
    if not parts:
        return dict(table)
    real = {symbol.name: expr for symbol, expr in table.items()}
    pairs = {name: (expr, sympy.S.Zero) for name, expr in real.items()}
    pairs.update({name: (real[a], real[b]) for name, (a, b) in parts.items()})
    return {Symbol(v): joined(pairs[v], parts, variables) for v in whole_names(list(real), parts)}
