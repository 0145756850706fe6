"""Complex unknowns as pairs of q and its conjugate, in which a change of phase is a scaling."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, Symbol

from pdisc._formula.building import UNIT
from pdisc._formula.complex_parts import operation_of
from pdisc._formula.equations import Equations
from pdisc._formula.names import jet_symbol, read_jet
from pdisc._formula.symbolic import names, substitute
from pdisc.theory._lie.field.tidying import adjoin_unit, tidied
from pdisc.theory._lie.field.tower import Tower, in_tower

BAR = "<bar>"  # in front of a name, for its conjugate


@dataclass(frozen=True)
class Conjugates:
    """The complex `unknowns` of some independent `variables`. All other names are real."""

    unknowns: Sequence[str]
    variables: Sequence[str]

    @classmethod
    def among(cls, equations: Equations) -> Conjugates:
        """Return those of equations that are written with conjugates already."""
        bars = [name for name in equations.dependent if name.startswith(BAR)]
        return cls([name.removeprefix(BAR) for name in bars], equations.independent)

    def of(self, expr: Expr) -> Expr:
        swapped = {UNIT: -UNIT}
        for symbol in names(expr):
            if symbol.name.startswith(BAR):
                swapped[symbol] = Symbol(symbol.name.removeprefix(BAR))
            elif read_jet(symbol.name, self.unknowns, self.variables):
                swapped[symbol] = Symbol(BAR + symbol.name)
        return substitute(expr, swapped)

    def carried_out(self, expr: Expr) -> Expr:
        """Write conj, re, im and abs in terms of conjugates."""

        def written(call: Expr) -> Expr:
            z, bar = call.args[0], self.of(call.args[0])
            size = call if z == bar else sympy.sqrt(z * bar)
            results = {"conj": bar, "re": (z + bar) / 2, "im": UNIT * (bar - z) / 2, None: size}
            return results[operation_of(call)]

        return expr.replace(lambda p: bool(operation_of(p)) or p.func is sympy.Abs, written)

    def from_parts(self, expr: Expr, equations: Equations) -> Expr:
        """Replace the real and imaginary parts in which the equations were read."""
        values = {}
        for name, *parts in equations.parts:
            for symbol in names(expr):
                if jet := read_jet(symbol.name, parts, self.variables):
                    z = jet_symbol(name, jet[1], self.variables)
                    is_real = jet[0] == parts[0]
                    values[symbol] = (z + self.of(z) if is_real else UNIT * (self.of(z) - z)) / 2
        return self.carried_out(substitute(expr, values))

    def equations(self, equations: Equations) -> Equations:
        """Return the equations with each pair of parts as one complex equation again."""
        if not self.unknowns:
            return equations
        exprs = [self.from_parts(expr, equations) for expr in equations.exprs]
        slots = {real: q for q, real, _ in equations.parts}
        slots |= {imaginary: BAR + q for q, _, imaginary in equations.parts}
        dependent = tuple(slots.get(name, name) for name in equations.dependent)
        joined = in_tower(functools.partial(_joined, exprs))
        return Equations(joined, dependent, equations.independent, equations.parameters)

    def generator(self, rates: Mapping[Symbol, Expr], equations: Equations) -> dict[Symbol, Expr]:
        """A generator may move a complex unknown, or its two parts."""
        found = {variable: self.from_parts(rate, equations) for variable, rate in rates.items()}
        for name, *parts in equations.parts:
            q, real, imaginary = (found.pop(Symbol(n), sympy.S.Zero) for n in (name, *parts))
            rate = tidied(q + real + UNIT * imaginary)
            found |= {Symbol(name): rate, Symbol(BAR + name): self.of(rate)}
        return found


def _joined(exprs: Sequence[Expr], tower: Tower) -> tuple[Expr, ...]:
    """Any two real equations are one complex one. Those that belong together get shorter by it."""
    adjoin_unit(tower)
    waiting, found = list(map(tower.convert, exprs)), []
    while waiting:
        value = waiting.pop(0)
        if waiting and (whole := value + tower.convert(UNIT) * waiting[0]).size() < value.size():
            value, waiting = whole, waiting[1:]
        found.append(tower.write(value))
    return tuple(found)


def for_user(expr: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """Put values for symbols, and write their conjugates as SymPy does, with abs where it can."""
    values = {UNIT: sympy.I, **values}
    for bar in sorted((s for s in names(expr) if s.name.startswith(BAR)), key=str):
        z = Symbol(bar.name.removeprefix(BAR))
        size = Symbol(f"<abs {z}>")
        expr = expr.replace(lambda part: part.is_Mul, functools.partial(_paired, z, bar, size))
        if expr.has(sympy.log(bar)):
            expr = tidied(expr.xreplace({sympy.log(bar): 2 * sympy.log(size) - sympy.log(z)}))
        value = values.get(z, z)
        values[bar] = sympy.conjugate(value, evaluate=False)
        values[size] = sympy.Abs(value, evaluate=False)
    for sign in expr.atoms(sympy.sign):
        size = sympy.Abs(*sign.args, evaluate=False)
        expr = expr.replace(lambda p: p.is_Mul, functools.partial(_with_abs, sign, size))
    return expr.xreplace(values)


def _with_abs(sign: Expr, size: Expr, product: Expr) -> Expr:
    has_both = sign in product.args and sign.args[0] in product.as_powers_dict()
    return product / sign / sign.args[0] * size if has_both else product


def _paired(z: Symbol, bar: Symbol, size: Symbol, product: Expr) -> Expr:
    powers = product.as_powers_dict()
    if z not in powers or bar not in powers:
        return product
    shared = powers[z] if (powers[z] - powers[bar]).is_negative else powers[bar]
    powers.update({z: powers[z] - shared, bar: powers[bar] - shared, size: 2 * shared})
    return sympy.Mul(*(base**power for base, power in powers.items()))
