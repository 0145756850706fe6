"""Values, gradients and ranks at points, and series, against SymPy's own."""

from fractions import Fraction

import pytest
import sympy
from formulas import S
from hypothesis import given
from hypothesis import strategies as st

from pdisc import UndecidedError
from pdisc._algebra.arithmetic import COARSE, EXACT, MODULAR, Pole, Singular, are_different
from pdisc._algebra.normal_form import NormalForm
from pdisc._algebra.numbers import Dual, Point, Span, has_residues
from pdisc._algebra.series import Expander
from pdisc._algebra.zero_test import ZeroTest
from pdisc._formula.functions import FUNCTIONS, SPELLINGS
from pdisc._formula.symbolic import to_sympy
from pdisc._scheme.limit import PlainCoefficients

X, Y = sympy.symbols("x y")
VALUES = {X: Fraction(3, 7), Y: Fraction(5, 11)}


def point(arithmetic, dual=False):
    def source(symbol):
        value = arithmetic.number(VALUES[symbol])
        return Dual(value, {symbol: 1}) if dual else value

    return Point(arithmetic, source)


@pytest.mark.parametrize("name", sorted({entry.name for entry in SPELLINGS.values()}))
def test_each_function_of_the_table_has_a_value_and_a_gradient(name):
    inner = "x*y + 1" if name == "acosh" else "x*y"
    expr = S(f"{name}({'1/9, ' * (FUNCTIONS[name].arity - 1)}{inner})*x^(2/3)*y^x")
    found, step = point(COARSE, dual=True)(expr), sympy.Rational(1, 10**15)
    below, at, above = (
        expr.subs({**VALUES, X: VALUES[X] + n * step}).evalf(60) for n in (-1, 0, 1)
    )
    assert abs(sympy.Float(found.value, 60) - at) < 1e-55
    assert abs(sympy.Float(found.gradient[X], 60) - (above - below) / (2 * step)) < 1e-25


@pytest.mark.parametrize("arithmetic", [EXACT, MODULAR])
def test_rational_formulas(arithmetic):
    expr = S("(x - 2*y)^3/(x*y + 1/3)^2 - 5*x")
    found = point(arithmetic, dual=True)(expr)
    expected = (arithmetic.number(Fraction(str(e.subs(VALUES)))) for e in (expr, expr.diff(Y)))
    assert (found.value, found.gradient[Y]) == tuple(expected)
    with pytest.raises(Pole):
        point(arithmetic)(S("1/(7*x - 3)"))


def test_rounding_is_told_from_a_small_difference():
    def differs(text):
        return are_different(lambda arithmetic: (point(arithmetic)(S(text)), 0), COARSE)

    assert not differs("sin(2*x) - 2*sin(x)*cos(x)")
    assert differs("sin(2*x) - 2*sin(x)*cos(x) + 1e-90")
    with pytest.raises(Singular):
        differs("1/(sin(2*x) - 2*sin(x)*cos(x))")


def test_numbers_that_grow_without_end_are_refused():
    tower = X
    for _ in range(5):
        tower = (tower + 1) ** 100
    with pytest.raises(UndecidedError, match="too long"):
        point(EXACT)(tower)


@given(st.lists(st.lists(st.integers(-2, 2), min_size=4, max_size=4), min_size=1, max_size=5))
def test_ranks(rows):
    for arithmetic in (EXACT, MODULAR, COARSE):
        vectors = [{k: arithmetic.number(Fraction(n, 3)) for k, n in enumerate(r)} for r in rows]
        assert len(Span(arithmetic, vectors)) == sympy.Matrix(rows).rank()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x/(exp(x) - 1)", "1 - x/2 + x^2/12"),  # Bernoulli's numbers
        ("cot(x)", "1/x - x/3 - x^3/45"),
        ("sqrt(x + x^2)", "x^(1/2) + x^(3/2)/2 - x^(5/2)/8"),
        ("log(1 + sqrt(x))", "x^(1/2) - x/2 + x^(3/2)/3 - x^2/4 + x^(5/2)/5 - x^3/6"),
        ("abs(cos(x) - 1)", "x^2/2"),
        ("erf(x)*sqrt(pi)/2", "x - x^3/3"),
        ("atan2(1 + x, 1 - x)", "pi/4 + x - x^3/3"),
        ("(1 + x)^(1/x)/exp(1)", "1 - x/2 + 11*x^2/24 - 7*x^3/16"),
    ],
)
def test_series(text, expected):
    expand = Expander(PlainCoefficients(()), lambda _: expand.constant(sympy.S.One, 1))
    series = expand(S(text))
    assert sum(series[p] * X ** sympy.Rational(p) for p in series.powers(3)) == S(expected)


@pytest.mark.parametrize(
    ("text", "is_zero"),
    [
        ("sin(1e200*x) - 2*sin(5e199*x)*cos(5e199*x)", True),
        ("sin(1e-200*x) - 1e-200*x", False),
        ("tanh(1e200*x^2) - 1", False),
        ("abs(x - 1e9) + x - 1e9", False),
        ("log(sin(x) - 2) + x", None),
    ],
)
def test_zero(text, is_zero):
    algebra = NormalForm()
    assert ZeroTest(algebra).of_factored(algebra.convert(S(text))) is is_zero


@pytest.mark.parametrize(
    ("formula", "allowed"),
    [
        ("x^(1/3)*cos(r) + sin(r)*exp(-2*s)", True),
        ("sqrt(x)", False),
        ("exp(x)", False),
        ("cos(r) + cos(2*r)", False),
        ("exp(r + s)", False),
    ],
)
def test_residues_serve_only_where_no_law_of_a_function_is_needed(formula, allowed):
    assert has_residues(to_sympy(formula), free=sympy.symbols("r s")) is allowed


def test_residues_keep_the_circle_and_the_slopes():
    point = Point(MODULAR, lambda symbol: Dual(12345, {symbol: 1}))
    assert point(to_sympy("cos(r)^2 + sin(r)^2")) == Dual(1, {sympy.Symbol("r"): 0})
    growth = point(to_sympy("exp(r)"))
    assert growth.gradient == {sympy.Symbol("r"): growth.value}


@given(st.lists(st.fractions(max_denominator=10**9).filter(bool), min_size=1, max_size=6))
def test_many_digits_agree_with_exact_arithmetic(fractions):
    def results(arithmetic):
        numbers = list(map(arithmetic.number, fractions))
        vectors = [(number, {0: number}) for number in numbers]
        powers = [arithmetic.power(numbers[0], n) for n in (-5, -3, 0, 2)]
        return [arithmetic.product(numbers), arithmetic.combination(vectors)[0], *powers]

    for rough, exact in zip(results(COARSE), results(EXACT), strict=True):
        assert abs(rough * exact.denominator / exact.numerator - 1) < 1e-118
    assert EXACT.total(fractions) == sum(fractions)
    gap = COARSE.total([*fractions, -sum(fractions)])
    assert gap == 0


def test_a_long_polynomial_is_divided_only_by_its_factors():
    form = NormalForm()
    a, b, c = (form.expand(1, form.convert(S(f)).factors) for f in ("(x+y+z+1)^8", "x-2*y", "x-y"))
    assert (a * b).divided(b) == a
    assert (a * b).divided(a) == b
    assert (a * b).divided(c) is None
