"""Substitution into differential equations by SymPy alone, to check the engine from outside."""

import random
import re

import sympy

_PLAIN = {name: sympy.Symbol(name) for name in ("S", "C", "Q", "N", "E", "gamma", "beta")}


def parsed(formula):
    left, _, right = str(formula).replace("^", "**").partition("=")
    return sympy.sympify(f"({left}) - ({right or 0})", locals={**_PLAIN, "i": sympy.I})


def residuals(equations, solution):
    """Each letter of a subscript is a variable."""
    found = []
    for equation in [equations] if isinstance(equations, str) else equations:
        expr, values = parsed(equation), {}
        for symbol in expr.free_symbols:
            name, _, letters = symbol.name.partition("_")
            if name in solution:
                value = sympy.S(solution[name])
                values[symbol] = value.diff(*map(sympy.Symbol, letters)) if letters else value
        found.append(expr.xreplace(values))
    return found


def point_for(exprs, seed):
    """Values between 0.3 and 0.9, each of which depends on its name and the seed alone."""
    symbols = set().union(*(sympy.S(expr).free_symbols for expr in exprs))
    draw = {s: random.Random(f"{s} {seed}").uniform(0.3, 0.9) for s in symbols}
    return {s: sympy.Float(value, 40) for s, value in draw.items()}


def value_at(expr, seed=0):
    return complex(sympy.S(expr).xreplace(point_for([expr], seed)).evalf(30))


def is_zero(expr):
    return all(abs(value_at(expr, seed)) < 1e-20 for seed in range(2))


def solves(equations, solution):
    return all(map(is_zero, residuals(equations, solution)))


def with_functions(expr, **formulas):
    """Put formulas in the slots s1, s2, ... for undefined functions."""
    for name, formula in formulas.items():
        for call in sorted(expr.atoms(sympy.core.function.AppliedUndef), key=str):
            if call.name == name:
                slots = sympy.symbols(f"s1:{len(call.args) + 1}")
                expr = expr.replace(call.func, sympy.Lambda(slots, parsed(formula)))
    return expr.doit()


def is_multiple(expr, formula):
    """Whether an equation in F(z) is a formula in F, F_z, ... times a factor free of those."""
    jets = {}
    for call in expr.atoms(sympy.Derivative, sympy.core.function.AppliedUndef):
        name = call.expr.name if call.is_Derivative else call.name
        letters = "".join(sorted(map(str, call.variables))) if call.is_Derivative else ""
        jets[call] = sympy.Symbol(f"{name}_{letters}" if letters else name)
    ratio = sympy.cancel(expr.xreplace(jets) / parsed(formula))
    return ratio != 0 and not any(re.match(r"[A-Z]", s.name) for s in ratio.free_symbols)
