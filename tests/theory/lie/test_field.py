"""The field of elementary functions, against SymPy and against numbers."""

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import pdisc
from pdisc._formula.symbolic import to_sympy
from pdisc.theory._lie.field.gcd import cancel
from pdisc.theory._lie.field.odes import basis
from pdisc.theory._lie.field.ratio import OutsideField
from pdisc.theory._lie.field.solving import antiderivative
from pdisc.theory._lie.field.tower import in_tower

x, y, z = sympy.symbols("x y z")
Y = sympy.Function("y")(x)
POINT = {x: sympy.Rational(3, 7), y: sympy.Rational(5, 4), z: sympy.Rational(2, 9)}
POWERS = st.tuples(*[st.integers(0, 3)] * 3)
POLYNOMIALS = st.dictionaries(
    POWERS, st.integers(-50, 50).filter(bool), min_size=1, max_size=4
).map(lambda terms: sympy.Poly.from_dict(terms, x, y, z).as_expr())
PARTS = ["x", "y", "sqrt(1 + x^2)", "(1 + x^2)^(1/3)", "exp(x/2)", "exp(x/3 + y)", "x^z", "sin(x)"]
PARTS += ["cos(x/2)", "log(x*y)", "atan(x)", "abs(x - y)", "sqrt(2)", "tan(x + y)"]
FORMULAS = st.recursive(
    st.sampled_from(list(map(to_sympy, PARTS))),
    lambda inner: st.one_of(
        st.builds(sympy.Add, inner, inner),
        st.builds(sympy.Mul, inner, inner),
        st.builds(lambda a, b: a / (b + 3), inner, st.sampled_from(list(map(to_sympy, PARTS)))),
    ),
    max_leaves=4,
)


def is_small(expr):
    return abs(expr.xreplace(POINT).evalf(40)) < 1e-25


@given(POLYNOMIALS, POLYNOMIALS, POLYNOMIALS)
def test_the_gcd_is_sympys(a, b, c):
    def task(tower):
        found = cancel(tower.convert(a * c).top, tower.convert(b * c).top)
        return [tower.write(tower.whole(part)) for part in found]

    common, left, right = in_tower(task)
    assert sympy.cancel(common / sympy.gcd((a * c).expand(), (b * c).expand())) in (1, -1)
    assert (common * left - a * c).expand() == (common * right - b * c).expand() == 0


@pytest.mark.slow
@given(FORMULAS)
def test_values_and_derivatives_are_kept(expr):
    def task(tower):
        value = tower.convert(expr)
        return tower.write(value), tower.write(tower.along(tower.symbol(x))(value), factored=True)

    value, slope = in_tower(task)
    assert is_small(value - expr)
    assert is_small(slope - expr.subs(abs(x - y), y - x).diff(x))


@pytest.mark.parametrize(
    ("formula", "is_zero"),
    [
        ("sin(3*x) - 3*sin(x) + 4*sin(x)^3", True),
        ("sin(x + pi/3) - sin(x)/2 - sqrt(3)*cos(x)/2", True),
        ("(exp(x/5) + 1)*(exp(3*x/10) - 1) - exp(x/2) + exp(x/5) - exp(3*x/10) + 1", True),
        ("x^(z/(z + 1))*(x^(1/(z + 1)) + 1) - x - x^(z/(z + 1))", True),
        ("sqrt(x^2 + 2*x*y + y^2) - abs(x + y)", True),
        ("sqrt(x^2 + 2*x*y + y^2) - x - y", False),
        ("log(x^3/(1 + y)) - 3*log(x) + log(2 + 2*y) - log(2)", True),
        ("tan(atan(x) + atan(y)) - (x + y)/(1 - x*y)", True),
        ("sqrt(y*sin(x)^2) - sqrt(y)*abs(sin(x))", True),
        ("exp(x*y) - exp(x)*exp(y)", False),
    ],
)
def test_zero_is_decided(formula, is_zero):
    assert in_tower(lambda tower: not tower.convert(to_sympy(formula))) is is_zero


def integral(formula):
    def task(tower):
        along, value = tower.along(tower.symbol(x)), tower.convert(to_sympy(formula))
        return tower.write(antiderivative(value, along, tower.convert(x)))

    return in_tower(task)


@pytest.mark.parametrize(
    "formula",
    ["x^3*y", "x^2*exp(y*x)", "x*sin(x)*cos(x)", "log(x)^2/x^3", "x^z", "1/(x^2*(x^2 + y^2))"],
)
def test_antiderivatives(formula):
    assert is_small(integral(formula).diff(x) - to_sympy(formula))


def test_an_integral_that_is_not_elementary_is_refused():
    with pytest.raises(OutsideField):
        integral("exp(x)/x")


@pytest.mark.parametrize(
    "operator",
    [
        ["y^2", "0"],
        ["-1", "3", "-3"],
        ["0", "2", "2"],
        ["1/(x + 1)^2", "1/(x + 1)"],
        ["x^2 + 1", "2*x"],
        ["1/(1 + x^2)^2", "2*x/(1 + x^2)"],
        ["2/(1 - x^2)", "-2*x/(1 - x^2)"],
    ],
    ids=str,
)
def test_ordinary_equations_get_a_basis(operator):
    coefficients = list(map(to_sympy, [*operator, "1"]))

    def task(tower):
        along, values = tower.along(tower.symbol(x)), list(map(tower.convert, coefficients))
        return list(map(tower.write, basis(values, along, tower.convert(x))))

    found = in_tower(task)
    assert len(found) == len(operator)
    for solution in found:
        assert is_small(sum(c * solution.diff(x, k) for k, c in enumerate(coefficients)))
    wronskian = sympy.Matrix([[f.diff(x, k) for f in found] for k in range(len(found))])
    assert not is_small(wronskian.xreplace(POINT).evalf(40).det())


@pytest.mark.parametrize(
    ("formula", "is_zero"),
    [
        ("(1 + x^0.126)*(1 - x^0.874) - 1 - x^0.126 + x^0.874 + x", True),
        ("x^0.252 + 2*x^0.126 + 1 - (1 + x^0.126)^2", True),
        ("(x^0.12345 + 1)*x^0.731 - x^0.85445 - x^0.731", True),
        ("(2*x + 2)^0.35 - 2^0.35*exp(0.35*log(x + 1))", True),
        ("x^0.126 - x^0.127", False),
    ],
)
def test_decimal_powers_keep_their_laws(formula, is_zero):
    test_zero_is_decided(formula, is_zero)


def test_an_equation_is_not_split_by_equal_monomials():
    def task(tower):
        root, whole = tower.convert(x ** sympy.Rational(1, 29)), tower.convert(x)
        return len(tower.split({"a": root**29, "b": whole}, [tower.symbol(x)]))

    assert in_tower(task) == 1


@pytest.mark.parametrize(
    ("equation", "dimension"),
    [
        ("u_t = u_xx/(1 + 0.5*u^(-0.126))", 3),
        ("u_t = u_xx/(1 + u^0.874 + u^0.3172)", 3),
        ("u_t = u_xx/(1 + u^0.35 + u^0.8)", 3),
        ("y'' = y'^2.126/(1 + y^0.9)", 1),
        ("u_t = (u^1.23456*u_x)_x", 4),
        ("u_t = u_xx + u^2*sin(t)/sqrt(sin(t)^2)", 1),
        ("u_t = u_xx + u^2*sin(t)/sqrt(1 - cos(2*t))", 1),
        ("u_t = u_xx + u^2*sqrt((1 - cos(t))/(1 + cos(t)))/tan(t/2)", 1),
        ("y'' = x^(-15/7)*y^2", 2),
        ("y'' = x^(-16/7)*y^2", 1),
        ("u_t = u_rr + u_r/r + besselj(0, r) + (u - besselj(0, r))^2", 2),
        ("u_t = u_rr + u_r/r - besselk(0, r) + (u - besselk(0, r))^2", 2),
        ("u_t = u_rr + u_r/r + (1 - n^2/r^2)*bessely(n, r) + (u - bessely(n, r))^2", 2),
        ("u_t = u_rr + u_r/r + besselj(0, r) + (u - besseli(0, r))^2", 1),
        (Y.diff(x, 2) + Y * Y.diff(x) + 1 / 9 * Y**3, 8),
        (Y.diff(x, 2) + Y * Y.diff(x) + 0.111111 * Y**3, 2),
    ],
    ids=str,
)
def test_dimensions_that_rest_on_an_identity(equation, dimension):
    assert pdisc.symmetries(equation).dimension == dimension
