"""Random problems with exact solutions, made to fool a check of accuracy.

Each family is posed for s and t in [0, 1]. The solver sees x = X*s and y = Y*t, in random units.
"""

import warnings
from functools import cache

import numpy as np
from scipy import special

import pdisc

MIXED = "u[1,1] - u[1,0] - u[0,1] + u[0,0]"
AREA = "(x[1] - x[0])*(y[1] - y[0])"


@cache
def _compiled(equation, *names):
    build = pdisc.Scheme if "[" in equation else pdisc.Scheme.from_pde
    return build(equation.split(";"), dict.fromkeys(names, 1.0))


def scheme(equation, **values):
    return _compiled(equation, *values).with_parameters(values)


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def bessel(z):
    """The solution of u_xy = u with unit edges, at x*y = z."""
    return np.where(z > 0, special.i0(2 * np.sqrt(abs(z))), special.j0(2 * np.sqrt(abs(z))))


def linear(random, c):
    first_order = f"{MIXED} = {AREA}*c*u[0,0]"
    return scheme(random.choice(["u_xy = c*u", first_order], p=[0.7, 0.3]), c=c)


def klein_gordon(random, X, Y, cells):
    c = -between(random, 1, 1e4)
    return linear(random, c / X / Y), lambda s, t: bessel(c * s * t)


def growth(random, X, Y, cells):
    c = between(random, 1, 1e3)
    return linear(random, c / X / Y), lambda s, t: 1e-30 * bessel(c * s * t)


def wave(random, X, Y, cells):
    a, b = between(random, 1, 300), between(random, 0.3, 30)
    return linear(random, -a * b / X / Y), lambda s, t: 1e20 * np.cos(a * s + b * t)


def pole(random, X, Y, cells):
    c, offset = 2 + random.choice([-2, 2]) * between(random, 1e-4, 0.5), random.choice([0, 100])
    own = scheme("u_xy = c*exp(u - b)", c=c / X / Y, b=offset)
    return own, lambda s, t: offset - 2 * np.log(1 - c * s * t / 2)


def narrow_source(random, X, Y, cells):
    at, w = random.uniform(0.1, 0.9), between(random, 5e-4, 0.1)
    values = {"c": 1 / (X * Y * w * np.sqrt(np.pi)), "a": at * Y, "w": w * Y}
    own = scheme("u_xy = c*exp(-((y - a)/w)^2)", **values)
    return own, lambda s, t: 1 + s * (special.erf((t - at) / w) + special.erf(at / w)) / 2


def narrow_callable(random, X, Y, cells):
    at, w = random.uniform(0.1, 0.9), between(random, 5e-4, 0.1)
    own = scheme("u_xy = c*u", c=lambda x, y: (1 - np.tanh((x / X - at) / w) ** 2) / (w * X * Y))
    return own, lambda s, t: bessel(t * (np.tanh((s - at) / w) + np.tanh(at / w)))


def singular_coefficient(random, X, Y, cells):
    p = random.uniform(0.05, 0.97)
    c = between(random, 0.3, 3) * (1 - p)
    own = scheme("u_xy = c*u*(x/X)^-p", c=c / X / Y, X=X, p=p)
    return own, lambda s, t: bessel(c * s ** (1 - p) / (1 - p) * t)


def aliased_coefficient(random, X, Y, cells):
    k = 2 * np.pi * random.choice([cells, 2 * cells, 4 * cells, between(random, 1, 500)])
    c = between(random, 0.3, 30)
    own = scheme("u_xy = c*cos(k*x)*u", c=c / X / Y, k=k / X)
    return own, lambda s, t: bessel(c * np.sin(k * s) / k * t)


def step_coefficient(random, X, Y, cells):
    at, c = random.uniform(0.1, 0.99), random.choice([-1, 1]) * between(random, 1, 100)
    own = scheme("u_xy = c*Heaviside(x - a)*u", c=c / X / Y, a=at * X)
    return own, lambda s, t: bessel(c * np.maximum(s - at, 0) * t)


def jump(random, X, Y, cells):
    at, c = random.uniform(0.1, 0.9), between(random, 1, 100)
    return linear(random, c / X / Y), lambda s, t: (s >= at) * bessel(c * np.maximum(s - at, 0) * t)


def layer(random, X, Y, cells):
    a = between(random, 1, 1e4)
    implicit = f"{MIXED} = -a*(y[1] - y[0])*(u[1,1] - u[0,1])"
    own = scheme(random.choice(["u_xy = -a*u_x", implicit]), a=a / Y)
    return own, lambda s, t: np.sin(3 * s) * np.exp(-a * t) + t / 3


def kink(random, X, Y, cells):
    a, b = between(random, 1, 100), between(random, 1, 30)
    centre = random.uniform(0.1, 0.6) * (a + b)
    own = scheme("u_xy = c*sin(u)", c=a * b / X / Y)
    return own, lambda s, t: 4 * np.arctan(np.exp(a * s + b * t - centre))


def system(random, X, Y, cells):
    a, b = between(random, 0.3, 10), between(random, 1, 100)
    own = scheme("p_xy = -c*q/r;q_xy = c*r*p", c=a * b / X / Y, r=1e6)
    return own, {
        "p": lambda s, t: np.exp(a * s) * np.cos(b * t),
        "q": lambda s, t: 1e6 * np.exp(a * s) * np.sin(b * t),
    }


def liouville(random, X, Y, cells):
    gap, at, w = between(random, 1e-3, 3), random.uniform(0.1, 0.9), between(random, 1e-3, 1)
    height, side = random.choice([0, 0.2, 1]), random.choice([0, 1])

    def exact(s, t):
        rise = np.tanh((s - at) / w)
        total = s + height * (1 + rise) + t
        total = 2 + 2 * height - total if side else total
        return 2 * (1 + height * (1 - rise**2) / w) / (gap + total) ** 2 / X / Y

    return str(random.choice(["invariant", "standard", "lattice", "mobius"])), exact


def decay(random, X, Y, cells):
    """The errors grow, while the solution falls."""
    a, b = between(random, 3, 16), between(random, 3, 16)
    return linear(random, a * b / X / Y), lambda s, t: np.exp(-a * s - b * t)


def small_unknown(random, X, Y, cells):
    k, size = between(random, 3, 40), between(random, 1e2, 1e12)
    own = scheme("p_xy = 0;q_xy = -c*q", c=k * k / X / Y)
    return own, {"p": lambda s, t: size * (1 + s + t), "q": lambda s, t: np.sin(k * (s + t))}


def small_unknown_from_zero(random, X, Y, cells):
    k, size = between(random, 3, 1000), between(random, 1e-20, 1e-2)
    own = scheme("p_xy = 0;q_xy = c*(r*p - q)", c=k / X / Y, r=size)
    return own, {"p": lambda s, t: 1 + 0 * s * t, "q": lambda s, t: size * (1 - bessel(-k * s * t))}


def switch(random, X, Y, cells):
    """The equation changes where u passes zero, on a line that is oblique to the mesh."""
    a = between(random, 1, 3)
    b = random.choice([a, between(random, 1, 3)])
    at = random.uniform(0.2, 0.8) * (a + b)
    # Its right side, and the solution before and after, as functions of z = a*s + b*t - at.
    side, before, after = [
        ("-abs(u)", lambda z: -np.sin(z), lambda z: -np.sinh(z)),
        ("max(u, 0)", lambda z: z, np.sinh),
        ("Heaviside(u)", lambda z: z, lambda z: z + z**2 / 2),
        ("sqrt(u^2) + u", lambda z: z, lambda z: np.sinh(np.sqrt(2) * z) / np.sqrt(2)),
    ][random.integers(4)]
    at = min(at, 3)

    def exact(s, t):
        z = a * s + b * t - at
        return np.where(z < 0, before(z), after(z))

    return scheme(f"u_xy = c*({side})", c=a * b / X / Y), exact


def faint_jump(random, X, Y, cells):
    """Beside a node, where every finer mesh takes it to be at the node."""
    at = (random.integers(1, cells) + random.choice([-1, 1]) * between(random, 1e-3, 0.5)) / cells
    c, height = between(random, 1, 10), between(random, 1e-4, 0.1)

    def exact(s, t):
        return np.exp(c * s + t) + height * (s >= at) * bessel(c * np.maximum(s - at, 0) * t)

    if random.random() < 0.5:
        return linear(random, c / X / Y), exact
    own = scheme("u_xy = c*u", c=lambda x, y: c * (x / X + height * (x / X > at)) / X / Y)
    return own, lambda s, t: bessel(c * (s**2 / 2 + height * np.maximum(s - at, 0)) * t)


def faint_peak(random, X, Y, cells):
    at, w, height = (
        random.uniform(0.1, 0.9),
        between(random, 5e-4, 0.02),
        between(random, 1e-4, 0.1),
    )

    def c(x, y):
        return (1 + x / X + height * (1 - np.tanh((x / X - at) / w) ** 2)) / X / Y

    def exact(s, t):
        return bessel((s + s**2 / 2 + height * w * (np.tanh((s - at) / w) + np.tanh(at / w))) * t)

    return scheme("u_xy = c*u", c=c), exact


def rough_coefficient(random, X, Y, cells):
    at, p, c = random.uniform(0, 1), random.uniform(0.3, 3), between(random, 1, 30)
    own = scheme("u_xy = c*abs(x/X - a)^p*u", c=c / X / Y, X=X, a=at, p=p)

    def integral(s):
        return np.sign(s - at) * abs(s - at) ** (p + 1) / (p + 1)

    return own, lambda s, t: bessel(c * (integral(s) - integral(0)) * t)


def rough_edge(random, X, Y, cells):
    at, p, c = random.uniform(0.1, 0.9), random.choice([1, 2, 3]), between(random, 1, 30)

    def exact(s, t):
        past = np.maximum(s - at, 0)
        return past**p * special.hyp0f1(p + 1, c * past * t)

    return linear(random, c / X / Y), exact


FAMILIES = [
    *(klein_gordon, growth, wave, pole, narrow_source, narrow_callable, singular_coefficient),
    *(aliased_coefficient, step_coefficient, jump, layer, kink, system, liouville),
]
# These too are made to fool tol=.
FAMILIES_FOR_TOL = [
    *FAMILIES,
    *(decay, small_unknown, small_unknown_from_zero, switch),
    *(faint_jump, faint_peak, rough_coefficient, rough_edge),
]
# Samples of the others' edges may hide a wave or a peak, which no check could see.
MAY_BE_SAMPLED = (klein_gordon, pole, jump, layer, kink, decay, switch, rough_edge)


def unit_mesh(random, most):
    s = np.linspace(0, 1, round(between(random, 4, most)))
    kind = random.choice(4, p=[0.5, 0.2, 0.15, 0.15])
    if kind == 3:
        s = np.append(0, random.uniform(0.6, 1.4, len(s) - 1).cumsum())
    return [s, (s + s**2) / 2, np.sin(1.4 * s), s][kind] / [1, 1, np.sin(1.4), s[-1]][kind]


def outcome_with_tol(family, seed):
    """The error as a multiple of a random tolerance, and whether the user was told, or None."""
    random = np.random.default_rng(seed)
    tol = 10 ** random.uniform(-10, -2)
    result = outcome(family, seed, most=random.choice([5, 12, 60]), tol=tol)
    return result and (result[0] / tol, result[1])


def outcome(family, seed, most=600, tol=None):
    """The error and whether the user was told, or None if the march raised.

    The error is over the largest value of each unknown or, for the built-in schemes without a
    tolerance, over the value at each node.
    """
    random = np.random.default_rng([seed, FAMILIES_FOR_TOL.index(family)])
    s, t = unit_mesh(random, most), unit_mesh(random, most)
    t = s if random.random() < 0.5 else t
    X, Y = 10 ** random.uniform(-15, 15, 2)
    own, exact = family(random, X, Y, len(s) - 1)
    exacts = exact if isinstance(exact, dict) else {"u": exact}
    boundary = {name: lambda x, y, f=f: f(x / X, y / Y) for name, f in exacts.items()}
    if family in MAY_BE_SAMPLED and random.random() < 0.5:
        boundary = pdisc.Edges(bottom=exact(s, 0.0), left=exact(0.0, t))
    every = int(random.choice([1, 3, 10], p=[0.7, 0.15, 0.15]))
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        try:
            sol = pdisc.march(X * s, Y * t, boundary, scheme=own, every=every, tol=tol)
        except pdisc.BreakdownError:
            return None
        truths = {name: f(sol.x[:, None] / X, sol.y / Y) for name, f in exacts.items()}
        by_node = family is liouville and not tol
        sizes = {name: u if by_node else abs(u).max() for name, u in truths.items()}
        error = np.max([abs(sol[name] - u) / sizes[name] for name, u in truths.items()])
    # That a mesh is rough is true whatever the error.
    told = any("irregular" not in str(warning.message) for warning in caught)
    return np.inf if np.isnan(error) else float(error), told
