"""Schemes of second order: their accuracy, and that marching them commutes with the group."""

import functools

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import pdisc
from pdisc import PseudoGroup, derive, groups
from pdisc._derive import invariantizing
from pdisc._runtime.time_limit import spend

RELABEL = {"x": "f(x)", "y": "g(y)"}
GROUPS = {
    "liouville": groups.liouville,
    "logarithm": PseudoGroup(RELABEL | {"u": "u - log(f'(x)*g'(y))"}),
    "one factor": PseudoGroup(RELABEL | {"u": "u/f'(x)"}),
    "boost": PseudoGroup({"x": "s*x + a", "y": "y/s + b", "u": "u"}),
    "superposition": PseudoGroup({"x": "x", "y": "y", "u": "log(exp(u) + p(x) + q(y))"}),
    "scaling": PseudoGroup({"x": "s*x + a", "y": "y/s + b", "u": "k*u"}),
}
# Each equation, with an exact solution on [1, 2]^2.
CASES = {
    "liouville": ("u*u_xy - u_x*u_y = u^3", lambda x, y: np.cos(x / 2) / (np.sin(x / 2) + y) ** 2),
    "logarithm": ("u_xy = exp(u)", lambda x, y: np.log(4 * x / (x**2 + y) ** 2)),
    "one factor": ("u*u_xy - u_x*u_y = u^2*u_y", lambda x, y: np.exp(x) / (9 + y**2 - np.exp(x))),
    "boost": ("u_xy = sin(u)", lambda x, y: 4 * np.arctan(np.exp(2 * x + y / 2 - 4))),
    "superposition": ("u_xy + u_x*u_y = 0", lambda x, y: np.log(x**2 + np.sin(y))),
    "scaling": ("u_xy = u", lambda x, y: np.sin(2 * x - y / 2 - 2)),
}


@functools.cache
def derived(name):
    return derive(CASES[name][0], GROUPS[name], order=2)


@functools.cache
def standard(name):
    return pdisc.Scheme.from_pde(CASES[name][0])


def graded(nodes, bend):
    even = np.linspace(0, 1, nodes)
    return 1 + even + bend * even * (1 - even)


@pytest.mark.parametrize("bend", [0, 0.2])
@pytest.mark.parametrize(
    "name",
    [*list(CASES)[:4], *(pytest.param(name, marks=pytest.mark.slow) for name in list(CASES)[4:])],
)
def test_second_order_within_five_times_the_box_scheme(name, bend):
    def error(scheme, nodes):
        x, y, exact = graded(nodes, bend), graded(nodes, -bend), CASES[name][1]
        u = pdisc.march(x, y, exact, scheme=scheme, check=False).u
        return np.abs(u - exact(x[:, None], y)).max()

    coarse, fine = (error(derived(name).scheme, nodes) for nodes in (41, 81))
    assert derived(name).order == 2
    assert fine < 1e-11 or np.log2(coarse / fine) == pytest.approx(2, abs=0.1)
    assert fine < 5 * error(standard(name), 81)


def test_the_scheme_for_the_logarithm_is_the_box_scheme_with_centred_steps():
    x, y, u = map(sympy.IndexedBase, "xyu")
    steps = [x[1] - x[-1], x[2] - x[0], y[1] - y[-1], y[2] - y[0]]
    source = sympy.Mul(*map(sympy.sqrt, steps)) * sympy.exp((u[1, 0] + u[0, 1]) / 2) / 4
    assert derived("logarithm").equations == (u[1, 1] - u[1, 0] - u[0, 1] + u[0, 0] - source,)


def centred_steps(nodes):
    """With a node beyond each end, on the cubic through the last four."""
    cubic = np.array([4, -6, 4, -1])
    longer = np.concatenate([[cubic @ nodes[:4]], nodes, [cubic @ nodes[:-5:-1]]])
    return longer[2:] - longer[:-2]


ACTIONS = {
    "liouville": lambda u, f, g: u / (f * g),
    "logarithm": lambda u, f, g: u - np.log(f * g),
    "one factor": lambda u, f, g: u / f,
}


@pytest.mark.parametrize("name", ACTIONS)
@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32))
def test_the_march_commutes_with_the_discretized_action(name, seed):
    random = np.random.default_rng(seed)
    x, y = graded(23, 0.2), graded(18, -0.3)
    # An element takes the nodes to any other increasing ones, however rough.
    new_x, new_y = (
        np.cumsum(random.uniform(0.9, 1.1, len(z))) * random.uniform(0.1, 9) for z in (x, y)
    )
    f, g = centred_steps(new_x) / centred_steps(x), centred_steps(new_y) / centred_steps(y)

    def defect(scheme):
        u = pdisc.march(x, y, CASES[name][1], scheme=scheme, check=False).u
        moved = ACTIONS[name](u, f[:, None], g)
        edges = pdisc.Edges(bottom=moved[:, 0], left=moved[0])
        marched = pdisc.march(new_x, new_y, edges, scheme=scheme, check=False).u
        return np.abs(marched - moved).max() / np.abs(moved).max()

    assert defect(derived(name).scheme) < 1e-12
    assert defect(standard(name)) > 1e-6


def test_few_digits_are_lost_on_a_fine_mesh_far_from_the_origin():
    x, exact = 1000 + np.linspace(0, 1e-3, 201), CASES["liouville"][1]
    sol = pdisc.march(
        x, x, lambda x, y: exact(x - 999, y - 999), scheme=derived("liouville").scheme
    )
    np.testing.assert_allclose(sol.u, exact(x[:, None] - 999, x - 999), rtol=1e-10)


def residual(derivation, exact, step):
    """Evaluate by SymPy alone, on a mesh that is graded or else slides and stretches."""
    independent, values = derivation.group.independent, {}
    for leaf in set().union(*(e.atoms(sympy.Indexed) for e in derivation.equations)):
        name, offsets = str(leaf.base), list(leaf.indices)
        if len(offsets) < len(independent):
            offsets = [offsets[0] * (axis == name) for axis in independent]
        index = dict(zip(independent, (step * k for k in offsets), strict=True))
        place = {axis: 1 + k + k**2 / 3 for axis, k in index.items()}
        for axis in place.keys() - {"t"} if "t" in place else ():
            place[axis] = 1 + index[axis] * (1 + index["t"] / 2) + index["t"] / 3 + index["t"] ** 2
        values[leaf] = sympy.N(place[name] if name in place else exact.subs(place), 60)
    return abs(derivation.equations[0].xreplace(values))


def measured(derivation, solution):
    """Return the rate at which the residual falls, beside that on a wrong function."""
    exact = sympy.sympify(solution)
    other = exact + sympy.sympify("x^2/5 + x^3/7")
    steps = [sympy.Rational(1, 1000), sympy.Rational(1, 2000)]
    errors = [residual(derivation, exact, h) / residual(derivation, other, h) for h in steps]
    return float(sympy.log(errors[0] / errors[1], 2))


MOBIUS = {"x": "(a*x + b)/(c*x + d)", "u": "u*sqrt(a*d - b*c)/(c*x + d)"}
SHIFTS = {"x": "x + h(t)", "t": "t", "u": "u + h'(t)"}


@pytest.mark.parametrize(
    ("equation", "group", "exact", "levels"),
    [
        ("u_t + u*u_x = u_xx", groups.burgers, "1 - 2*tanh(x - t)", {0, 1}),
        ("u_t + u*u_x + u_xxx = 0", groups.kdv, "3/cosh((x - t)/2 + 1)^2", {0, 1}),
        ("u_xt + u*u_xx + u_x^2/2 = 0", PseudoGroup(SHIFTS), "(x + t)^(2/3) - 1", {0, 1}),
        ("u_xx = 1/u^3", PseudoGroup(MOBIUS), "sqrt(1 + x^2)", {-1, 0, 1}),
        ("u_xxx/u_x - 3/2*(u_xx/u_x)^2 = 2", groups.sl2, "tan(x)", {-1, 0, 1, 2}),
    ],
)
def test_evolution_equations_and_odes_are_centred(equation, group, exact, levels):
    found = derive(equation, group, order=2)
    (scheme,) = found.equations
    assert {n.indices[-1] for n in scheme.atoms(sympy.Indexed) if str(n.base) == "u"} == levels
    assert found.order == 2
    assert measured(found, exact) == pytest.approx(2, abs=0.05)
    assert found.action.is_invariant(scheme)


@pytest.mark.slow
def test_a_group_that_is_rewritten_to_close_it():
    group = PseudoGroup({"x": "f'(t)*x + h(t)", "t": "f(t)", "u": "u + (f''(t)*x + h'(t))/f'(t)"})
    with pdisc.theory.time_limit(200):
        found = derive("u_xxt + 2*u_x*u_xx + u*u_xxx = 0", group, order=2)
    assert measured(found, "(x + t)^(2/3) - 1") == pytest.approx(2, abs=0.05)


@pytest.mark.slow
def test_the_whole_kp_group():
    with pdisc.theory.time_limit(400):
        found = derive("(u_t + u*u_x + u_xxx)_x + u_yy = 0", groups.kp, order=2)
    assert found.order == 2
    assert measured(found, "2*x/t - y^2/t^2") == pytest.approx(2, abs=0.05)


def test_a_frame_that_is_refused_after_much_work_is_not_the_last_to_be_tried():
    def attempt(result):
        spend(100)
        if result is None:
            raise pdisc.InputError("not invariant")
        return result

    attempts = [functools.partial(attempt, result) for result in (None, "found")]
    assert invariantizing._first(attempts, 10, blamed=0) == "found"
    with pytest.raises(pdisc.InputError, match="not invariant"):
        invariantizing._first(attempts[:1], 10, blamed=0)


PLAIN = PseudoGroup({"x": "x + a", "u": "u"})
DIFFUSION = PseudoGroup({"x": "exp(a)*x + b", "t": "exp(k)*t + d", "u": "u + 2*a - k"})
WIDE = "(-u[2] + 16*u[1] - 30*u[0] + 16*u[-1] - u[-2])/(12*h^2) = u[0]"
THETA = "(u[1] - u[0])/(x[1] - x[0]) = theta*u[1]^2 + (1 - theta)*u[0]^2"


@pytest.mark.filterwarnings("ignore:The derived scheme is unstable")
@pytest.mark.parametrize(
    ("equation", "group", "options", "order"),
    [
        ("u_t = exp(u)*(u_xx + u_x^2)", DIFFUSION, {"differences": "centered"}, 2),
        ("u_xx = u", PLAIN, {}, 1),
        ("u_xx = u", PLAIN, {"naive": WIDE, "mesh": ["x[1] - x[0] = h"]}, 4),
        ("u_x = u^2", PLAIN, {"naive": THETA, "parameters": {"theta": 0.5}}, 2),
        # The second order of this one is lost on a graded mesh alone.
        ("u_x = u", PLAIN, {"naive": "(u[1] - u[-1])/(2*(x[1] - x[0])) = u[0]"}, 1),
        ("u_x = u", PLAIN, {"naive": "(u[1] - u[-1])/(x[1] - x[-1]) = u[0]"}, 2),
        ("u_x = u^2", PLAIN, {"naive": THETA, "parameters": {"theta": 0.6}}, 1),
    ],
)
def test_the_order_is_that_on_solutions_about_the_centre(equation, group, options, order):
    assert derive(equation, group, **options).order == order


@pytest.mark.slow
def test_the_last_check_refuses_what_a_faulty_frame_gives(monkeypatch):
    monkeypatch.setattr("pdisc._derive.invariantizing.on_section", lambda _, naive, __: naive)
    with pytest.raises(pdisc.InputError, match=r"'invariance'.*not invariant"):
        derive(CASES["one factor"][0], GROUPS["one factor"], order=2)


@pytest.mark.slow
@pdisc.theory.time_limit(3600)  # so that a busy machine gives the same result
def test_a_long_derived_system_meets_a_tolerance(tmp_path):
    """Its series would take minutes, so the scheme must remember the order that derive found."""
    sigma_model = ["u_xy = (u_x*u_y - v_x*v_y)/u", "v_xy = (u_x*v_y + u_y*v_x)/u"]
    x, data = np.linspace(0, 1, 41), {"u": "1 + x + y^2", "v": "sin(x) - y"}
    derived = pdisc.derive(sigma_model, order=2).scheme
    plain = pdisc.march(x, x, data, scheme=pdisc.Scheme.from_pde(sigma_model), tol=1e-9).u
    assert np.abs(pdisc.march(x, x, data, scheme=derived, tol=1e-6).u - plain).max() < 5e-6
    with pytest.warns(pdisc.AccuracyWarning, match="not met"):  # it loses half its digits
        best = pdisc.march(x, x, data, scheme=derived, tol=1e-10)
    assert 0.1 < best.error_estimate().max() / np.abs(best.u - plain).max() < 10
    pdisc.march(x, x, data, scheme=derived).save(tmp_path / "sigma.npz")
    sol = pdisc.load(tmp_path / "sigma.npz")
    assert sol.error_estimate().max() == pytest.approx(np.abs(sol.u - plain).max(), rel=0.1)
