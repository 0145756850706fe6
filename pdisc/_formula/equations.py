"""Differential equations, from text or SymPy, as expressions in named derivatives."""

from __future__ import annotations

import contextlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import sympy
from sympy.core.function import AppliedUndef

from pdisc._runtime.errors import InputError

from .building import UNIT, checked
from .complex_parts import Pair, cancels, looks_complex, operation_of, part_names, split
from .names import (
    Names,
    carried_out,
    formula_list,
    jet_symbol,
    looks_like_derivative,
    name_list,
    read_jet,
    read_suffix,
    with_brackets,
)
from .orders import Orders
from .parser import Refusal
from .spelling import common_spelling, split_subscript
from .symbolic import Formula, names, nodes, parts, substitute, to_sympy, without_shorthands

Formulas: TypeAlias = Formula | Iterable[Formula]

_USUAL_VARIABLES = {"x", "y", "z", "t"}
_ASK = "Name the unknowns with dependent=, and their variables with independent=."


@dataclass(frozen=True)
class Equations:
    """Expressions that vanish on solutions, in symbols such as ``u_xt``, with their names.

    All are real. `parts` has the name of each complex unknown and parameter, with those of its real
    and imaginary parts, which stand for it everywhere else.
    """

    exprs: tuple[sympy.Expr, ...]
    dependent: tuple[str, ...]
    independent: tuple[str, ...]
    parameters: tuple[str, ...]
    parts: tuple[tuple[str, str, str], ...] = ()
    i_is_imaginary: bool = False  # whether the name i was there, and was read so

    def jets(self, *exprs: sympy.Expr) -> dict[sympy.Symbol, tuple[str, Orders]]:
        """The unknowns and their derivatives in `exprs`, or in all, with name and orders."""
        symbols = sorted(_names_in(exprs or self.exprs))
        found = {name: read_jet(name, self.dependent, self.independent) for name in symbols}
        return {sympy.Symbol(name): jet for name, jet in found.items() if jet}


def read_equations(
    formulas: Formulas,
    *,
    dependent: Names | None = None,
    independent: Names | None = None,
    functions: bool = True,
    parameters: Collection[str] = (),
    complex_names: Collection[str] = (),
    allow_complex: bool = True,
    keep_brackets: bool = False,
) -> Equations:
    """Read one equation or several. Variables that are not named are told by the derivatives.

    Independent variables are then in alphabetical order with t last, and each equation in turn
    brings the unknown of its leading derivative. With `functions`, an unknown ``F(u)`` is an
    arbitrary function; without, it is an error. Names that are known to be `parameters` are never
    taken for anything else.

    A complex equation becomes two real ones. Unknowns are complex if the equations make them so, or
    if they are among the `complex_names`, as parameters may be too. Without `allow_complex`, i is a
    plain name. With `keep_brackets`, ``(u^2)_x`` stays a `Derivative`, until `without_brackets`.
    """
    unknowns = () if dependent is None else name_list("dependent", dependent)
    variables = () if independent is None else name_list("independent", independent)
    declared = {*unknowns, *variables, *parameters}
    written = [
        to_sympy(formula, functions=True, declared=declared, allow_complex=allow_complex)
        for formula in formula_list(formulas)
    ]
    if not functions:
        # A call such as y0(t) is no Bessel function if it is differentiated, or named as unknown.
        derivatives = [part for expr in written for part in parts(expr) if part.is_Derivative]
        own = {*unknowns, *(d.expr.name for d in derivatives if isinstance(d.expr, AppliedUndef))}
        written = [without_shorthands(expr, own) for expr in written]
    if not written:
        raise InputError("The list of equations is empty.")
    if stray := sorted(str(node) for expr in written for node in nodes(expr)):
        raise InputError(
            f"The equation has the node {stray[0]}, but a differential equation is needed here, "
            "in derivatives such as u_x."
        )
    if not (unknowns and variables):
        unknowns, variables = _infer(written, unknowns, variables, parameters)
    _check_variables(unknowns, variables)
    exprs = tuple(_in_jets(expr, unknowns, variables) for expr in written)
    others = {name for name in _names_in(exprs) if not read_jet(name, unknowns, variables)}
    # Two spellings are one parameter, unless the caller has a value for each.
    usual = {
        common_spelling(name): name for name in sorted(others, key=lambda n: (n in parameters, n))
    }
    same = {name: name if name in parameters else usual[common_spelling(name)] for name in others}
    respelled = {sympy.Symbol(old): sympy.Symbol(new) for old, new in same.items() if old != new}
    exprs = tuple(substitute(expr, respelled) for expr in exprs)
    equations = Equations(
        exprs, unknowns, variables, tuple(sorted({*same.values()} - {*variables}))
    )
    _check_names(equations, parameters)
    if dependent is None:
        equations = _by_leaders(equations)
    if allow_complex:
        equations = _in_real_parts(equations, complex_names, parameters)
    if not functions:
        equations = replace(equations, exprs=tuple(map(to_sympy, equations.exprs)))
    return equations if keep_brackets else without_brackets(equations)


def without_brackets(equations: Equations) -> Equations:
    """Carry out the derivatives that `keep_brackets` has left."""
    unknowns, variables = equations.dependent, equations.independent
    exprs = tuple(carried_out(expr, unknowns, variables) for expr in equations.exprs)
    if exprs == equations.exprs:
        return equations
    left = _names_in(exprs)
    parameters = tuple(name for name in equations.parameters if name in left)
    _check_unknowns(expanded := replace(equations, exprs=exprs, parameters=parameters))
    return expanded


def read_parts(
    formula: Formula,
    equations: Equations,
    *,
    functions: bool = False,
    parameters: Collection[str] = (),
    keep_brackets: bool = False,
) -> Pair:
    """The real and imaginary parts of a further formula, in the real names of `equations`.

    Other names stay as they are, and are real. `parameters` are those of them that have values.
    """
    whole = [name for name, real, _ in equations.parts if real in equations.dependent]
    unknowns, variables = (*equations.dependent, *whole), equations.independent
    constants = (*parameters, *(name for name, _, _ in equations.parts), *equations.parameters)
    declared = (*unknowns, *variables, *constants)
    expr = to_sympy(formula, functions=True, declared=declared, allow_complex=True)
    expr = _in_jets(expr if functions else without_shorthands(expr, unknowns), unknowns, variables)
    usual = {common_spelling(name): sympy.Symbol(name) for name in constants}
    if "i" not in declared:
        usual["i"] = UNIT
    spelled = {s: usual.get(common_spelling(s.name), s) for s in names(expr)}
    expr = substitute(expr, {old: new for old, new in spelled.items() if old.name not in declared})
    pair = _split(expr, equations, equations.parts)
    if not functions:
        pair = to_sympy(pair[0]), to_sympy(pair[1])
    if keep_brackets:
        return pair
    return carried_out(pair[0], unknowns, variables), carried_out(pair[1], unknowns, variables)


def _names_in(exprs: Iterable[sympy.Expr]) -> set[str]:
    return {s.name for expr in exprs for s in names(expr) if not s.is_Dummy and s != UNIT}


def _split(expr: sympy.Expr, equations: Equations, named: Iterable[tuple[str, str, str]]) -> Pair:
    """The parts of a formula in jets, given the names of the parts of what is complex."""
    variables, parts_of, pairs = equations.independent, {name: p for name, *p in named}, {}
    for symbol in names(expr):
        if jet := read_jet(symbol.name, parts_of, variables):
            real, imaginary = (jet_symbol(part, jet[1], variables) for part in parts_of[jet[0]])
            pairs[symbol] = real, imaginary
    if not pairs and not looks_complex(expr):
        return expr, sympy.S.Zero
    unknowns = [part for name in equations.dependent for part in parts_of.get(name, [name])]
    try:
        real, imaginary = (
            checked(with_brackets(p, unknowns, variables)) for p in split(expr, pairs)
        )
    except Refusal as refusal:
        raise refusal.about(expr) from None
    with contextlib.suppress(InputError):  # a bracket with a jump cannot be carried out
        if imaginary.has(sympy.Derivative) and cancels(carried_out(imaginary, unknowns, variables)):
            imaginary = sympy.S.Zero
    return real, imaginary


def _in_real_parts(
    equations: Equations, complex_names: Collection[str], with_values: Collection[str]
) -> Equations:
    """Split what is complex. Each complex equation makes one unknown complex, and so on."""
    unknowns, variables, exprs = equations.dependent, equations.independent, equations.exprs
    has_unit = "i" in equations.parameters and "i" not in (*with_values, *complex_names)
    if has_unit:
        exprs = tuple(substitute(expr, {sympy.Symbol("i"): UNIT}) for expr in exprs)
    if not complex_names and not any(map(looks_complex, exprs)):
        return equations
    constants = [name for name in equations.parameters if not (has_unit and name == "i")]
    taken = {*unknowns, *variables, *constants, *with_values, *complex_names}
    taken.update(list(map(common_spelling, taken)))
    named: dict[str, tuple[str, str, str]] = {}
    pairs: dict[sympy.Expr, Pair] = {}
    holds = {expr: {name for name, _ in equations.jets(expr).values()} for expr in exprs}

    def make_complex(name: str) -> None:
        if name not in named:
            named[name] = (name, *part_names(name, taken))
            taken.update(named[name])
            for expr in [expr for expr in pairs if name in holds[expr]]:
                del pairs[expr]

    def parts_of(expr: sympy.Expr) -> Pair:
        if expr not in pairs:
            pairs[expr] = _split(expr, equations, named.values())
        return pairs[expr]

    usual = {common_spelling(name): name for name in (*constants, *unknowns)}
    for name in sorted(complex_names):
        jet = read_jet(common_spelling(name), usual, list(map(common_spelling, variables)))
        make_complex(name if name in usual.values() or not jet else usual[jet[0]])
    ranks = {expr: _ranks(equations, expr) for expr in exprs}
    evolving = {name for rank in ranks.values() for name in rank if rank[name][1]}
    unmatched, free = list(exprs), list(unknowns)
    while True:
        if (expr := next((e for e in unmatched if 0 not in parts_of(e)), None)) is not None:
            unmatched.remove(expr)
            own = {
                n: (*r[:2], n not in evolving, r[2]) for n, r in ranks[expr].items() if n in free
            }
            # A constraint may lack its own unknown, as that of a flow lacks the pressure.
            if choices := sorted(own, key=own.__getitem__, reverse=True) or free[::-1]:
                free.remove(choices[0])
                make_complex(choices[0])
        elif meant := _taken_apart(equations, exprs, named.values()):
            for name in meant:
                make_complex(name)
        else:
            break

    def real_names(whole: Iterable[str]) -> list[str]:
        return [part for name in whole for part in (named[name][1:] if name in named else [name])]

    real_exprs = [part for expr in exprs for part in [p for p in parts_of(expr) if p != 0] or [0]]
    real = Equations(
        tuple(map(sympy.S, real_exprs)),
        tuple(real_names(unknowns)),
        variables,
        tuple(sorted(real_names(constants))),
        tuple(named[name] for name in sorted(named)),
        has_unit,
    )
    _check_unknowns(real)
    return real


def _ranks(equations: Equations, expr: sympy.Expr) -> dict[str, tuple[bool, int, int]]:
    """For each unknown: whether it stands outside abs, re and im, its order in t, and its order."""
    timed = equations.independent[-1] == "t"
    found: dict[str, tuple[bool, int, int]] = {}
    jets, pending = equations.jets(expr), [(expr, True, 0, 0)]
    while pending:
        part, outside, in_time, order = pending.pop()
        if part in jets:
            name, orders = jets[part]
            rank = (outside, in_time + timed * orders[-1], order + sum(orders))
            found[name] = max(rank, found.get(name, rank))
        elif part.is_Derivative:
            by = [str(variable) for variable in part.variables]
            pending.append((part.expr, outside, in_time + by.count("t"), order + len(by)))
        else:
            outside &= not (isinstance(part, sympy.Abs) or operation_of(part) in ("re", "im"))
            pending += [(argument, outside, in_time, order) for argument in part.args]
    return dict(sorted(found.items()))


def _taken_apart(
    equations: Equations, exprs: Iterable[sympy.Expr], named: Collection[tuple[str, str, str]]
) -> set[str]:
    """Unknowns that must be meant as complex, since re, im or conj of them would be idle."""
    calls = [c for expr in exprs for c in parts(expr) if isinstance(c, AppliedUndef)]
    known = {name for name, _, _ in named}
    for call in filter(operation_of, calls):
        inside = {name for name, _ in equations.jets(call).values()}
        if inside and not inside & known and _split(call.args[0], equations, named)[1] == 0:
            return inside
    return set()


def _infer(
    exprs: Sequence[sympy.Expr],
    unknowns: tuple[str, ...],
    variables: tuple[str, ...],
    parameters: Collection[str],
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Fill in whichever of the unknowns and the variables is empty."""
    hidden = {sympy.Symbol(name): sympy.Dummy() for name in parameters}
    exprs = [substitute(expr, hidden) for expr in exprs]
    symbols = _names_in(exprs)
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
        for name in sorted(_names_in([part.expr]) - taken)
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
    return name not in _names_in(exprs) and bool(own - _USUAL_VARIABLES.union(*others))


def _check_variables(unknowns: tuple[str, ...], variables: tuple[str, ...]) -> None:
    name_list("the variables", unknowns + variables)
    for name in unknowns + variables:
        others = [other for other in variables if other != name]
        spelled = name in variables and read_suffix(name, others)
        if spelled or read_jet(name, set(unknowns) - {name}, others):
            raise InputError(f"The name {name!r} reads as a derivative: choose another.")


def _in_jets(expr: sympy.Expr, unknowns: tuple[str, ...], variables: tuple[str, ...]) -> sympy.Expr:
    """Spell each derivative in one way: ``u_tx`` as ``u_xt``, and ``F_u(u)`` as SymPy does."""
    partials = {}
    for call in expr.atoms(AppliedUndef):
        stem, _, subscript = call.name.rpartition("_")
        orders = read_suffix(subscript, list(map(str, call.args)))
        if stem and orders and all(argument.is_Symbol for argument in call.args):
            counts = [pair for pair in zip(call.args, orders, strict=True) if pair[1]]
            partials[call] = sympy.Derivative(sympy.Function(stem)(*call.args), *counts)
    expr = with_brackets(expr.xreplace(partials), unknowns, variables)
    jets = {symbol: read_jet(symbol.name, unknowns, variables) for symbol in names(expr)}
    return expr.xreplace({old: jet_symbol(*jet, variables) for old, jet in jets.items() if jet})


def _check_names(equations: Equations, known: Collection[str]) -> None:
    unknowns, variables = equations.dependent, equations.independent
    for name in sorted(set(equations.parameters) - set(known)):
        # With a foreign stem, as in D_x, the user has chosen the unknowns and this is none.
        if "'" in name or (
            name.startswith(unknowns) and looks_like_derivative(name, unknowns, variables)
        ):
            raise InputError(
                f"The name {name!r} is unknown: the variables are {', '.join(variables + unknowns)}"
                f", with derivatives such as {unknowns[0]}_{variables[0]}. If it is a parameter, "
                "give it another name."
            )
    _check_unknowns(equations)


def _check_unknowns(equations: Equations) -> None:
    for number, expr in enumerate(equations.exprs, 1):
        if not equations.jets(expr):
            unknowns = ", ".join(equations.dependent)
            raise InputError(f"Equation {number} holds none of the unknowns {unknowns}.")


def _by_leaders(equations: Equations) -> Equations:
    """Each equation brings one unknown: that of a derivative in time, or else of highest order."""
    ordered: dict[str, None] = {}
    for expr in equations.exprs:
        ranks = {n: rank[1:] for n, rank in _ranks(equations, expr).items() if n not in ordered}
        if ranks:
            ordered[max(ranks, key=ranks.__getitem__)] = None
    return replace(equations, dependent=tuple(ordered | dict.fromkeys(equations.dependent)))
