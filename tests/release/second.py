"""What release db2a1a8 stored: files in tests/files/version_2, and pickles in `second_pickles`.

They must never be written again. These calls made them, and show what they hold.
"""

import warnings

import numpy as np

import pdisc
from pdisc import groups

SIDE, CIRCLE = np.linspace(0, 1, 9), np.linspace(0, 2 * np.pi, 25)
TIMES = [0, 0.05, 0.1]
BURGERS = "u_t + u*u_x = nu*u_xx"
LIOUVILLE = "u*u_xy - u_x*u_y = a*u^3"
SCHWARZIAN = "u_xxx/u_x - 3/2*(u_xx/u_x)^2 = 2"
FRONT = "1 - tanh((x - t)/2)"  # solves Burgers's equation with nu = 1


def from_pde(equation, **values):
    return pdisc.Scheme.from_pde(equation, **values)


def burgers(equation=BURGERS, **options):
    return pdisc.evolve(equation, CIRCLE, TIMES, "3 + sin(x)", parameters={"nu": 1}, **options)


def blow_up(**options):
    return pdisc.evolve("u_t = u_xx + u^2", CIRCLE, [0, 0.5, 2], 1, group=None, **options)


def pole(**options):
    return pdisc.solve_ode("u_x = u^2", [0, 0.5, 2], {"u": 1}, group=None, **options)


RESULTS = {
    "march": lambda: pdisc.march(SIDE + 1, SIDE + 1, "2/(x + y)^2", every=2),
    "march_tol": lambda: pdisc.march(SIDE + 1, SIDE + 1, "2/(x + y)^2", tol=1e-8),
    "march_own_tol": lambda: pdisc.march(
        SIDE, SIDE, "exp(x + y)", scheme=from_pde("u_xy = a*u", a=1), tol=1e-8
    ),
    "march_named": lambda: pdisc.march(SIDE, SIDE, "exp(x + y)", scheme=from_pde("w_st = w")),
    "march_system": lambda: pdisc.march(
        SIDE, SIDE, dict.fromkeys("ab", "exp(x + y)"), scheme=from_pde(["a_xy = b", "b_xy = a"])
    ),
    "march_derived": lambda: pdisc.march(
        SIDE + 1, SIDE + 1, "2/(x + y)^2", scheme=liouville(order=2, parameters={"a": 1}).scheme
    ),
    "evolve_periodic": lambda: pdisc.evolve("u_t = u_xx", CIRCLE, TIMES, "sin(x)", group=None),
    "evolve_auto": burgers,
    "evolve_group": lambda: burgers(group=groups.burgers, order=6),
    "evolve_walls": lambda: pdisc.evolve(
        BURGERS, SIDE, TIMES, "1 - tanh(x/2)", boundary=FRONT, parameters={"nu": 1}
    ),
    "evolve_conditions": lambda: pdisc.evolve(
        "u_t = u_xx",
        np.linspace(0, 1, 17),
        TIMES,
        "cos(x)",
        boundary={"left": "u_x = 0", "right": "u = cos(1)*exp(-t)"},
        group=None,
    ),
    "evolve_callable": lambda: pdisc.evolve(
        "u_t = u_xx", SIDE, TIMES, np.exp(SIDE), boundary=lambda x, t: np.exp(x + t), group=None
    ),
    "evolve_system": lambda: pdisc.evolve(
        ["p_t = q_x", "q_t = p_x"], CIRCLE, TIMES, {"p": "sin(x)", "q": "sin(x)"}, group=None
    ),
    "evolve_derived": lambda: burgers(pdisc.derive(BURGERS, groups.burgers, order=2), step=0.025),
    "evolve_broken": lambda: blow_up(on_breakdown="mask"),
    "ode": lambda: pdisc.solve_ode("u_xx = -u", SIDE, {"u": 0, "u_x": 1}),
    "ode_system": lambda: pdisc.solve_ode(
        ["p_t = q", "q_t = -k*p"], SIDE, {"p": 0, "q": 1}, parameters={"k": 1}, group=None
    ),
    "ode_group": lambda: pdisc.solve_ode(
        SCHWARZIAN, [0, 1, 2], {"u": 0, "u_x": 1, "u_xx": 0}, group=groups.sl2
    ),
    "ode_broken": lambda: pole(on_breakdown="mask"),
}


def liouville(**options):
    return pdisc.derive(LIOUVILLE, groups.liouville, **options)


def lie_group():
    return pdisc.PseudoGroup({"x": "f(x)", "y": "y", "u": "u/f'(x)"}, name="Lie's")


def after_use(thing, use):
    """What was computed on the way is pickled too."""
    use(thing)
    return thing


def raised(call):
    try:
        call()
    except (pdisc.InputError, pdisc.BreakdownError) as error:
        return error


def quietly(call):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return call()


OTHERS = {
    "breakdown_evolve": lambda: raised(blow_up),
    "breakdown_ode": lambda: raised(pole),
    "input_error": lambda: pdisc.InputError("cause"),
    "undecided_error": lambda: pdisc.UndecidedError("cause"),
    "warning": lambda: pdisc.AccuracyWarning("cause"),
    "edges": lambda: pdisc.Edges(bottom="exp(x)", left=np.exp(SIDE)),
    "exact_solution": lambda: pdisc.solutions.general("x^2", "exp(y)"),
    "table": pdisc.paper.near_singularity,
    "scheme_system": lambda: from_pde(["a_xy = k*b", "b_xy = k*a"], k=1),
    "scheme_derived": lambda: liouville(order=2).scheme,
    "scheme_with_root": lambda: pdisc.derive("u_xy = 12*sqrt(u)", order=2).scheme,
    "scheme_unsolved": lambda: pdisc.derive(BURGERS, groups.burgers, order=2).scheme,
    "verdict": lambda: lie_group().is_invariant("u"),
    "group": lie_group,
    "group_used": lambda: after_use(lie_group(), lambda g: g.moving_frame().invariants(2)),
    "group_where": lambda: pdisc.PseudoGroup(
        {"x": "f(x)", "y": "e(x, y)", "u": "u + e_x(x, y)/f'(x)"},
        where={"e(x, y)": "y*f'(x) + g(x)"},
    ),
    "group_parameters": lambda: pdisc.PseudoGroup(
        {"x": "c*x", "u": "c^n*u"}, parameters=["n"], identity={"c": 1}
    ),
    "group_found": lambda: pdisc.symmetries("u_t + u*u_x = u_xx").group,
    "action": lambda: lie_group().prolong(),
    "action_computational": lambda: lie_group().prolong(["s", "t"], ["x_t = 0", "y_s = 0"]),
    "action_product": lambda: lie_group().product_action(),
    "action_discrete": lambda: lie_group().discretize("rectangular", "forward"),
    "action_own_rule": lambda: lie_group().discretize("rectangular", "(f[1] - f[0])/(x[1] - x[0])"),
    "frame": lambda: lie_group().moving_frame(["x = 0", "u = 1"]),
    "frame_automatic": lambda: after_use(lie_group().moving_frame(), lambda f: f.invariantize("u")),
    "frame_joint": lambda: lie_group().discretize().moving_frame(["x[0] = 0", "u[0,0] = 1"]),
    "limit": lambda: lie_group().discretize().continuous_limit("u_y"),
    "derivation": liouville,
    "derivation_read": lambda: after_use(liouville(order=2), repr),
    "derivation_evolution": lambda: pdisc.derive(BURGERS, groups.burgers, order=2),
    "derivation_chosen": lambda: pdisc.derive("u_xy = exp(u)", order=2),
    "derivation_unstable": lambda: quietly(lambda: pdisc.derive("u_t = u_xx")),
    "derivation_ode": lambda: pdisc.derive(SCHWARZIAN, groups.sl2, order=2),
    "steps": lambda: liouville().steps,
}
