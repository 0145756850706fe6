"""The finder, against published dimensions and a prolongation that uses SymPy alone."""

import csv
import json
import math
import os
import subprocess
import sys
from pathlib import Path

import pytest
import sympy
from sympy.core.function import AppliedUndef

import pdisc
from pdisc._cli import main
from pdisc._formula.equations import read_equations
from pdisc._runtime.time_limit import work_limit
from pdisc.theory import UndecidedError
from pdisc.theory._lie import finder

# The figures are those that delierium's catalogue quotes from the sources in the last column.
with (Path(__file__).parent / "published_dimensions.tsv").open() as file:
    PUBLISHED = {row["name"]: row for row in csv.DictReader(file, delimiter="\t")}

NAVIER_STOKES = """u_t + u*u_x + v*u_y + p_x = nu*(u_xx + u_yy);
    v_t + u*v_x + v*v_y + p_y = nu*(v_xx + v_yy); u_x + v_y = 0"""
# The number of constants, and the arguments of each function. A star marks a constrained one.
CLASSICAL = {
    "u_t = u_xx": (6, ["xt*"]),
    "u_t + u*u_x = nu*u_xx": (5, []),
    "u_t + u*u_x + u_xxx = 0": (4, []),
    "u_xy = exp(u)": (0, ["x", "y"]),
    "u*u_xy - u_x*u_y = u^3": (0, ["x", "y"]),
    "u_xy = sin(u)": (3, []),
    "u_xy + a*u_x + b*u_y + c*u_x*u_y = 0": (4, ["xy*"]),
    "u_xt + u*u_xx + u_x^2/2 = 0": (4, ["t"]),
    "u_t = (u^(-4/3)*u_x)_x": (5, []),
    "(u_t + u*u_x + u_xxx)_x + u_yy = 0": (0, ["t", "t", "t"]),
    "(u_t + u*u_x)_x + u_yy = 0": (1, ["t", "t", "t"]),
    "u_yyy = u_y*u_xy - u_x*u_yy": (4, ["x"]),
    "u_t + u*u_x + v*u_y + p_x = u_yy; p_y = 0; u_x + v_y = 0": (3, ["t", "t", "xt"]),
    "u_xxt + u_yyt + u_x*(u_xxy + u_yyy) - u_y*(u_xxx + u_xyy) = 0": (5, ["t", "t", "t"]),
    NAVIER_STOKES: (3, ["t", "t", "t"]),
    "u_t + u*u_x + h_x = 0; h_t + (h*u)_x = 0": (4, ["uh*", "uh*"]),
    "u_t + u*u_x + v*u_y + h_x; v_t + u*v_x + v*v_y + h_y; h_t + (h*u)_x + (h*v)_y": (9, []),
    "u_t + v_xx + (u^2 + v^2)*v = 0; v_t - u_xx - (u^2 + v^2)*u = 0": (5, []),
    "u_xxx/u_x = 3/2*(u_xx/u_x)^2": (6, []),
    "u_xx = 0": (8, []),
    "u_xxx = 2*u*u_xx - 3*u_x^2": (3, []),
}


def calls(exprs):
    return set().union(*(expr.atoms(AppliedUndef) for expr in exprs))


@pytest.mark.parametrize("equation", CLASSICAL)
def test_classical_algebras(equation):
    found = pdisc.symmetries(equation.split(";"))
    held = [calls(generator.components.values()) for generator in found.generators]
    constrained = calls(found.constraints)
    functions = ["".join(map(str, f.args)) + "*" * (f in constrained) for f in set().union(*held)]
    assert (held.count(set()), sorted(functions)) == CLASSICAL[equation]
    assert found.dimension == (math.inf if functions else len(held))


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (k % 2)) for k, name in enumerate(PUBLISHED)],
)
def test_published_dimensions(name):
    row = PUBLISHED[name]
    names = {key: row[key] for key in ("dependent", "independent")}
    found = pdisc.symmetries(row["equations"].split(";"), **names)
    assert found.dimension == float(row["dimension"])


@pytest.mark.parametrize(
    ("equation", "dimension"),
    [
        # Derivatives inside functions and powers.
        ("u_t = exp(u_xx)", 6),
        ("u_t = u_xx^n", 6),
        ("u_t = u_xx^(1/3)", 7),
        ("u_t = sin(u_xx)", 5),
        ("u_t = (abs(u_x)^(p - 2)*u_x)_x", 5),
        ("y_xx = (1 + y_x^2)^(3/2)", 3),
        ("y_xx = sqrt(-y_x)", 3),
        # Linear in no derivative. The second is u_t = u_xx + log(u), and the third y_xx = const.
        ("u_x^2 + u_y^2 = 1", 10),
        ("exp(u_t) = u*exp(u_xx)", 2),
        ("y_xx^3 = 2", 8),
        # Roots that are not real do not count. The last has two that are.
        ("y_xx^3 = 1", 8),
        ("y_xx^5 = x^5", 8),
        ("(y_xx - y_x)^3 = 1", 8),
        ("u_t^3 = u_xxx^3*u^3", 4),
        ("y_xx^6 = 1", 4),
        # Functions that are related, where taking them for independent loses a scaling.
        ("u_t = u^(n/(n + 1))*u_xx + u^(-1/(n + 1))*u_x^2", 4),
        ("u_t = exp(u/2)*u_xx + (exp(u/5) + 1)*(exp(u/5) - 1)*u_x + u_x", 3),
        ("y_xx = (sin(y) - 2*sin(y/2)*cos(y/2))*y_x^4", 8),
        # Arbitrary functions.
        ("u_xy = F(u)", 3),
        ("u_t = (F(u)*u_x)_x", 3),
        ("u_t = F(u_x)*u_xx", 4),
        ("y_xx = F(x, y)", 0),
        # A factor restricts the symmetries exactly if it brings solutions of its own.
        ("y_x*(y_xx - y*y_x^2) = 0", 8),
        ("y_x*(y_xx - 1) = 0", 3),
        ("(1 + y_x^2)*(y_xx - 1) = 0", 8),
        ("y_xx/sqrt(y_x) = 1/sqrt(y_x)", 8),
        # The completion would swell without its look ahead.
        ("2*y*y_xx = y_x^2 + 3*y^4 + 8*x*y^3 + 4*(x^2 - a)*y^2 + 2*b", 0),
        ("(a*x^2 + 2*b*x + c + y^2)^2*y_xx + d*y = 0", 1),
        pytest.param("y_xx = (a*y^2 + b*x*y + c*x^2)^(-3/2)", 1, marks=pytest.mark.slow),
        pytest.param(
            "; ".join(f"{q}_tt = -{q}/(x^2 + y^2 + z^2)^(3/2)" for q in "xyz"),
            5,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_harder_dimensions(equation, dimension):
    assert pdisc.symmetries(equation.split(";")).dimension == dimension


def change_on_solutions(equation, leader, components, functions):
    """Move a graph by a generator, and return the rate of the equation at a jet of a solution."""
    read = read_equations(equation)
    points, unknown = list(map(sympy.Symbol, read.independent)), sympy.Symbol(read.dependent[0])
    graph, step = sympy.Function("graph")(*points), sympy.Symbol("step")
    jets = {s: graph.diff(*zip(points, n, strict=True)) for s, (_, n) in read.jets().items()}
    expr = read.exprs[0].subs(jets, simultaneous=True)
    rates = {key: value.subs(unknown, graph) for key, value in components.items()}
    shift = rates[unknown] - sum(rates[p] * graph.diff(p) for p in points)
    change = expr.subs(graph, graph + step * shift).doit().diff(step).subs(step, 0)
    change += sum(rates[p] * expr.diff(p) for p in points)
    for function, value in functions.items():
        change = change.replace(sympy.Function(function), value).doit()
    top, order = jets[sympy.Symbol(leader)], lambda part: (part.derivative_count, str(part))
    change = change.expand()
    parts = sorted(change.atoms(sympy.Derivative) | expr.atoms(sympy.Derivative), key=order)
    values = {part: sympy.Rational(k + 5, k + 9) for k, part in enumerate([graph, *parts, *points])}
    free = sympy.Symbol("free")
    values.update(dict.fromkeys(map(sympy.Symbol, read.parameters), sympy.Rational(2, 7)))
    values[top] = sympy.nsolve(expr.xreplace({**values, top: free}), free, 0.5, prec=40)
    return abs(change.xreplace(values).evalf(30))


@pytest.mark.parametrize(
    ("equation", "leader"),
    [
        ("u_t = exp(u_xx)", "u_t"),
        ("u_t = u_xx + u*log(u)", "u_t"),
        pytest.param("u_tt - u_xx = exp(u)", "u_tt", marks=pytest.mark.slow),
        pytest.param("u_xx + 3*u*u_x + u^3 = 0", "u_xx", marks=pytest.mark.slow),
        pytest.param("(u_t + u*u_x + u_xxx)_x + u_yy = 0", "u_yy", marks=pytest.mark.slow),
        pytest.param("u_t = exp(n*atan(u_x))*u_xx/(1 + u_x^2)", "u_t", marks=pytest.mark.slow),
        pytest.param(
            "x^3*u_xxx + 3*x^2*u_xx - 2*x*u_x + 2*u = x^3", "u_xxx", marks=pytest.mark.slow
        ),
    ],
)
def test_generators_keep_the_equation(equation, leader):
    found, functions = pdisc.symmetries(equation), dict.fromkeys("fgh", sympy.sin)
    assert not found.constraints
    for generator in found.generators:
        assert change_on_solutions(equation, leader, generator.components, functions) < 1e-20
    u = sympy.Symbol("u")
    wrong = {**found.generators[0].components, u: u**3}
    assert change_on_solutions(equation, leader, wrong, functions) > 1e-3


def test_what_cannot_be_integrated_is_a_constraint():
    found = pdisc.symmetries("u_xx + x*u = 0")
    x, airy = sympy.Symbol("x"), sympy.Function("f")
    assert found.dimension == 8
    assert found.constraints[0].lhs == airy(x).diff(x, 2) + x * airy(x)


def test_a_system_of_first_order_is_answered_with_little_work():
    lorenz = ["x_t = sigma*(y - x)", "y_t = x*(rho - z) - y", "z_t = x*y - beta*z"]
    with work_limit(400_000):
        found = pdisc.symmetries(lorenz)
    assert (found.dimension, len(found.constraints)) == (math.inf, 3)
    assert not pdisc.symmetries(["x_t = y", "y_t = 0"]).constraints


def test_roots_that_cannot_be_told_apart_get_a_note():
    assert "keep all 3 roots for y_xx" in repr(pdisc.symmetries("y_xx^3 + y_xx = 1"))
    assert "its complex zeros" in repr(pdisc.symmetries("y_xx^2 + y_xx + 1 = 0"))


def test_the_derivatives_of_an_equation_that_is_nonlinear_in_its_leader_count():
    # The first gives u_xx = 1/(2*u_x), so the second says only that v_xx = v^2.
    hidden = pdisc.symmetries(["u_x^2 = x", "v_xx = 2*u_x*u_xx*v^2"], dependent="u, v")
    assert repr(hidden) == repr(pdisc.symmetries(["u_x^2 = x", "v_xx = v^2"], dependent="u, v"))


def test_a_forced_linear_equation_keeps_its_constants_apart():
    found = pdisc.symmetries("u_t = u_xx + x")
    assert len(found.generators) == 7
    assert found.group.is_symmetry("u_t = u_xx + x")


def test_jet_dimensions_count_the_derivatives_of_the_functions():
    # The jets to order q hold f and g to order q + 1.
    found = pdisc.symmetries("u_xy = exp(u)")
    assert [found.jet_dimension(q) for q in range(5)] == [3, 6, 8, 10, 12]
    assert [pdisc.symmetries("u_xx = 0").jet_dimension(q) for q in range(4)] == [2, 6, 8, 8]


def test_integrability_conditions_count():
    # Since v_y = 0, the last equation is w_x = 0.
    hidden = pdisc.symmetries(["u_x = v", "u_y = 0", "w_x = v_y*w"], dependent="u, v, w")
    plain = pdisc.symmetries(["u_x = v", "u_y = 0", "w_x = 0", "v_y = 0"], dependent="u, v, w")
    assert repr(hidden) == repr(plain)
    assert "g(y, w) d/dw" in repr(hidden)


def test_generators_are_prolonged_and_have_brackets():
    shift, wait, boost, scale = pdisc.symmetries("u_t + u*u_x + u_xxx = 0").generators
    assert boost("u_t") == -sympy.Symbol("u_x")
    assert scale("u_xx") == -4 * sympy.Symbol("u_xx")
    assert wait.bracket(boost) == shift


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda forms: [forms[0], forms[1], {}], "changes"),
        (lambda forms: [{t: c for t, c in f.items() if t != max(forms[2])} for f in forms], "jets"),
    ],
)
def test_each_check_notices_a_damaged_answer(monkeypatch, damage, message):
    def damaged(*arguments, integrate=finder.integrate):
        forms, rest = integrate(*arguments)
        return damage(forms), rest

    monkeypatch.setattr(finder, "integrate", damaged)
    with pytest.raises(UndecidedError, match=message):
        pdisc.symmetries("u_t + u*u_x = u_xx")


@pytest.mark.parametrize(
    ("equations", "error", "message"),
    [
        (["u_x = 1", "u_x = 2"], pdisc.InputError, "no solution"),
        (["u_x = y", "u_y = 0"], pdisc.InputError, "no solution"),
        (["u_x = v_x", "u = v^2"], pdisc.InputError, "no differential equation"),
        (["u_x = u*y", "u_y = 0"], UndecidedError, "holds no derivative"),
        ("u_xx + exp(u_xx) = u", UndecidedError, "Cannot solve"),
        ("u_t = u_xx + atan(u) + atan(1/u)", UndecidedError, "related to other functions"),
        ("u_xx = sqrt(x - u) + sqrt(u - x)", UndecidedError, "not positive"),
        ("u_t = max(u, 0)*u_xx", UndecidedError, "depends on the sign"),
        ("u_xx = 1/(sin(u)^2 + cos(u)^2 - 1)", pdisc.InputError, "divides by zero"),
    ],
)
def test_refusals(equations, error, message):
    with pytest.raises(error, match=message):
        pdisc.symmetries(equations)


def test_the_time_limit_holds():
    with pdisc.theory.time_limit(0.001), pytest.raises(UndecidedError, match="no answer"):
        pdisc.symmetries("y_xx = (a*y^2 + b*x*y + c*x^2 + d*y + k*x + m)^(-3/2)")


def test_tables_in_text_and_latex():
    found = pdisc.symmetries("u_t + u*u_x + u_xxx = 0")
    assert "v4 = x d/dx + 3*t d/dt - 2*u d/du" in repr(found)
    assert r"v_{3} = t\,\partial_{x} + \partial_{u}" in found._repr_latex_()
    assert "[v2, v4] = 3*v2" in repr(found.commutators())
    assert "[v_{2}, v_{3}] = v_{1}" in found.commutators()._repr_latex_()
    brackets = repr(pdisc.symmetries("u_xy = exp(u)").commutators())
    assert "[v1, v1] = v1(f(x)*f2'(x) - f2(x)*f'(x))" in brackets


def test_the_command(capsys):
    assert main(["symmetries", "u_t + u*u_x = u_xx", "--commutators"]) == 0
    shown = capsys.readouterr().out
    assert "dimension 5" in shown
    assert "[v1, v5] = v3" in shown
    assert main(["symmetries", "u_t = u_xx", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["dimension"] == "inf"
    assert report["generators"][0] == {"x": "1", "t": "0", "u": "0"}
    assert report["constraints"] == ["f_xx(x, t) = f_t(x, t)"]
    assert main(["symmetries", "u_t = u_xx", "--latex"]) == 0
    assert r"\partial_{x}" in capsys.readouterr().out
    assert main(["symmetries", "u = x"]) == 2


@pytest.mark.slow
def test_the_answer_does_not_depend_on_the_order_of_hashes():
    program = f"import pdisc\nfor e in {list(CLASSICAL)}: f = pdisc.symmetries(e.split(';')); "
    command = [sys.executable, "-c", program + "print(f, f.group)"]
    outputs = {
        subprocess.check_output(command, env={**os.environ, "PYTHONHASHSEED": seed})
        for seed in "12"
    }
    assert len(outputs) == 1
