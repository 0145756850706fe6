"""Exact solutions of schemes, checked in the derived equations by SymPy and by `march`."""

import functools

import numpy as np
import pytest
import sympy
from substitution import is_zero, parsed

import pdisc

SHIFTS = pdisc.PseudoGroup({"x": "x + a", "t": "t + b", "u": "u"})
OBSERVERS = pdisc.PseudoGroup({"x": "x + h(t)", "t": "t + b", "u": "u + h'(t)"})
SCHEMES = {
    "liouville": ("u*u_xy - u_x*u_y = u^3", pdisc.groups.liouville, 1),
    "burgers": ("u_t + u*u_x = nu*u_xx", pdisc.groups.burgers, 2),
    "kdv": ("u_t + u*u_x + u_xxx = 0", pdisc.groups.kdv, 2),
    "heat": ("u_t = u_xx", None, 2),
    "fixed": ("u_t + u*u_x = u_xx", SHIFTS, 2),
    "observers": ("(u_t + u*u_x)_x = u_xxx", OBSERVERS, 2),
}
BOOST, HEAT_BOOST = {"x": "h*t", "u": "h"}, {"x": "h*t", "u": "-h*x*u/2"}
BENDING = {"x": "f(x)", "y": "g(y)", "u": "-(f'(x) + g'(y))*u"}
KINK = "(q + 1/q)*(q - 1/q)^2/(q^(2*j) + q^(-2*j) + q + 1/q)"
m, n, j = sympy.symbols("m n j")


@functools.cache
def derived(name):
    equation, group, order = SCHEMES[name]
    return pdisc.derive(equation, group, order=order)


def solves(derivation, solution, known=None):
    """At the node (3, 2). Entries of sequences that are not `known` get values of their own."""
    variables = derivation.group.independent
    for expr in [*derivation.equations, *(e.lhs - e.rhs for e in derivation.action.mesh)]:
        values = {}
        for node in expr.atoms(sympy.Indexed):
            name, offsets = str(node.base), node.indices
            if len(offsets) == 1:
                offsets = [offsets[0] * (name == own) for own in variables]
            values[node] = solution[name].xreplace({m: 3 + offsets[0], n: 2 + offsets[1]})
        residual = expr.xreplace(values).xreplace(known or {})
        free = {e: e.indices[0] + sympy.Symbol(str(e)) / 2 for e in residual.atoms(sympy.Indexed)}
        if not is_zero(residual.xreplace(free)):
            return False
    return True


@pytest.mark.parametrize(
    ("name", "generator", "sequence", "formula"),
    [
        ("burgers", BOOST, "0", "x/t"),
        ("kdv", BOOST, "0", "x/t"),
        ("heat", HEAT_BOOST, "1/sqrt(t[n])", "exp(-x^2/(4*t))/sqrt(t)"),
    ],
)
def test_solutions_on_a_mesh_that_spreads(name, generator, sequence, formula):
    found, t = pdisc.reduce(derived(name), [generator], shifts=[(1, 0)]), sympy.IndexedBase("t")
    lifted = found.lift({"F": sequence, "X": "a*t[n]"})
    assert lifted["t"] == t[n] and sympy.expand(lifted["x"] - parsed("a + m*h") * t[n]) == 0
    exact = parsed(formula)
    assert (
        sympy.simplify(exact.xreplace({sympy.Symbol(v): lifted[v] for v in "xt"}) / lifted["u"])
        == 1
    )
    assert solves(derived(name), lifted)
    assert found.solutions[0]["u"].has(m) and all(solves(derived(name), s) for s in found.solutions)

    times, fixed = np.array([1, 1.3, 1.4, 2]), np.linspace(-1, 2, 7)
    x, values = np.outer(fixed, times), {"nu": 0.3}
    u = found.lift(sequence, {"x": x, "t": times}, values)["u"]
    assert np.allclose(u, sympy.lambdify(sympy.symbols("x t"), exact)(x, times), 1e-14, 0)
    with pytest.raises(pdisc.InputError, match="does not hold on this mesh"):
        found.lift(sequence, {"x": fixed, "t": times}, values)
    at_rest = {"x": m, "t": t[n], "u": exact.subs({"x": m}).xreplace({sympy.Symbol("t"): t[n]})}
    assert not solves(derived(name), at_rest)


@pytest.mark.parametrize(
    ("generator", "unknown"),
    [({"x": "h", "y": "k"}, "h*k*u"), (BENDING, "u"), ({"x": "x^2", "y": 1, "u": "-2*x*u"}, "u")],
)
def test_liouville_along_the_diagonal(generator, unknown):
    derivation, W = derived("liouville"), sympy.IndexedBase("W")
    found = pdisc.reduce(derivation, [generator], shifts=[(1, 1)], variables={"W": unknown})
    assert found.variables == {"j": m - n}
    assert found.equations == [sympy.expand(W[j + 1] * W[j - 1] * (1 + W[j]) - W[j] ** 2)]
    assert solves(derivation, found.lift(KINK))

    steps = np.random.default_rng(0).uniform(0.05, 0.15, 50)
    x, y = steps[:30].cumsum(), steps[30:].cumsum()
    u = found.lift(KINK, mesh={"x": x, "y": y}, parameters={"q": 1.1})["u"]
    marched = pdisc.march(x, y, pdisc.Edges(bottom=u[:, 0], left=u[0]), check=False)
    assert np.abs(marched.u / u - 1).max() < 1e-13
    for wrong in (KINK.replace("2*j", "j"), 0):
        with pytest.raises(pdisc.InputError, match="does not solve"):
            found.lift(wrong)


@pytest.mark.parametrize(
    ("name", "generator", "shift"),
    [
        ("liouville", {"x": 2, "y": 3}, (2, 3)),
        ("liouville", {"x": "a*x", "y": "-a*y"}, (1, -1)),
        ("kdv", {"t": "k", "x": "c*k"}, (0, 1)),
        ("burgers", {"x": "a*x", "t": "2*a*t", "u": "-a*u"}, (0, 1)),
        ("fixed", {"x": "h", "t": "k"}, (1, 1)),
    ],
)
@pytest.mark.slow
def test_a_root_of_the_reduced_equation_solves_the_scheme(name, generator, shift):
    found = pdisc.reduce(derived(name), generator, shifts=[shift])
    (equation,), ((index, form),) = found.equations, found.variables.items()
    equation = equation.xreplace({sympy.Symbol(index): form.subs({m: 3, n: 2})})
    entries = [e for e in equation.atoms(sympy.Indexed) if str(e.base) == "F"]
    last = max(entries, key=lambda entry: entry.indices[0])
    root = -equation.xreplace({last: 0}) / equation.diff(last)
    assert solves(derived(name), found.mesh | found.ansatz, {last: root})
    assert not solves(derived(name), found.mesh | found.ansatz)


@pytest.mark.slow
def test_a_function_in_a_generator_is_differenced_as_the_scheme_does_it():
    found = pdisc.reduce(derived("observers"), {"x": "t^3", "u": "3*t^2"}, shifts=[(1, 0)])
    t, u = sympy.IndexedBase("t"), found.ansatz["u"]
    quotient = (t[n + 1] ** 3 - t[n - 1] ** 3) / (t[n + 1] - t[n - 1])
    assert sympy.cancel(u.subs(m, m + 1) - u - quotient) == 0


def test_two_shifts_leave_an_algebraic_equation():
    generators = [{"x": "h", "u": "a*u"}, {"t": "k", "u": "b*u"}]
    found = pdisc.reduce(derived("heat"), generators, shifts=[(1, 0), (0, 1)])
    ratio = parsed("k/h^2*(cosh(a) - 1)")  # Crank and Nicolson's growth of a mode
    growth = sympy.log((1 + ratio) / (1 - ratio))
    assert found.variables == {} and not is_zero(*found.equations)
    assert is_zero(found.equations[0].subs("b", growth))


@pytest.mark.parametrize(
    ("name", "generators", "shifts", "message"),
    [
        ("fixed", BOOST, [(1, 0)], "mesh forbid"),
        ("kdv", {"t": "k"}, [(1, 0)], "mesh forbid"),
        ("liouville", {"x": 1, "y": 1}, [(1, 0)], "mesh forbid"),
        ("liouville", {"x": 1}, [(1, 1)], "mesh forbid.*no volume"),
        ("kdv", {"x": "t", "u": 2}, [(1, 0)], "no symmetry of the scheme"),
        ("kdv", [BOOST, {"t": 1}], [(1, 0), (0, 1)], "commute"),
        ("kdv", BOOST, [(2, 0)], "skip nodes"),
        ("kdv", BOOST, [(0, 0)], "depend on each other"),
        ("kdv", BOOST, None, r"shifts=\[\(1, 0\)\]"),
        ("kdv", BOOST, [(1, 0.5)], "needs a shift"),
    ],
)
def test_refusals(name, generators, shifts, message):
    with pytest.raises(pdisc.InputError, match=message):
        pdisc.reduce(derived(name), generators, shifts=shifts)
