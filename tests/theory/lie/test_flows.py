"""Groups from generators, and the ladder of subgroups."""

import itertools

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import pdisc
from pdisc._formula.equations import read_equations
from pdisc._formula.symbolic import to_sympy
from pdisc._runtime.time_limit import OutOfWork
from pdisc.theory import UndecidedError
from pdisc.theory._lie import finder, ladder
from pdisc.theory._symmetries import restricted, subgroup

from_generators = pdisc.PseudoGroup.from_generators


def numerical_flow(generator, start, time):
    rates = [to_sympy(generator.get(name, "0")) for name in start]
    field = sympy.lambdify([sympy.symbols(list(start))], rates)
    run = solve_ivp(lambda _, z: field(z), (0, time), list(start.values()), rtol=1e-11, atol=1e-13)
    return run.y[:, -1]


@pytest.mark.parametrize(
    "generator",
    [
        {"x": "t", "u": "1"},
        {"x": "2*x", "u": "-3*u + 1"},
        {"x": "t", "t": "4*x"},
        {"x": "x + t", "t": "x"},
        {"x": "t", "t": "-x - t/10"},
        {"x": "-t + 1", "t": "x", "u": "x*t"},
        {"x": "t - u", "t": "u - x", "u": "x - t"},
        {"x": "t*x", "t": "t^2", "u": "-(x^2/4 + t/2)*u"},
        {"x": "x^2 - t^2", "t": "2*x*t", "u": "x*u"},
        {"u": "1 + u^2"},
        {"u": "u*(1 - u)"},
        {"u": "u^3"},
        {"u": "sqrt(u)"},
        {"x": "exp(x)", "u": "-u*exp(x)"},
        {"x": "x*log(x)"},
        {"x": "sin(2*x)", "u": "u*cos(2*x)"},
        {"x": "cos(x)"},
        {"x": "x^2 - 1", "u": "1"},
        {"x": "x^2 - 2"},
        {"x": "x^3 - x"},
        {"x": "1", "u": "x*(u^2 - 1)"},
        {"x": "1/(1 + x)"},
        {"u": "sqrt(1 - u^2)"},
        {"u": "tan(u)"},
        {"x": "cos(x)^2"},
        {"x": "tanh(x)"},
        {"x": "1 + x^2", "u": "x*u + 1"},
        {"x": "t*x", "t": "t^2 + 1", "u": "-(x^2/4 + t/2)*u"},
        {"x": "1 + x^2 - t^2", "t": "2*x*t"},
    ],
    ids=str,
)
def test_a_flow_is_that_of_a_numerical_integrator(generator):
    group, start = from_generators([generator], independent="x, t"), {"x": 1.3, "t": 0.4, "u": 0.7}
    images = [group.transform(name) for name in start]
    c1 = sympy.Symbol("c1")
    # A scaling's constant is exp(rate*time), so find the rate from the first variable that moves.
    moved = next(iter(generator))
    if group.transform(moved, {"c1": 1}) == sympy.Symbol(moved):
        slope = group.transform(moved).diff(c1).subs(c1, 1).subs(start)
        value = np.exp(0.1 * float(to_sympy(generator[moved]).subs(start) / slope))
    else:
        value = 0.1
    found = [float(image.subs({**start, "c1": value})) for image in images]
    np.testing.assert_allclose(found, numerical_flow(generator, start, 0.1), rtol=1e-8)


@pytest.mark.parametrize(
    ("generator", "image"),
    [
        ({"x": "f(x)", "u": "-u*f'(x)"}, "u/f'(x)"),
        ({"x": "2*x*f(x)", "u": "-2*u*(f(x) + x*f'(x))"}, "u/f'(x)"),
        (
            {"x": "f(x)", "u": "-2*u*f'(x) - f'''(x)"},
            "(u - f'''(x)/f'(x) + 3/2*(f''(x)/f'(x))^2)/f'(x)^2",
        ),
        ({"x": "f(x, t)", "u": "f_t(x, t) + u*f_x(x, t)"}, "f_t(x, t) + u*f_x(x, t)"),
        ({"u": "f(u)"}, "f(u)"),
        ({"u": "f(t)*u"}, "exp(f(t))*u"),
    ],
    ids=str,
)
def test_functions_give_the_known_actions(generator, image):
    group = from_generators([generator], independent="x, t")
    known = pdisc.PseudoGroup({"x": group.transform("x"), "t": "t", "u": image})
    assert sympy.simplify(group.transform("u") - known.transform("u")) == 0


def test_a_reparametrization_of_the_fourth_order_is_closed():
    # v moves as the derivative of u does, for the action with a Schwarzian.
    rates = {"u": "-2*u*f'(x) - f'''(x)", "v": "-3*v*f'(x) - 2*u*f''(x) - f''''(x)"}
    group = from_generators([{"x": "f(x)", **rates}], independent="x", dependent="u, v")
    assert group.is_symmetry("u_x = v")
    assert not group.is_symmetry("u_x = 2*v")


def test_generators_that_others_span_are_dropped():
    generators = [{"x": "1"}, {"t": "1"}, {"x": "h(t)", "u": "h'(t)"}, {"t": "2"}]
    group = from_generators(generators, independent=["x", "t"], dependent="u")
    assert len(group.generators()) == 2
    assert group.check_closure()


def test_one_generator_may_hold_several_functions():
    general = {"x": "f(x)", "y": "g(y)", "u": "-u*(f'(x) + g'(y))"}
    group = from_generators([general], independent="x, y")
    assert group.transform("u") == pdisc.groups.liouville.transform("u")


@pytest.mark.parametrize(
    ("generators", "error", "message"),
    [
        ([{"x": "1"}, {"x": "x^2"}], pdisc.InputError, r"is 2\*x d/dx, which is missing"),
        ([{"t": "1"}, {"x": "t^2"}, {"x": "1"}], pdisc.InputError, r"is 2\*t d/dx, which"),
        ([{"x": "f(t)"}, {"u": "x"}], pdisc.InputError, r"f\(t\) d/du, which is missing"),
        ([{"t": "f(t)", "u": "f''(t)"}], pdisc.InputError, "do not close"),
        ([{"t": "1"}, {"x": "u", "u": "sin(x)"}], UndecidedError, r"generator 2, u d/dx \+ sin"),
        ([{"t": "1", "x": "exp(t^3)"}], UndecidedError, "Cannot integrate the flow"),
        ([{"x": "f(t)^2"}], pdisc.InputError, "linear in its arbitrary functions"),
        ([{"x": "exp(f(t))"}], pdisc.InputError, "linear in its arbitrary functions"),
        ([{"y": "1"}], pdisc.InputError, "the variables are x, t, u"),
        ([{"u": "u_x"}], pdisc.InputError, "may hold only the variables"),
        (["x"], pdisc.InputError, "must be a dict"),
        ([], pdisc.InputError, "empty"),
    ],
)
def test_refusals(generators, error, message):
    with pytest.raises(error, match=message):
        from_generators(generators, independent="x, t")


@pytest.mark.parametrize(
    "equation",
    [
        "u_t = u_xx",
        "u_t + abs(u)*u_x = u_xx",
        "u_x*u_xx = u*u_x^3",
        *(
            pytest.param(equation, marks=pytest.mark.slow)
            for equation in [
                "u_tt = u_xx",
                "u_xy + a*u_x + b*u_y + c*u_x*u_y = 0",
                "u_t + u*u_x + h_x = 0; h_t + (h*u)_x = 0",
                "(u_t + u*u_x + u_xxx)_x + u_yy = 0",
                "u_xxt + u_yyt + u_x*(u_xxy + u_yyy) - u_y*(u_xxx + u_xyy) = 0",
                "u_t + v_xx + (u^2 + v^2)*v = 0; v_t - u_xx - (u^2 + v^2)*u = 0",
                "u_t + u*u_x + v*u_y + p_x = u_yy; p_y = 0; u_x + v_y = 0",
                "u_t = (u^(-4/3)*u_x)_x",
            ]
        ),
    ],
)
def test_the_group_is_closed_and_keeps_its_equation(equation):
    group = pdisc.symmetries(equation.split(";")).group
    assert group.is_symmetry(equation.split(";"))
    with pdisc.theory.time_limit(300):  # the closure of KP's group is near the default limit
        assert group.check_closure()


@pytest.mark.slow
def test_the_group_keeps_the_translations_inside_constrained_functions():
    group = pdisc.symmetries(["u_t + u*u_x + h_x = 0", "h_t + (h*u)_x = 0"]).group
    assert "triangular" in group.name
    assert len(group.generators()) == 5


@pytest.mark.parametrize(
    ("equation", "name", "size"),
    [
        ("u_t + u*u_x = u_xx", None, 5),
        ("u_t = u_xx", "(subgroup without v7)", 6),
        ("u_t + u*u_x = 0", "(triangular subgroup)", 5),  # its functions move each other
        ("u_xx + u = 0", "(triangular subgroup)", 4),  # a flow cannot be integrated
        ("x_t = y; y_t = z; z_t = x + y", "(diagonal subgroup)", 2),  # the rates solve a cubic
        ("y_x*(y_xx - y_x^2) = 0", "(subgroup that keeps the zeros of each factor)", 6),
    ],
)
def test_a_group_that_is_smaller_than_the_algebra_says_so(equation, name, size):
    group = pdisc.symmetries(equation.split(";")).group
    assert (group.name, len(group.generators())) == (name, size)
    assert group.is_symmetry(equation.split(";"))


def subgroups(equations):
    full = finder.find(equations)
    return (subgroup(full, *rung) for rung in ladder.descend(full))


def test_the_ladder_descends_and_says_what_it_leaves_out():
    rungs = list(subgroups(read_equations("u_t = u_xx")))
    sizes = [(rung.name, len(rung.generators)) for rung in rungs]
    assert sizes == [("full", 6), ("affine", 5), ("linear", 6)]  # which gains d/du and x d/du
    assert rungs[0].left_out.startswith("f(x, t) d/du, because its function must solve")
    assert "4*t^2 d/dt" in rungs[1].left_out
    assert "4*t^2 d/dt" not in rungs[0].left_out


def test_a_rung_without_a_group_says_why():
    first = next(subgroups(read_equations("u_xx + u = 0")))
    assert first.group is None
    assert "Cannot integrate the flow" in first.obstacle
    (only,) = subgroups(read_equations("u_xx = 6*u^2 + x"))
    assert "no continuous symmetry" in only.obstacle
    assert not pdisc.symmetries("u_xx = 6*u^2 + x").group.generators()


def test_a_restriction_is_finite():
    rung = restricted(read_equations("u_xt + u*u_xx + u_x^2/2 = 0"), [("x", ("u",))])
    assert len(rung.generators) == 5
    assert rung.group.is_symmetry("u_xt + u*u_xx + u_x^2/2 = 0")


def test_a_restriction_ends_by_its_work_and_never_by_the_clock():
    equations = read_equations([f"u{k}_t = u{(k + 1) % 30} - u{k}^2" for k in range(30)])
    names = equations.dependent
    with pytest.raises(OutOfWork):
        restricted(equations, ((u, by) for u in names for by in itertools.product(names, repeat=9)))
    with pdisc.theory.time_limit(1e-9):
        rung = restricted(read_equations("u_t + u*u_x = u_xx"), [])
    assert len(rung.generators) == len(rung.group.generators()) == 5


def test_a_group_that_ran_out_of_time_is_not_remembered():
    found = pdisc.symmetries("u_t + u*u_x = u_xx")
    with pdisc.theory.time_limit(1e-9), pytest.raises(UndecidedError, match="no answer"):
        _ = found.group
    assert found.group.name is None
