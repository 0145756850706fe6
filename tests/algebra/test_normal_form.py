"""The engine's algebra, against SymPy's evaluation."""

import pytest
import sympy
from formulas import S, same
from hypothesis import assume, given, reject, settings
from hypothesis import strategies as st

from pdisc import InputError
from pdisc._algebra.calculus import partial
from pdisc._algebra.normal_form import NormalForm, NotReal

FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "z", "2", "(x - y)", "(x*y + 1)", "(x - 3*z)"]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("({})^{}".format, inner, st.sampled_from(["2", "3", "-1", "(1/2)", "(-2/3)"]))
        | st.builds("{}({})".format, st.sampled_from(["exp", "log", "abs", "cos", "atan"]), inner)
    ),
    max_leaves=7,
)
POINTS = st.tuples(*[st.integers(-20, 20).map(lambda n: sympy.Rational(2 * n + 1, 23))] * 3)


@settings(max_examples=max(150, settings().max_examples))
@given(FORMULAS, POINTS)
def test_simplifying_keeps_the_value(text, values):
    try:
        expr = S(text)
    except InputError:
        reject()
    point = dict(zip(sympy.symbols("x y z"), values, strict=True))
    for part in sympy.postorder_traversal(expr):
        value = part.xreplace(point).evalf(40)
        assume(value.is_real and 1e-9 < abs(value) < 1e3)
    assert abs(NormalForm().tidy(expr).xreplace(point).evalf(40) - value) < 1e-20


@pytest.mark.parametrize(
    ("text", "reduced"),
    [
        ("(x^3 - y^3)/(x - y) - x*y", "x^2 + y^2"),
        ("(x*y + x*z + y + z)/(x^2 - 1)", "(y + z)/(x - 1)"),
        ("(x^2 + 2*x*y + y^2)/(x^2 - y^2)", "(x + y)/(x - y)"),
        ("x^2*y^2 - 2*x*y*z + z^2 + 2*x*y - 2*z + 1", "(x*y - z + 1)^2"),
        ("8*x^3 - 12*x^2*y + 6*x*y^2 - y^3", "(2*x - y)^3"),
        ("x^4 - 2*x^2*y^2 + y^4", "(y - x)^2*(x + y)^2"),
        ("x^2 + 3*x*y + y^2", "x^2 + 3*x*y + y^2"),
        ("sin(x)^2 + cos(x)^2", "1"),
        ("exp(x + 2*log(y))/exp(x)", "y^2"),
        ("sqrt(x^2)", "abs(x)"),
        ("(sqrt(x) + 1)*(sqrt(x) - 1) - x", "-1"),
        ("cosh(x)^2 - sinh(x)^2", "1"),
    ],
)
def test_cancellation(text, reduced):
    assert NormalForm().reduce(S(text)) == S(reduced)


def test_derivatives():
    expr, x = S("x^y*tan(x)/sqrt(1 + x) + asinh(x*y)"), sympy.Symbol("x")
    assert same(partial(expr, x), expr.diff(x))


@given(FORMULAS, FORMULAS)
def test_written_formulas_are_as_sympy_would_build_them(left, right):
    try:
        expr = NormalForm().reduce(S(f"(2*({left}) - exp(x - z)*y)*({right})*exp(y)*sqrt(z)/3"))
    except (InputError, NotReal, ZeroDivisionError):
        reject()
    for part in sympy.preorder_traversal(expr):
        if part.is_Mul or part.func is sympy.exp:
            assert part.func(*part.args) == part


@pytest.mark.parametrize(
    ("formula", "is_zero"),
    [
        ("sin(2*x) - 2*sin(x)*cos(x)", True),
        ("cos(4*x) - 1 + 8*sin(x)^2*cos(x)^2 + sin(2*x)^2 - 1 + cos(2*x)^2", True),
        ("1/sin(x*y) - 1/(2*sin(x*y/2)*cos(x*y/2))", True),
        ("sin(2*x) - 2*sin(x)", False),
    ],
)
def test_multiples_of_an_angle_are_related_in_either_order(formula, is_zero):
    expr = S(formula)
    for step in (1, -1):
        form = NormalForm()
        for call in sorted(expr.atoms(sympy.Function), key=str)[::step]:
            form.convert(call)
        assert (not form.convert(expr)) is is_zero
