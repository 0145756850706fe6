"""Reads and checks difference equations on one cell, and discretizes PDEs on it."""

import re
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import sympy

from pdisc._formula.equations import Formulas, read_equations
from pdisc._formula.functions import FUNCTIONS
from pdisc._formula.names import as_jets, formula_list, jet_symbol, read_jet
from pdisc._formula.symbolic import (
    ENTRIES,
    Formula,
    leaves,
    names,
    node,
    nodes,
    parts,
    substitute,
    to_sympy,
)
from pdisc._runtime.errors import AS_TWO_REAL, InputError

from .stencil import CENTRE, MESH, OFFSETS

Equations: TypeAlias = tuple[sympy.Expr, ...]  # each is zero on solutions

_MOST_UNKNOWNS = 16  # Newton's method writes out an elimination, whose length is the cube of this


class Names(NamedTuple):
    """What the user calls things. Inside, the mesh is x and y, and a single unknown is u."""

    unknowns: tuple[str, ...] = ("u",)
    variables: tuple[str, ...] = ("x", "y")

    @property
    def inside(self) -> tuple[str, ...]:
        return self.unknowns if len(self.unknowns) > 1 else ("u",)

    def as_called(self, expr: sympy.Expr) -> sympy.Expr:
        """A differential expression in the user's names, from one in those used inside."""
        renamed = {
            sympy.Symbol(a): sympy.Symbol(b) for a, b in zip("xy", self.variables, strict=True)
        }
        for symbol in names(expr):
            if jet := read_jet(symbol.name, self.inside, ("x", "y")):
                unknown = self.unknowns[self.inside.index(jet[0])]
                renamed[symbol] = jet_symbol(unknown, jet[1], self.variables)
        return substitute(expr, renamed)

    def jets_in(self, expr: sympy.Expr) -> set[sympy.Symbol]:
        """The bare unknowns and their derivatives."""
        return {s for s in names(expr) if read_jet(s.name, self.unknowns, self.variables)}


def listed(items: Iterable[object]) -> str:
    return ", ".join(sorted(str(item).replace(", ", ",") for item in items))


def in_axis_order(variables: Iterable[str]) -> tuple[str, ...]:
    """A variable that is called x runs along the first axis, wherever it was listed."""
    return tuple(sorted(variables, key=lambda name: name != "x"))


def _refuse_complex(formula: Formula) -> None:
    in_text = isinstance(formula, str) and re.search(r"(?<![\w.])[\d.]+[jJ]\b", formula)
    if in_text or (isinstance(formula, sympy.Basic) and formula.has(sympy.I)):
        raise InputError(f"The equation is complex. {AS_TWO_REAL}")


def real(expr: sympy.Expr) -> sympy.Expr:
    """SymPy takes symbols for complex, and writes abs(exp(u)) as exp(re(u))."""
    found = [part for part in parts(expr) if part.func in (sympy.re, sympy.im)]
    return (
        substitute(
            expr, {p: real(p.args[0]) if p.func is sympy.re else sympy.S.Zero for p in found}
        )
        if found
        else expr
    )


def read_formula(
    formula: Formula,
    called: Names | None = None,
    *,
    equation: bool = True,
    declared: Collection[str] = (),
) -> sympy.Expr:
    """One formula, in functions that can be compiled."""
    _refuse_complex(formula)
    expr = to_sympy(formula, equation=equation, declared=declared)
    if called:
        expr = as_jets(expr, called.unknowns, called.variables)
    expr = real(expr)
    for part in parts(expr):
        if part.is_Indexed or part.is_Rational or part in (sympy.pi, sympy.E):
            continue
        if part.is_Symbol:
            if part.is_Dummy or not part.name.isidentifier() or part.name == "pi":
                raise InputError(f"The symbol {part.name!r} cannot name a parameter: rename it.")
        elif not (part.is_Add or part.is_Mul or part.is_Pow or part.func in ENTRIES):
            raise InputError(
                f"The function {type(part).__name__!r} is unknown to schemes. They may use "
                f"{listed(FUNCTIONS)}; give other coefficients as callables or arrays."
            )
    return expr


def at_centre(expr: sympy.Expr, called: Names) -> sympy.Expr:
    """With the centre of the cell for a bare variable, under the user's name or as x or y."""
    own = dict(zip(map(sympy.Symbol, called.variables), CENTRE.values(), strict=True))
    return substitute(expr, CENTRE | own)


def _label(leaf: sympy.Indexed) -> str:
    return str(leaf.base.label)


def _names_of_nodes(exprs: Equations) -> Names:
    """Unknowns have two indices, and variables one. Each equation in turn brings an unknown."""
    unknowns: list[str] = []
    for expr in exprs:
        found = [leaf for leaf in nodes(expr) if len(leaf.indices) == 2]
        ranked = sorted(
            (leaf.indices != (1, 1), _label(leaf) != "u", _label(leaf)) for leaf in found
        )
        unknowns += [name for *_, name in ranked if name not in unknowns][:1]
    used = {_label(leaf) for expr in exprs for leaf in nodes(expr) if len(leaf.indices) == 1}
    if used <= {"x", "y"} or len(used) > 2:
        return Names(tuple(unknowns or "u"))
    others = sorted(used | {"x"} if len(used) == 1 else used, key=lambda name: (name == "t", name))
    return Names(tuple(unknowns or "u"), in_axis_order(others))


def read_differences(formulas: Formulas, parameters: Collection[str]) -> tuple[Equations, Names]:
    """Difference equations as the user wrote them."""
    exprs = tuple(read_formula(formula, declared=parameters) for formula in formula_list(formulas))
    called = _names_of_nodes(exprs)
    return on_one_cell(
        tuple(as_jets(e, called.unknowns, called.variables) for e in exprs), called
    ), called


def inner_nodes(called: Names) -> dict[sympy.Expr, sympy.Expr]:
    """The inner name of each node that a cell may read."""
    inner = {
        node(own, *offsets): node(name, *offsets)
        for own, name in zip(called.unknowns, called.inside, strict=True)
        for offsets in OFFSETS
    }
    for leaf in filter(lambda leaf: leaf.is_Indexed, MESH):
        inner[node(called.variables[_label(leaf) == "y"], *leaf.indices)] = leaf
    return inner


def on_one_cell(exprs: Equations, called: Names) -> Equations:
    """The equations in the inner names, after checking that they can be marched."""
    if not 0 < len(exprs) == len(called.unknowns) <= _MOST_UNKNOWNS:
        raise InputError(
            f"There are {len(exprs)} equation(s) for the unknown(s) {', '.join(called.unknowns)}. "
            f"A scheme needs one for each, and takes {_MOST_UNKNOWNS} at most."
        )
    inner = inner_nodes(called)
    corners = [node(called.unknowns[0], *offsets) for offsets in OFFSETS]
    reach = " and ".join(f"{v}[-1] to {v}[2]" for v in called.variables)
    stencil = f"{listed(corners)} and the nodes {reach}"
    reserved = set(map(sympy.Symbol, {"x", "y", *called.inside} - {*called.variables}))
    for expr in exprs:
        if wide := nodes(expr) - inner.keys():
            raise InputError(
                f"The equation has {listed(wide)}, outside the stencil of one cell. A Scheme is a "
                f"four-point equation for each unknown, on a rectangular mesh, in {stencil}."
            )
        if jets := called.jets_in(expr):
            raise InputError(
                f"The equation has {listed(jets)}, but a scheme is written in {stencil}. To "
                "discretize a PDE, use Scheme.from_pde."
            )
        if clash := names(expr) & reserved:
            raise InputError(
                f"The solvers keep the name {listed(clash)} for a variable: rename it."
            )
    equations = tuple(at_centre(substitute(expr, inner), called) for expr in exprs)
    require_unknowns(equations, called.inside, (1, 1), "bottom-left")
    return equations


def require_unknowns(
    equations: Equations, unknowns: Iterable[str], offset: tuple[int, int], corner: str
) -> None:
    wanted = {node(name, *offset) for name in unknowns}
    present = [wanted & leaves(equation) for equation in equations]
    if missing := wanted.difference(*present) or (not all(present) and wanted):
        raise InputError(
            f"The equation lacks {listed(missing)}, the unknown value that a march from the "
            f"{corner} corner solves for."
        )


def branch_points(equations: Iterable[sympy.Expr], *, roots: bool = True) -> Iterator[sympy.Expr]:
    """The formulas at whose zeros the equations jump or have a kink, or leave their domain.

    The last kind, under a root or a logarithm, is left out unless `roots` are asked for.
    """
    for part in parts(sympy.Tuple(*equations)):
        name = ENTRIES[part.func].name if part.func in ENTRIES else ""
        if name in ("abs", "sign", "heaviside", "atan2"):
            yield from part.args
        elif name in ("min", "max"):
            yield part.args[0] - part.args[1]
        elif roots and (name in ("power", "log") or (part.is_Pow and not part.exp.is_Integer)):
            yield part.args[0]


@lru_cache(maxsize=256)
def has_switches(equations: Equations, *, at_zero: bool) -> bool:
    """Whether an unknown stands in a function with a jump or a kink, or if `at_zero` in a root."""
    found = branch_points(equations, roots=at_zero)
    return any(len(leaf.indices) == 2 for expr in found for leaf in nodes(expr))


def _read_pdes(formulas: Formulas, parameters: Collection[str]) -> tuple[Equations, Names]:
    given = formula_list(formulas)
    for formula in given:
        _refuse_complex(formula)
    if len(given) == 1:
        pde = to_sympy(given[0], functions=True, declared=parameters)
        symbols = {symbol.name for symbol in names(pde)} - {*parameters}
        has_sides = isinstance(given[0], sympy.Equality) or (
            isinstance(given[0], str) and "=" in given[0]
        )
        is_mixed = any(re.fullmatch(r"\w+_[^\W\d]{2,}", name) for name in symbols)
        is_right_side = not (has_sides or is_mixed or pde.has(sympy.Derivative))
        if is_right_side or symbols & {"u_xy", "u_yx"} or nodes(pde):
            pde = read_formula(as_jets(pde, ("u",), ("x", "y")))
            if stray := nodes(pde):
                raise InputError(
                    f"The PDE has {listed(stray)}: write it in x, y, u, u_x, u_y and u_xy, or give "
                    "a difference equation to Scheme itself."
                )
            u_xy = sympy.Symbol("u_xy")
            pde = substitute(pde, {sympy.Symbol("u_yx"): u_xy})
            return (u_xy - pde if is_right_side else pde,), Names()
    read = read_equations(given, functions=False, parameters=parameters, allow_complex=False)
    if len(read.independent) != 2:
        raise InputError(
            f"The PDE lacks u_xy, or any mixed derivative in two variables: it has derivatives in "
            f"{', '.join(read.independent)}. Write it as u_xy = F(x, y, u, u_x, u_y)."
        )
    called = Names(read.dependent, in_axis_order(read.independent))
    return tuple(map(read_formula, read.exprs)), called


def discretized(formulas: Formulas, parameters: Collection[str]) -> tuple[Equations, Names]:
    """PDEs, or one right side, with each derivative replaced to second order at the centre.

    This is the box scheme of Keller and Preissmann, but for its mean value of u.
    """
    pdes, called = _read_pdes(formulas, parameters)
    (x, y), (x_name, y_name) = (
        ([node(v, 0), node(v, 1)] for v in called.variables),
        called.variables,
    )
    h, k = x[1] - x[0], y[1] - y[0]
    quotients: dict[tuple[str, tuple[int, ...]], sympy.Expr] = {}
    for name in called.unknowns:
        u00, u10, u01, u11 = (node(name, *offsets) for offsets in OFFSETS)
        # The mean of two values keeps the scheme explicit in u11, where the mean of four would not.
        quotients[name, (0, 0)] = (u10 + u01) / 2
        quotients[name, (1, 0)] = (u11 - u01 + u10 - u00) / h / 2
        quotients[name, (0, 1)] = (u11 - u10 + u01 - u00) / k / 2
        quotients[name, (1, 1)] = (u11 - u10 - u01 + u00) / (h * k)
    symbols = {symbol for pde in pdes for symbol in names(pde)}
    jets = {s: read_jet(s.name, called.unknowns, called.variables) for s in symbols}
    u = called.unknowns[0]
    form = f"{u}_{x_name}{y_name} = F({x_name}, {y_name}, {u}, {u}_{x_name}, {u}_{y_name})"
    foreign = {s for s in symbols if not jets[s] and re.fullmatch(f"{u}_[txyz]+", s.name)}
    if others := foreign | {s for s, jet in jets.items() if jet and jet not in quotients}:
        raise InputError(
            f"The PDE has {listed(others)}, but one cell holds only first derivatives and the "
            f"mixed one. Write it as {form}, in characteristic coordinates; or, for an evolution "
            "equation, use pdisc.evolve."
        )
    for name in called.unknowns:
        if (name, (1, 1)) not in jets.values():
            mixed = jet_symbol(name, (1, 1), called.variables)
            raise InputError(f"The PDE lacks {mixed}: write it as {form}.")
    values = {symbol: quotients[jet] for symbol, jet in jets.items() if jet}
    return on_one_cell(tuple(real(substitute(pde, values)) for pde in pdes), called), called
