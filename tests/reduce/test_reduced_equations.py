"""Reductions of differential equations, checked by substitution with SymPy alone."""

import functools
import pickle

import numpy as np
import pytest
import sympy
from substitution import is_multiple, is_zero, parsed, residuals, solves, value_at, with_functions
from sympy.core.function import AppliedUndef

import pdisc

HEAT, KDV = "u_t = u_xx", "u_t + 6*u*u_x + u_xxx = 0"
PRANDTL = "psi_y*psi_xy - psi_x*psi_yy = psi_yyy"
SCHROEDINGER = "i*q_t + q_xx + 2*abs(q)^2*q = 0"
KP = "u_xt + u*u_xx + u_x^2 + u_xxxx + u_yy = 0"
VORTICITY = ["w_t + p_y*w_x - p_x*w_y = nu*(w_xx + w_yy)", "p_xx + p_yy + w = 0"]
FLOW = [
    "u_t + u*u_x + v*u_y + p_x = u_xx + u_yy",
    "v_t + u*v_x + v*v_y + p_y = v_xx + v_yy",
    "u_x + v_y = 0",
]
SPACE = "u_xx + u_yy + u_zz = u^3"
WAVE, TURN, SCALING = {"t": 1, "x": "c"}, {"x": "-y", "y": "x"}, {"x": "x", "t": "2*t"}
x, t, z = sympy.symbols("x t z")
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def has_solution(found, formula, **values):
    wanted = parsed(formula)
    return any(is_zero(s["u" if "u" in s else "q"].subs(values) - wanted) for s in found.solutions)


def test_scaling_the_heat_equation_gives_that_of_erf():
    found = pdisc.reduce(HEAT, [SCALING])
    F = sympy.Function("F")
    assert found.variables == {"z": x / sympy.sqrt(t)}
    assert found.ansatz == {"u": F(x / sympy.sqrt(t))}
    assert is_multiple(*found.equations, "F_zz + z*F_z/2")
    assert found.lift("erf(z/2)") == {"u": sympy.erf(x / (2 * sympy.sqrt(t)))}
    general = found.lift(sympy.dsolve(found.equations))
    assert solves(HEAT, general) and general["u"].has(sympy.erf)
    assert pickle.loads(pickle.dumps(found)).lift(1) == {"u": 1}


@pytest.mark.parametrize(
    ("equation", "generator", "formula", "values"),
    [
        (HEAT, {"x": "2*t", "u": "-x*u"}, "exp(-x^2/(4*t))/sqrt(t)", {"C": 1}),
        ("u_t + u*u_x = nu*u_xx", WAVE, "c - c*tanh(c*(x - c*t)/(2*nu))", {}),
        (KDV, WAVE, "c/2/cosh(sqrt(c)*(x - c*t)/2)^2", {}),
        ("u_t = u_xx + u*(1 - u)", WAVE, "1/(1 + exp((x - 5*t/sqrt(6))/sqrt(6)))^2", {}),
        (
            "u_t = u_xx + u*(1 - u)",
            {"t": 1, "x": "5/sqrt(6)"},
            "(1 + exp(x/sqrt(6) - 5*t/6))^-2",
            {},
        ),
        ("u_t = u*u_xx + u_x^2", {"x": "x", "t": "3*t", "u": "-u"}, "C/t^(1/3) - x^2/(6*t)", {}),
        (
            "u_t = u^2*u_xx + 2*u*u_x^2",
            {"x": "x", "t": "4*t", "u": "-u"},
            "sqrt(4/sqrt(t) - x^2/(4*t))",
            {"C": 4},
        ),
        (SCHROEDINGER, {"t": 1, "q": "i*w*q"}, "sqrt(w)*exp(i*w*t)/cosh(sqrt(w)*x)", {}),
        (KDV, [{"t": 1}, {"x": "x", "t": "3*t", "u": "-2*u"}], "-2/x^2", {}),
        ("u_xy = exp(u)", [{"x": 1, "y": -1}, {"x": "x", "y": "y", "u": -2}], "log(2/(x+y)^2)", {}),
        slow("u_t + u*u_x + u_xxx = u_xxxxx", WAVE, "105/169/cosh((x - 36*t/169)/sqrt(52))^4", {}),
        ("u_t + 6*u^2*u_x + u_xxx", WAVE, "sqrt(c)/cosh(sqrt(c)*(x - c*t))", {}),
        ("u_t = u_xx + u^3", {"x": "-x/2", "t": "T - t", "u": "u/2"}, "1/sqrt(2*(T - t))", {}),
    ],
)
def test_closed_forms(equation, generator, formula, values):
    found = pdisc.reduce(equation, generator)
    assert has_solution(found, formula, **values)
    assert all(solves(equation, solution) for solution in found.solutions)


def test_closed_forms_of_a_system():
    water = ["u_t + u*u_x + h_x = 0", "h_t + h*u_x + u*h_x = 0"]
    found = pdisc.reduce(water, {"x": "x", "t": "t"})
    assert all(solves(water, solution) for solution in found.solutions)
    assert found.solutions[0]["u"].diff(x) == 2 / (3 * t)  # Ritter's broken dam


def test_a_wave_that_would_be_imaginary_is_left_out():
    found = pdisc.reduce("u_t = u_xx + u + u^3", WAVE)
    assert found.solutions == [{"u": 0}]


@pytest.mark.parametrize(
    ("equation", "generator", "reduced"),
    [
        ("u_t + u*u_x + u_xxx", {"t": "a", "x": "t", "u": 1}, "F_zzz + F*F_z + 1/a"),
        (KDV, {"x": "x", "t": "3*t", "u": "-2*u"}, "F_zzz + 6*F*F_z - z*F_z/3 - 2*F/3"),
        (PRANDTL, {"x": "2*x", "y": "y", "psi": "psi"}, "F_zzz + F*F_zz/2"),
        (SCHROEDINGER, {"t": 1, "q": "1j*w*q"}, "F_xx + 2*abs(F)^2*F - w*F"),
        (SCHROEDINGER, {"t": 1, "qRe": "-qIm", "qIm": "qRe"}, "F_xx + 2*abs(F)^2*F - F"),
        (HEAT, {"x": "4*t*x", "t": "4*t^2", "u": "-(x^2 + 2*t)*u"}, "F_zz"),
        ("u_tt = u_xx + sin(u)", {"x": "t", "t": "x"}, "4*z*F_zz + 4*F_z + sin(F)"),
    ],
)
def test_equations_from_books(equation, generator, reduced):
    assert is_multiple(*pdisc.reduce(equation, generator).equations, reduced)


_TRIALS = ["exp(A*s1 + B*s2*s1 - D*s3) + A", "A*s1^2 + exp(B*s1 + D*s2 + A*s3)", "D*sin(B*s1 + s2)"]
_OWN = {"f": "exp(s1)", "g": "s1^2", "h": "s1^4", "K": "1 + s1^2"}


def are_equivalent(equations, found):
    """At one point, the equations are combinations of the reduced ones, whatever F is."""
    calls = {c for u in found.ansatz.values() for c in u.atoms(AppliedUndef) if c.name not in _OWN}
    trials = {}
    for k, call in enumerate(sorted(calls, key=str)):
        unused = {f"s{n}": 1 for n in range(len(call.args) + 1, 4)}
        trials[call.name] = parsed(_TRIALS[k]).subs(unused)
    ansatz = {u: with_functions(f, **trials, **_OWN) for u, f in found.ansatz.items()}
    places = {sympy.Symbol(z): with_functions(f, **_OWN) for z, f in found.variables.items()}
    old = [with_functions(expr, **_OWN) for expr in residuals(equations, ansatz)]
    new = [with_functions(expr, **trials, **_OWN).xreplace(places) for expr in found.equations]
    rows, draws = [], np.random.default_rng(1)
    for _ in range(len(old) + 2):
        constants = dict(zip(sympy.symbols("A B D"), draws.uniform(0.2, 1, 3), strict=True))
        rows.append([value_at(expr.xreplace(constants)) for expr in [*old, *new]])
    table = np.array(rows) / np.abs(rows).max(axis=0)
    ranks = [np.linalg.matrix_rank(part, 1e-9) for part in (table, *np.hsplit(table, [len(old)]))]
    return ranks == [len(new)] * 3


@pytest.mark.parametrize(
    ("equations", "generators", "left"),
    [
        (KP, {"x": "f(t)", "u": "f'(t)"}, 2),
        (KP, {"x": "-y*g'(t)/2", "y": "g(t)", "u": "-y*g''(t)/2"}, 2),
        (KP, {"t": 1, "x": "f(t)", "u": "f'(t)"}, 2),
        (VORTICITY, TURN, 2),
        slow(VORTICITY, [TURN, {"x": "x", "y": "y", "t": "2*t", "w": "-2*w"}], 1),
        slow(FLOW, {**TURN, "u": "-v", "v": "u"}, 2),
        (SPACE, {**TURN, "z": "a"}, 2),
        slow(SPACE, {"x": "y - z", "y": "z - x", "z": "x - y"}, 2),
        (SPACE, [TURN, {"y": "-z", "z": "y"}, {"z": "-x", "x": "z"}], 1),
        slow("u_xx + u_yy", {"x": "x - a*y", "y": "y + a*x", "u": "b*u"}, 1),
        ("u_xx + u_yy", {"x": "x^2 - y^2", "y": "2*x*y"}, 1),
        ("u_xy = exp(u)", {"x": "f(x)", "y": "g(y)", "u": "-f'(x) - g'(y)"}, 1),
        ("u_t = u^n*u_xx", {"x": "x", "t": "(n + 2)*t", "u": "-u"}, 1),
        ("u_t = K(u)*u_xx", SCALING, 1),
        slow(HEAT, {"x": "4*t*x", "t": "4*t^2 + 1", "u": "-(x^2 + 2*t)*u"}, 1),
        (SCHROEDINGER, {"x": "2*t", "q": "i*x*q"}, 1),
        slow(HEAT, {"x": "2*x - 4*t*x - 1", "t": "4*t - 4*t^2", "u": "(2*t + x^2)*u"}, 1),
        slow(
            "u_t = u_xx + x^2*u",
            {"x": "2*x*cos(4*t)", "t": "sin(4*t)", "u": "(2*x^2*sin(4*t) - cos(4*t))*u"},
            1,
        ),
    ],
)
def test_the_reduced_equations_are_equivalent(equations, generators, left):
    found = pdisc.reduce(equations, generators)
    assert len(found.variables) == left
    assert are_equivalent(equations, found)


def test_another_equation_is_not_equivalent():
    assert not are_equivalent("u_t = 2*u_xx", pdisc.reduce(HEAT, SCALING))


@pytest.mark.slow
def test_the_general_generator_of_kp_leaves_boussinesqs_equation():
    fields = [generator.components for generator in pdisc.symmetries(KP).generators]
    total = {variable: sum(field[variable] for field in fields) for variable in fields[0]}
    (equation,) = pdisc.reduce(KP, total).equations
    z1, z2 = sympy.symbols("z1 z2")
    F = sympy.Function("F")(z1, z2)
    assert equation == (F * F.diff(z1) + F.diff(z1, 3)).diff(z1) + F.diff(z2, 2)


@pytest.mark.slow
def test_all_rotations_make_a_vector_radial():
    field = ["u_t + p_x", "v_t + p_y", "w_t + p_z", "p_t + u_x + v_y + w_z"]
    turns = [{a: f"-{b}", b: a, c: f"-{d}", d: c} for a, b, c, d in ["xyuv", "yzvw", "zxwu"]]
    found = pdisc.reduce(field, turns, variables={"r": "sqrt(x^2 + y^2 + z^2)"})
    wave = found.lift({"P": "sin(r - t)/r", "U": "sin(r - t)/r + cos(r - t)/r^2"})
    assert len(found.equations) == 2 and solves(field, wave)


def test_variables_and_unknowns_can_be_chosen():
    chosen = {"η": "y/sqrt(2*x)", "f": "psi/sqrt(2*x)"}
    found = pdisc.reduce(PRANDTL, {"x": "2*x", "y": "y", "psi": "psi"}, variables=chosen)
    f = sympy.Function("f")(eta := sympy.Symbol("η"))
    assert found.equations == [f.diff(eta, 3) + f * f.diff(eta, 2)]
    assert solves(PRANDTL, found.lift("3/eta"))


def test_a_variable_that_folds_the_line_names_its_side():
    found = pdisc.reduce("u_t + u*u_x = u_xx", {**SCALING, "u": "-u"}, variables={"z": "x^2/t"})
    assert "for: x/sqrt(t) > 0" in repr(found)


def test_new_names_avoid_those_in_use():
    found = pdisc.reduce("F_t = C*F_zz", {"z": "z", "t": "2*t"})
    assert list(found.variables) == ["s"] and found.ansatz["F"].name == "G"
    assert found.solutions == [{"F": sympy.Symbol("C1")}]


def test_generators_that_mix_the_unknown_with_the_variables():
    curves = "u_t = u_xx/(1 + u_x^2)"
    (circle,) = pdisc.reduce(curves, {"x": "-u", "u": "x"}).solutions
    assert is_zero(circle["u"] ** 2 + x**2 + 2 * t - sympy.Symbol("C"))
    found = pdisc.reduce("u_t + u*u_x = 0", {"t": 1, "x": "u"})
    assert found.equations == [] and found.lift("z") == {"u": x / (t + 1)}
    with pytest.raises(pdisc.UndecidedError, match="implicit"):
        found.lift("sin(z)")


def test_lift_takes_special_functions_and_values():
    airy = pdisc.reduce(HEAT, {"t": 1, "x": "2*t", "u": "-x*u"})
    assert solves(HEAT, airy.lift(sympy.airyai(-z)))
    assert solves(KDV, pdisc.reduce(KDV, WAVE).lift("2/cosh(z)^2", {"c": 4}))
    with pytest.raises(pdisc.InputError, match="does not solve"):
        airy.lift(sympy.airyai(z))


@pytest.mark.parametrize(
    ("solution", "message"),
    [
        ("erf(z)", "does not solve"),
        ("erf(z/2) + 1e-60*z", "does not solve"),
        ("erf(0.5000001*z)", "does not solve"),
        ("x", "new variables alone"),
        ({"u": 1}, "each of F"),
        ([1, 2], "one formula"),
    ],
)
def test_lift_refuses(solution, message):
    with pytest.raises(pdisc.InputError, match=message):
        pdisc.reduce(HEAT, SCALING).lift(solution)


@pytest.mark.parametrize(
    ("equation", "generators", "options", "message"),
    [
        (HEAT, {"x": "t"}, {}, "no symmetry"),
        (SCHROEDINGER, {"t": 1, "q": "I*q"}, {}, "no symmetry.*imaginary unit"),
        (HEAT, [{"t": 1}, {"x": "2*t", "u": "-x*u"}], {}, "do not close.*2 d/dx"),
        (HEAT, {"u": 1}, {}, "no invariant solutions: "),
        (SCHROEDINGER, {"q": "i*q"}, {}, "no invariant solutions, but for q = 0"),
        ("u_t = u_xx + 1", [{"t": 1}, {"x": 1}], {}, "no invariant solutions"),
        ("u_t = u_xx/u_x", {"x": 1}, {}, "divide by zero"),
        ("u_t = u_xx + heaviside(x)*u", WAVE, {}, "no symmetry.*switches"),
        ("u_t = u_xx + exp(heaviside(t - 1))", WAVE, {}, "no symmetry.*switches"),
        ("u_t = u_xx + heaviside(u_x)", {"t": 1, "u": "x"}, {}, "no symmetry.*switches"),
        (HEAT, {"x": t + sympy.Indexed("a", x)}, {}, r"formula '.*a\[x\]"),
        (HEAT, [], {}, "empty"),
        (HEAT, {"x": 0}, {}, "is zero"),
        (HEAT, "x", {}, "must be a dict"),
        (HEAT, {"y": 1}, {}, "the variables are x, t, u"),
        (HEAT, {"x": "u_x"}, {}, "only the variables"),
        (HEAT, {"x": "i"}, {}, "must be real"),
        (HEAT, SCALING, {"variables": {"z": "x/t"}}, "no invariant of.*x/sqrt"),
        (HEAT, SCALING, {"variables": {"y": "x^2/t", "z": "t/x^2"}}, "depends on the others"),
        ("u_t = a*u_xx", SCALING, {"variables": {"a": "x^2/t"}}, "parameter"),
        (HEAT, SCALING, {"variables": "z"}, "must be a dict"),
        (HEAT, SCALING, {"shifts": [(1, 0)]}, "pdisc.derive"),
    ],
)
def test_refusals(equation, generators, options, message):
    with pytest.raises(pdisc.InputError, match=message):
        pdisc.reduce(equation, generators, **options)


@pytest.mark.slow
def test_invariants_that_have_no_formula_are_undecided():
    with pytest.raises(pdisc.UndecidedError, match="Cannot find the invariants"):
        pdisc.reduce("u_t = 0", {"x": "y^2 + sin(x)", "y": "x^3 + y"}, independent="x y t")


@pytest.mark.parametrize(
    "formula", ["max(z - 600, 0)", "z*heaviside(1 - abs(z + 20))", "airyai(z)"]
)
def test_lift_looks_at_every_piece_of_a_formula(formula):
    with pytest.raises(pdisc.InputError, match="does not solve"):
        pdisc.reduce(HEAT, SCALING).lift(formula)


def test_a_special_function_is_lifted_by_its_name():
    found = pdisc.reduce("u_t + u_xxx/3 = 0", {"x": "x", "t": "3*t", "u": "-u"})
    assert found.lift("airyai(z)") == {"u": sympy.airyai(x / sympy.cbrt(t)) / sympy.cbrt(t)}


def test_barenblatts_solution_in_space_and_with_a_root():
    radial = pdisc.reduce("u_t = (x^2*u^2*u_x)_x/x^2", {"x": "x", "t": "8*t", "u": "-3*u"})
    assert has_solution(radial, "sqrt(1 - x^2/(8*t^(1/4)))/t^(3/8)", C=1)
    rooted = pdisc.reduce("u_t = (sqrt(u)*u_x)_x", {"x": "x", "t": "5*t/2", "u": "-u"})
    (u,) = rooted.solutions[0].values()
    assert [u.subs({"C": 1, t: 1, x: at}) for at in (1, 4)] == [sympy.Rational(81, 100), 0]


def test_a_solution_with_a_corner_goes_to_lambdify():
    found = pdisc.reduce("u_t = u_xx", {"t": 1})
    u = found.lift("max(x - 1, 0) + min(x, 0) + heaviside(x)")["u"]
    assert sympy.lambdify(x, u)(np.array([-2, 0.5, 3])).tolist() == [-2, 1, 3]


def test_a_power_stays_one_power():
    blow_up = {"t": "2*(T - t)", "x": "-x", "u": "2*u/(p - 1)"}
    (found,) = pdisc.reduce("u_t = u_xx + u^p", blow_up).equations
    assert {str(power.exp) for power in found.atoms(sympy.Pow)} == {"p"}


def test_printing():
    found = pdisc.reduce("u_t = u_xx + u*(1 - u)", WAVE)
    assert "variables: z = x - c*t\n  ansatz: u = F(z)\n" in repr(found)
    assert ", c = 5*sqrt(6)/6" in repr(found)
    assert r"{F}''(z)" in found.latex() and found._repr_latex_() == f"$${found.latex()}$$"
