import pytest
import sympy

import pdisc
from pdisc import InputError
from pdisc._formula.equations import read_equations
from pdisc._formula.spelling import match_names
from pdisc._formula.symbolic import to_sympy

x, t = sympy.symbols("x t", real=True)
u, F, k = sympy.Function("u")(x, t), sympy.Function("F"), sympy.Function("k")


@pytest.mark.parametrize(
    "burgers",
    [
        "u_t + u*u_x = nu*u_xx",
        "u_t + (u^2/2)_x = nu*((u)_x)_x",
        "u_{t} + (u²/2 \u2212 nu·u_x)_x",
        "Derivative(u(x, t), t) + u*u_x - nu*Derivative(u(x, t), (x, 2))",
        sympy.Matrix([u.diff(t) + u * u.diff(x) - sympy.Symbol("nu") * u.diff(x, 2)]),
        "diff(u, t) + u*diff(u, x) = nu*diff(u, x, 2)",
        "diff(u(x, t), t) + u(x, t)*u_x(x, t) = nu*Derivative(u(x, t), x, x)",
        sympy.Eq(u.diff(t) + sympy.Derivative(u**2 / 2, x), sympy.Symbol("nu") * u.diff(x, 2)),
    ],
    ids=str,
)
def test_every_form_reads_alike(burgers):
    read = read_equations(burgers)
    assert read.exprs == (to_sympy("u_t + u*u_x - nu*u_xx"),)
    assert (read.dependent, read.independent, read.parameters) == (("u",), ("x", "t"), ("nu",))
    assert pdisc.PseudoGroup({"x": "x + v*t", "t": "t", "u": "u + v"}, dependent="u").is_symmetry(
        burgers
    )


@pytest.mark.parametrize(
    ("formulas", "dependent", "independent", "parameters"),
    [
        ("phi_tt = phi_rr + phi_thetatheta/r^2", "phi", "r theta t", ""),
        ("ψ_ξη = sin(psi)", "ψ", "η ξ", ""),
        ("(u_x)_y = u", "u", "x y", ""),
        ("u_t = (k(x, t)*u_x)_x + np.sin(θ) + theta", "u", "x t", "θ"),
        ("u_x1x2 = a_1*u", "u", "x1 x2", "a_1"),
        ("u_t + c_s*u_x = k_max", "u", "x t", "c_s k_max"),
        ("y'' + x*y = 0", "y", "x", ""),
        (["x' = y", "y' = -x"], "x y", "t", ""),
        (["v_xy = u_x", "u_xy = v"], "v u", "x y", ""),
        (["h_t + (h*u)_x", "(h*u)_t + (h*u^2 + g*h^2/2)_x"], "h u", "x t", "g"),
        (["u_t + p_x = u_yy", "v_t + p_y = v_xx", "u_x + v_y"], "u v p", "x y t", ""),
        ("u_t = (F(u)*u_x)_x + F'(u) + k'(x) + F(u_x)", "u", "x t", ""),
        (u.diff(t) - (k(x) * F(u) * u.diff(x)).diff(x), "u", "x t", ""),
    ],
    ids=str,
)
def test_derivatives_tell_the_variables(formulas, dependent, independent, parameters):
    read = read_equations(formulas)
    assert [*map(" ".join, (read.dependent, read.independent, read.parameters))] == [
        dependent,
        independent,
        parameters,
    ]


def test_an_unknown_may_have_the_short_name_of_a_bessel_function():
    y0, y1, j0 = (sympy.Function(name)(t) for name in ("y0", "y1", "j0"))
    read = read_equations([y0.diff(t) - y1, y1.diff(t) - j0 * y0], functions=False)
    assert read.exprs == (to_sympy("y0_t - y1"), to_sympy("y1_t - besselj(0, t)*y0"))


def test_chain_rule_agrees_with_sympy():
    flux = F(u**2) * u.diff(x) / sympy.sqrt(1 + x * u)
    text = read_equations("u_t = (F(u^2)*u_x/sqrt(1 + x*u))_xt").exprs[0]
    difference = text - read_equations(u.diff(t) - flux.diff(x, t)).exprs[0]
    difference = difference.replace(F, sympy.sin).doit()
    point = {name: 0.3 + n / 7 for n, name in enumerate(sorted(text.free_symbols, key=str))}
    assert abs(difference.subs(point)) < 1e-12


def test_a_symbolic_power_keeps_its_value_at_zero():
    assert read_equations("u_t = (u^n)_x").exprs == (to_sympy("u_t - n*u^(n - 1)*u_x"),)


def test_named_variables_keep_their_order_and_spelling():
    read = read_equations("w_θage = D_age*(w)_ageage", dependent="w", independent="theta, age")
    assert read.exprs == (to_sympy("w_thetaage - D_age*w_ageage"),)
    assert read.parameters == ("D_age",)


@pytest.mark.parametrize(
    ("formulas", "options", "reason"),
    [
        ("u = x", {}, "no derivative"),
        ("u_t = D_x*u_xx", {}, "dependent="),
        ("(a*u)_t = 0", {}, "could be an unknown"),
        ("u_t = uxx + u_x", {}, "'uxx' is unknown"),
        ("u_t = u_z", {"independent": "x t"}, "'u_z' is unknown"),
        ("u_t = diff(u, z)", {"independent": "x t"}, "taken in z"),
        ("u_t = u(t - 1)", {}, "arguments must be t"),
        ("u_t = (sign(u))_x", {}, "jumps"),
        ("u_t = diff(u, x, 99)", {}, "order"),
        ("u_t = u[1]", {}, "node"),
        ("u_t = F(u)", {"functions": False}, "'F' is unknown"),
        (["u_t = 1", "a = 2"], {}, "Equation 2"),
    ],
    ids=str,
)
def test_what_is_ambiguous_or_wrong_is_named(formulas, options, reason):
    with pytest.raises(InputError, match=reason):
        read_equations(formulas, **options)


def test_parameters_match_in_any_spelling():
    given = {"ε": 1, "lambda_": 2, "θ": 3, "other": 4}
    assert match_names(given, ["ϵ", "λ", "theta"]) == {"ϵ": 1, "λ": 2, "theta": 3, "other": 4}
    assert match_names({"θ": 1, "theta": 2}, ["θ", "theta"]) == {"θ": 1, "theta": 2}
    with pytest.raises(InputError, match="twice"):
        match_names({"θ": 1, "theta": 2}, ["ϑ"])
