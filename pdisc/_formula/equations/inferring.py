"""Which names are unknowns and which are variables, as the derivatives tell."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import sympy
from sympy.core.function import AppliedUndef

from pdisc._formula.complex_parts import (
    operation_of,
)
from pdisc._formula.names import (
    read_suffix,
)
from pdisc._formula.spelling import common_spelling, split_subscript
from pdisc._formula.symbolic import (
    substitute,
)
from pdisc._runtime.errors import InputError

from .system import Equations, names_in, ranks

_USUAL_VARIABLES = {"x", "y", "z", "t"}
_ASK = "Name the unknowns with dependent=, and their variables with independent=."


def infer(
    exprs: Sequence[sympy.Expr],
    unknowns: tuple[str, ...],
    variables: tuple[str, ...],
    parameters: Collection[str],
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Fill in whichever of the unknowns and the variables is empty."""
    hidden = {sympy.Symbol(name): sympy.Dummy() for name in parameters}
    exprs = [substitute(expr, hidden) for expr in exprs]
    symbols = names_in(exprs)
    differentiated = _differentiated(exprs, symbols, variables, unknowns)
    if not unknowns:
        unknowns = _unknowns(exprs, symbols, differentiated, variables)
    if variables:
        return unknowns, variables
    wanted = set(map(common_spelling, unknowns))
    found = {
        v for name, used in differentiated.items() if common_spelling(name) in wanted for v in used
    }
    for expr in exprs:
        found |= {v for part in _brackets(expr) for v in map(str, part.variables)}
    found = {v for v in _one_spelling(found) if not _belongs_to(v, unknowns)}
    if not found and any(name.endswith("'") for name in symbols):
        in_time = "x" in unknowns or ("t" in symbols and "x" not in symbols)
        found = {"t" if in_time else "x"}
    if not found:
        raise InputError(f"The equation has no derivative, such as u_x or diff(u, x). {_ASK}")
    return unknowns, tuple(sorted(found, key=lambda name: (name == "t", common_spelling(name))))


def _belongs_to(name: str, unknowns: Sequence[str]) -> bool:
    return name in unknowns or name.rpartition("_")[0] in unknowns


def _one_spelling(spelled: Iterable[str]) -> list[str]:
    return sorted({common_spelling(name): name for name in sorted(spelled)}.values())


def _brackets(expr: sympy.Expr) -> list[sympy.Derivative]:
    """Derivatives such as ``(u^2)_x``, but not those of a function by its own argument."""
    return [
        part
        for part in expr.atoms(sympy.Derivative)
        if not (isinstance(part.expr, AppliedUndef) and set(part.variables) <= set(part.expr.args))
        and all(variable.is_Symbol for variable in part.variables)
    ]


def _differentiated(
    exprs: Sequence[sympy.Expr],
    symbols: set[str],
    variables: tuple[str, ...],
    unknowns: tuple[str, ...],
) -> dict[str, set[str]]:
    """Each name that seems to be differentiated, with the variables that it then depends on."""
    found: dict[str, set[str]] = defaultdict(set)
    for name in symbols:
        stem, _, subscript = name.rpartition("_")
        if name.endswith("'"):
            found[name.rstrip("'")] |= set()
        elif stem and name not in unknowns + variables:
            if not variables and (parts := split_subscript(subscript, symbols)):
                found[stem].update(parts)
            elif read_suffix(common_spelling(subscript), list(map(common_spelling, variables))):
                found[stem].update(variables)
    derivatives = [part for expr in exprs for part in expr.atoms(sympy.Derivative)]
    for part in derivatives:
        if part.expr.is_Symbol:  # which may be a derivative already, as in (u_x)_y
            stem = part.expr.name.rstrip("'").rpartition("_")[0]
            name = stem if stem in found else part.expr.name.rstrip("'")
            found[name].update(map(str, part.variables))
    inside = {call for part in derivatives for call in part.expr.atoms(AppliedUndef)}
    for call in {call for expr in exprs for call in expr.atoms(AppliedUndef)}:
        is_differentiated = call in inside and not operation_of(call)
        if call.name in unknowns or call.name in found or is_differentiated:
            arguments = set(map(str, call.args))
            if all(a.is_Symbol and not a.is_Dummy for a in call.args) and not any(
                _belongs_to(argument, list(found)) for argument in arguments
            ):
                found[call.name] |= arguments
    return found


def _unknowns(
    exprs: Sequence[sympy.Expr],
    symbols: set[str],
    differentiated: dict[str, set[str]],
    variables: tuple[str, ...],
) -> tuple[str, ...]:
    """The names that are differentiated. The number of equations settles the doubtful ones."""
    found = _one_spelling(differentiated)
    if len(found) > len(exprs):
        found = [name for name in found if not _is_coefficient(name, exprs, differentiated)]
    if len(found) > len(exprs):
        raise InputError(
            f"The derivatives suggest {len(found)} unknowns ({', '.join(found)}), for "
            f"{len(exprs)} equation(s). {_ASK}"
        )
    # Others may stand only in brackets, as u does in (h*u)_x: take those that do so most often.
    brackets = [part for expr in exprs for part in _brackets(expr)]
    taken = {*variables, *(str(v) for part in brackets for v in part.variables)}
    taken.update(*differentiated.values())
    counts = Counter(
        name
        for part in brackets
        for name in sorted(names_in([part.expr]) - taken)
        if not _belongs_to(name, found)
    ).most_common()
    missing = len(exprs) - len(found)
    if len(counts) > missing:
        counts = [(name, count) for name, count in counts if name != "i"]
    if 0 < missing < len(counts) and counts[missing - 1][1] == counts[missing][1]:
        raise InputError(f"Any of {', '.join(dict(counts))} could be an unknown. {_ASK}")
    if not (found := found + [name for name, _ in counts[:missing]]):
        raise InputError(f"The equation has no derivative, such as u_x or diff(u, x). {_ASK}")
    return tuple(found)


def _is_coefficient(
    name: str, exprs: Sequence[sympy.Expr], differentiated: dict[str, set[str]]
) -> bool:
    """Tell ``c_s`` and ``k(x)`` from an unknown, by the variables that other names depend on."""
    own = differentiated[name]
    others = [used for other, used in differentiated.items() if other != name]
    called = {call.name for expr in exprs for call in expr.atoms(AppliedUndef)}
    if name in called:
        return any(own < used for used in others) or bool(differentiated.keys() - called)
    return name not in names_in(exprs) and bool(own - _USUAL_VARIABLES.union(*others))


def by_leaders(equations: Equations) -> Equations:
    """Each equation brings one unknown: that of a derivative in time, or else of highest order."""
    ordered: dict[str, None] = {}
    for expr in equations.exprs:
        found = {
            n: (r.in_time, r.order) for n, r in ranks(equations, expr).items() if n not in ordered
        }
        if found:
            ordered[max(found, key=found.__getitem__)] = None
    return replace(equations, dependent=tuple(ordered | dict.fromkeys(equations.dependent)))
