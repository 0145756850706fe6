"""Von Neumann's analysis, against the textbook and against running the scheme."""

import numpy as np
import pytest
import sympy

from pdisc import AccuracyWarning, PseudoGroup, derive, groups

SHIFTS = PseudoGroup({"x": "x + a", "t": "t + b", "u": "u"})
PAIR = PseudoGroup({"x": "x + a", "t": "t + b", "u": "u", "v": "v"}, ["u", "v"])
PLANE = PseudoGroup({"x": "x + a", "y": "y", "t": "t + b", "u": "u"})
DX, DT = "(x[1] - x[0])", "(t[1] - t[0])"
U_T = f"(u[0,1] - u[0,0])/{DT}"
U_XX = f"2*((u[1,0] - u[0,0])/{DX} - (u[0,0] - u[-1,0])/(x[0] - x[-1]))/(x[1] - x[-1])"
UPWIND = "(u[0,0] - u[-1,0])/(x[0] - x[-1])"
CENTRED = "(u[1,0] - u[-1,0])/(x[1] - x[-1])"
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("equation", "group", "options", "claim"),
    [
        ("u_t + u*u_x = nu*u_xx", groups.burgers, {"order": 2}, "for every step"),
        ("u_t = nu*u_xx", SHIFTS, {"naive": f"{U_T} = nu*{U_XX}"}, "if dt <= 0.5*dx^2/nu"),
        ("u_t + u*u_x = 0", SHIFTS, {"naive": f"{U_T} + u*{UPWIND}"}, "if dt <= dx/u"),
        ("u_tt = c^2*u_xx - sin(u)", SHIFTS, {"order": 2}, "if dt <= dx/c"),
        (["u_t = -v_xx", "v_t = u_xx"], PAIR, {"order": 2}, "for every step"),
        ("u_t = sqrt(u - 3)*u_xx", SHIFTS, {"order": 2}, "for every step"),
        # The growth of long waves is the equation's own.
        ("u_t + u*u_x + u_xx + u_xxxx = 0", SHIFTS, {"order": 2}, "for every step"),
        ("u_t = u_xx + 50*u", SHIFTS, {"naive": f"{U_T} = {U_XX} + 50*u"}, "if dt <= 0.5*dx^2"),
        pytest.param(
            "u_t + u_xxx", SHIFTS, {"differences": "centered"}, "if dt <= 0.385*dx^3", marks=slow
        ),
        pytest.param(
            "u_tt = u_xx + u_yy", PLANE, {"order": 2}, "if dt <= 0.707*dx, with dx = dy", marks=slow
        ),
    ],
)
def test_stable_schemes_and_their_bounds(equation, group, options, claim):
    verdict = derive(equation, group, **options).stability
    assert verdict
    assert verdict.claim == f"stable {claim}"
    assert "von Neumann" in verdict.method


def system_of(count, term):
    """Equations u_t = the sum of term(m, n, v), for the m-th unknown u and the n-th unknown v."""
    names = "abcdefghklmn"[:count]
    equations = [
        f"{u}_t = " + " + ".join(filter(None, (term(m, n, v) for n, v in enumerate(names))))
        for m, u in enumerate(names)
    ]
    return equations, PseudoGroup({"x": "x + p", "t": "t + q"} | {u: u for u in names}, [*names])


SYSTEMS = {
    "uncoupled": (4, lambda m, n, v: (m == n) * f"{m - 1.5}*{v}_x"),
    "all at one speed": (6, lambda m, n, v: (m == n) * f"{v}_x"),
    "a chain": (7, lambda m, n, v: (abs(m - n) == 1) * f"{v}_x"),
    "all coupled": (5, lambda m, n, v: f"{v}_x/{1 + m + n}"),
    "diffusing": (5, lambda m, n, v: f"{m + 1}*{v}_xx" if m == n else (n == m + 1) * v),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_many_waves_are_stable_under_the_midpoint_rule(name):
    assert derive(*system_of(*SYSTEMS[name]), order=2).stability.claim == "stable for every step"


@pytest.mark.parametrize(
    "term",
    [
        lambda m, n, v: (m == n) * f"{1 if m else -0.01}*{v}_xx",  # one diffuses backwards
        lambda m, n, v: (
            (abs(m - n) == 1) * f"{-1 if n == 0 else 1}*{v}_x"
        ),  # two speeds are complex
    ],
)
def test_one_growing_wave_among_many_is_seen(term):
    with pytest.warns(AccuracyWarning, match="ill-posed"):
        assert not derive(*system_of(5, term), order=2).stability


@slow
def test_the_bound_for_many_equal_waves_is_that_for_one():
    equations, group = system_of(5, lambda m, n, v: (m == n) * f"{v}_xx")
    naive = [f"{U_T} = {U_XX}".replace("u", name) for name in group.dependent]
    assert derive(equations, group, naive=naive).stability.claim == "stable if dt <= 0.5*dx^2"


@pytest.mark.parametrize("nu", [1e-34, 1e24])
def test_order_and_stability_do_not_depend_on_units(nu):
    found = derive("u_t = nu*u_xx", SHIFTS, naive=f"{U_T} = nu*{U_XX}", parameters={"nu": nu})
    assert (found.order, found.stability.claim) == (1, "stable if dt <= 0.5*dx^2/nu")


@pytest.mark.parametrize(
    ("equation", "group", "options", "mend"),
    [
        ("u_t + u*u_x = nu*u_xx", groups.burgers, {}, "order=2"),
        ("u_t + u*u_x + u_xxx = 0", groups.kdv, {}, "order=2"),
        ("u_t = u_xx", SHIFTS, {"differences": "centered"}, "order=2"),
        ("u_t + c*u_x = 0", SHIFTS, {"naive": f"{U_T} + c*{CENTRED}"}, "order=2"),
        ("u_t = nu*u_xx", SHIFTS, {"order": 2, "parameters": {"nu": -1e-6}}, "ill-posed"),
    ],
)
def test_an_unstable_scheme_warns_with_the_mend(equation, group, options, mend):
    with pytest.warns(AccuracyWarning, match=f"unstable.*{mend}"):
        derivation = derive(equation, group, **options)
    assert derivation.stability is not None and not derivation.stability
    assert "Stability\n    unstable" in str(derivation)


@pytest.mark.parametrize(
    ("equation", "group"),
    [("u_xt = sin(u)", SHIFTS), ("u_xx = u", PseudoGroup({"x": "x + a", "u": "u"}))],
)
def test_other_equations_have_no_stability(equation, group):
    assert derive(equation, group).stability is None


@slow
def test_the_bound_is_where_a_run_starts_to_grow():
    found = derive("u_t = (1 + u^2)*u_xx", SHIFTS, naive=f"{U_T} = (1 + u^2)*{U_XX}")
    bound = float(found.stability.claim.split("<= ")[1].split("*")[0])
    frozen = float(found.stability.method.split("u = ")[1])
    x, t, u = map(sympy.IndexedBase, "xtu")
    (new,) = sympy.solve(found.equations[0].subs({x[-1]: -1, x[0]: 0, x[1]: 1, t[0]: 0}), u[0, 1])
    advance = sympy.lambdify([u[-1, 0], u[0, 0], u[1, 0], t[1]], new)

    def growth(step):
        values = frozen + 1e-9 * (-1.0) ** np.arange(8)
        for _ in range(50):
            values = advance(np.roll(values, 1), values, np.roll(values, -1), step)
        return np.ptp(values) / 2e-9

    assert growth(0.99 * bound) < 0.5 < 2 < growth(1.01 * bound)
