import functools
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from pdisc import InputError
from pdisc._formula import parser
from pdisc._formula.functions import FUNCTIONS, SHORTHANDS, SPELLINGS
from pdisc._formula.numeric import compile_formula, evaluate_entry
from pdisc._formula.symbolic import (
    as_text,
    differentiate,
    euler_hint,
    from_stored,
    names,
    node,
    nodes,
    substitute,
    to_sympy,
)

x, y = sympy.symbols("x y")
u = sympy.IndexedBase("u")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x^2 = y", x**2 - y),
        ("-x^2 + 2^-1", -(x**2) + sympy.Rational(1, 2)),
        ("2^3^2", 512),
        ("x - y - 1", x - y - 1),
        ("x/y/2*3", 3 * x / (2 * y)),
        ("0.1*x + 1e-3", x / 10 + sympy.Rational(1, 1000)),
        ("u[1,-1] - x[-1]", u[1, -1] - sympy.IndexedBase("x")[-1]),
        ("gamma*lambda*beta*N*E*I", sympy.Mul(*sympy.symbols("gamma lambda beta N E I"))),
        ("f''(x) + u_xy", sympy.Function("f")(x).diff(x, 2) + sympy.Symbol("u_xy")),
        ("ln(x)\n + arctan(pi*y)", sympy.log(x) + sympy.atan(sympy.pi * y)),
        ("exp(-5000*x^2)", sympy.exp(-5000 * x**2)),
        ("+".join(["x"] * 500), 500 * x),
    ],
    ids=lambda value: str(value)[:30],
)
def test_text_is_read_as_written(text, expected):
    assert to_sympy(text, functions=True) == expected


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("9^9^9", "exponent"),
        ("((x^99)^99)^99", "nested exponents"),
        ("1e999999", "digits"),
        ("9" * 5000, "digits"),
        ("(" * 300 + "x" + ")" * 300, "nested"),
        ("-" * 9000 + "x", "nested"),
        ("x+" * 6000 + "x", "characters"),
        ("__import__('os')", "not allowed"),
        ("x.real", "not allowed"),
        ("lambda: x", "not allowed"),
        ("x < y", "not allowed"),
        ("x = y = 1", "'='"),
        ("2x", "missing"),
        ("2(x)", "missing"),
        ("(x", "brackets"),
        ("x, y", "only numbers"),
        ("sin(*x)", "only numbers"),
        ("sin(x, y)", "takes 1"),
        ("u[m,n]", "whole numbers"),
        ("sinn(x)", "Did you mean 'sin"),
        ("x/0", "zero"),
        (" ", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_text_is_refused_by_both_back_ends(text, reason):
    with pytest.raises(InputError, match=reason):
        to_sympy(text)
    with pytest.raises(InputError, match=reason):
        compile_formula(text, ["x", "y"])


@pytest.mark.parametrize(
    "text",
    [
        "9^(x - x + 9^9)",
        "exp(9^9*log(9))",
        "exp(1e9*x)^(log(2)/x)",
        "sin(exp(exp(exp(99))))",
        "1/(x - x)",
        "sqrt(-2)",
        "log(0)",
        "erfc(1e300)",
    ],
)
def test_what_sympy_would_choke_on_is_refused(text):
    with pytest.raises(InputError):
        to_sympy(text)


def call_of(name):
    arity = SPELLINGS[name].arity if name in SPELLINGS else parser.arity(name)
    return f"{name}({'2, ' * (arity - 1)}x)", 1.25 if name.endswith("cosh") else 0.25


@pytest.mark.parametrize("name", [*SPELLINGS, *SHORTHANDS])
def test_back_ends_agree_on_each_function(name):
    text, at = call_of(name)
    expected = float(to_sympy(text).subs(x, at))
    assert compile_formula(text, ["x"])(at) == pytest.approx(expected, rel=1e-14)
    assert from_stored(as_text(to_sympy(text))) == pickle.loads(pickle.dumps(to_sympy(text)))


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) & set(SPELLINGS)))
def test_slopes_and_rewrites_of_the_table_are_right(name):
    (text, at), entry, step = call_of(name), FUNCTIONS[name], 1e-6
    function, arguments = compile_formula(text, "x"), [2.0, at][-entry.arity :]
    if entry.rewrite:
        assert evaluate_entry(entry.rewrite, arguments) == pytest.approx(function(at))
    slope = pytest.approx(
        (function(at + step) - function(at - step)) / (2 * step), abs=1e-9, rel=1e-7
    )
    if entry.slopes != ("0",):
        assert compile_formula(f"diff({text}, x)", "x")(at) == slope
    if entry.slopes:
        assert evaluate_entry(entry.slopes[-1], arguments) == slope


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("54^0.333333333333", 54**0.333333333333),
        ("(x/2)^0.3333333333333333", 0.35 ** (1 / 3)),
        ("(-3*(-x))^1.23456789", 2.1**1.23456789),
        ("12^(1/9973)*12^(1/9967)*12^(1/97)", 12 ** (1 / 9973 + 1 / 9967 + 1 / 97)),
        ("*".join(f"12^(1/{q})" for q in (7, 9, 11, 5, 8)), 12 ** (1 / 7 + 1 / 9 + 1 / 11 + 0.325)),
        ("(12^(1/97))^(88/89)", 12 ** (88 / 97 / 89)),
        ("exp(-(0.123456789*log(54) + x)^2)", math.exp(-((0.123456789 * math.log(54) + 0.7) ** 2))),
        ("x^0.123456789 + 54^(x/9973)", 0.7**0.123456789 + 54 ** (0.7 / 9973)),
        ("2*sin(" * 19 + "1" + ")" * 19, 1.895494267),
        ("2*sin(" * 19 + "x" + ")" * 19, 1.895494267),
        ("max(x, 1e-20, -1) + min(1e30, 2) + Heaviside(x - 0.7)", 3.2),
        ("\u22122·π\u00d7x² + √x + 10⁻¹", -2 * math.pi * 0.49 + 0.7**0.5 + 0.1),
    ],
    ids=lambda value: str(value)[:25],
)
def test_awkward_numbers_are_read_and_put_in(text, value):
    expr, right = to_sympy(text), pytest.approx(value, rel=1e-4 if "sin" in text else 1e-13)
    assert float(substitute(expr, {x: sympy.Rational(7, 10)})) == right
    assert compile_formula(text, "x")(0.7) == right
    assert compile_formula(as_text(expr), "x", stored=True)(0.7) == right


def test_an_involved_argument_is_held_only_while_it_is_involved():
    held = to_sympy("sinh(tanh((x + y + a)^40))")
    assert substitute(held, {y: 0, sympy.Symbol("a"): 1 - x}) == sympy.sinh(sympy.tanh(1))
    assert substitute(to_sympy("tanh((x + y + a)^5)"), {y: -x}) == to_sympy("tanh(a^5)")


def test_short_names_yield_to_arbitrary_functions():
    assert to_sympy("k0(x)", functions=True) == sympy.Function("k0")(x)
    assert to_sympy("k0(x)") == to_sympy(sympy.besselk(0, x))


def test_piecewise_is_exact_at_its_breaks():
    expr = sympy.Piecewise(
        (1, x < 0), (x + 5, (x <= 1) | (x >= 3)), (sympy.Heaviside(x - 2, 1), True)
    )
    for at in (-1, 0, 1, sympy.Rational(3, 2), 2, 3):
        assert substitute(to_sympy(expr), {x: at}) == expr.subs(x, at)


@pytest.mark.parametrize(
    "expr",
    [
        functools.reduce(lambda inner, n: inner * x + n, range(1, 150), x),
        sympy.Add(*(x**n / n for n in range(1, 1000))),
        sympy.Add(*sympy.symbols("π a·b x̄ diff E lambda")) + sympy.E,
    ],
    ids=["deep", "long", "odd names"],
)
def test_stored_text_is_read_back(expr):
    assert from_stored(as_text(expr)) == expr


def test_eulers_number_gets_a_hint():
    assert "exp(" in euler_hint(to_sympy("u_xy = e^u"))
    assert not euler_hint(to_sympy("e*exp(u)"))


def test_compiled_formula_broadcasts_and_pickles():
    formula = pickle.loads(pickle.dumps(compile_formula("lambda*x + pi", "xy", {"lambda": 2})))
    assert formula(np.arange(2)[:, None], np.zeros(3)).tolist() == [
        [math.pi] * 3,
        [2 + math.pi] * 3,
    ]


def test_unknown_name_and_bad_parameter_fail_at_compile_time():
    with pytest.raises(InputError, match="'z' is unknown"):
        compile_formula("x + z", ["x"])
    with pytest.raises(InputError, match="finite real"):
        compile_formula("a*x", ["x"], {"a": math.nan})


def test_numeric_back_end_loads_no_sympy():
    code = "import sys, pdisc._formula.numeric; sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_own_expressions_lose_their_assumptions():
    v, a = sympy.IndexedBase("u", positive=True), sympy.Symbol("a", real=True)
    assert to_sympy(sympy.Eq(v[1, 0], 0.1 * a)) == to_sympy("u[1,0] = a/10")


def test_labels_of_nodes_are_not_names():
    expr = to_sympy("u[1,0]*a + abs(u)")
    assert nodes(expr) == {node("u", 1, 0)}
    assert names(to_sympy("u[1,0]*a")) == {sympy.Symbol("a")}
    assert substitute(expr, {sympy.Symbol("u"): x}) == to_sympy("u[1,0]*a + abs(x)")
    assert differentiate(to_sympy("abs(u[0])"), u[0]) == sympy.sign(u[0])


def unless_refused(function, *arguments):
    try:
        return function(*arguments)
    except InputError:
        return None


WORDS = [*"xy()[],+-*/^='. 019", "**", "u[1,0]", "sin(", "exp(", "log(", "99", "1e99", "lambda"]
FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "2", "0.5", "99", "0", "pi"]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "exp", "log", "sqrt", "abs"]), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=max(300, settings().max_examples))
@given(st.text(max_size=30) | st.lists(st.sampled_from(WORDS)).map("".join) | FORMULAS)
def test_any_text_is_read_or_refused(text):
    expr, formula = unless_refused(to_sympy, text), unless_refused(compile_formula, text, "xy")
    assert expr is None or isinstance(expr, sympy.Expr)
    assert formula is None or formula([1.0, 2.0], 3.0).shape == (2,)


@given(
    st.recursive(
        st.sampled_from(["x", "y", "3", "0.5"]),
        lambda inner: (
            st.builds("{}{}{}".format, inner, st.sampled_from("+-*"), inner)
            | st.builds("(-({})^2/y)".format, inner)
        ),
        max_leaves=5,
    ).filter(lambda text: text.count("^") < 8)
)
def test_back_ends_agree_on_precedence(text):
    exact = to_sympy(text).subs({x: sympy.Rational(3, 4), y: 2})
    assert compile_formula(text, "xy")(0.75, 2) == pytest.approx(float(exact), abs=1e-9)


@pytest.mark.parametrize(
    ("given", "exact"),
    [
        (1 / 9, "1/9"),
        (1 - 1 / 3, "2/3"),
        (0.1 + 0.2, "3/10"),
        (-1e-3 / 86400, "-1/86400000"),
        (str(22 / 7), "22/7"),
        ("0.333333333333", "333333333333/1000000000000"),
        ("1.0000000000000002", "10000000000000002/10000000000000000"),
        (2**0.5, "14142135623730951/10000000000000000"),
    ],
)
def test_a_float_is_the_short_fraction_that_it_rounds(given, exact):
    assert to_sympy(given) == sympy.Rational(exact)
