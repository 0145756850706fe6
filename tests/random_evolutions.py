"""Random problems for `evolve` with exact solutions, from well resolved to hopeless.

Each family takes a random generator, and returns the arguments and the solution.
"""

import warnings

import numpy as np
from numpy import cos, cosh, exp, pi, sin, sqrt, tanh
from scipy.special import erf, erfc

import pdisc


def spread(random, low, high):
    return float(low * (high / low) ** random.random())


def posed(equation, ends, end, initial, exact, boundary="periodic", start=0, **parameters):
    arguments = {"equation": equation, "t": [start, end], "initial": initial}
    return arguments | {"boundary": boundary, "parameters": parameters}, ends, exact


def wave_number(random):
    return int(spread(random, 1, 12))


def advection(random):
    k, c = wave_number(random), spread(random, 0.1, 300)
    exact = lambda x, t: exp(sin(k * (x - c * t)))  # noqa: E731
    return posed("u_t + c*u_x = 0", (0, 2 * pi), 1, "exp(sin(k*x))", exact, c=c, k=k)


def airy(random):
    k = wave_number(random)
    end = spread(random, 0.1, 1000) / k**3
    return posed(
        "u_t + u_xxx = 0", (0, 2 * pi), end, "sin(k*x)", lambda x, t: sin(k * x + k**3 * t), k=k
    )


def aliased_heat(random):
    k = int(spread(random, 1, 300))
    end = spread(random, 0.01, 3) / k**2
    return posed(
        "u_t = u_xx", (0, 2 * pi), end, "cos(k*x)", lambda x, t: exp(-k * k * t) * cos(k * x), k=k
    )


def heat_kernel(random):
    a, age = random.uniform(-1, 1), spread(random, 1e-5, 0.3)

    def exact(x, t):
        return exp(-((x - a) ** 2) / (4 * t)) / sqrt(t)

    kernel = "exp(-(x - a)^2/(4*t))/sqrt(t)"
    return posed(
        "u_t = u_xx", (-5, 5), age * spread(random, 1.5, 30), kernel, exact, kernel, age, a=a
    )


def heated_wall(random):
    def exact(x, t):
        return erfc(x / (2 * sqrt(t))) if t else 0 * x

    walls = {"left": "u = 1", "right": "u = 0"}
    return posed("u_t = u_xx", (0, 1), spread(random, 1e-6, 0.01), 0, exact, walls)


def point_source(random):
    a, w = random.uniform(0.3, 0.7), spread(random, 1e-4, 0.05)

    def exact(x, t):
        def twice_integrated(z):
            return ((z - a) * erf((z - a) / w) + w / sqrt(pi) * exp(-(((z - a) / w) ** 2))) / 2

        line = twice_integrated(0) * (1 - x) + twice_integrated(1) * x
        return (line - twice_integrated(x)) * (t > 0)

    return posed("u_t = u_xx + exp(-((x - a)/w)^2)/(w*sqrt(pi))", (0, 1), 3, 0, exact, 0, a=a, w=w)


def pulse_in_time(random):
    a, w = random.uniform(0.3, 0.7), spread(random, 1e-5, 0.05)

    def exact(x, t):
        return sin(x) * (erf((t - a) / w) + 1) / 2

    equation = "u_t = (u_xx + u)/10 + sin(x)*exp(-((t - a)/w)^2)/(w*sqrt(pi))"
    return posed(equation, (0, 2 * pi), 1, 0, exact, a=a, w=w)


def burgers_front(random):
    nu, front = spread(random, 1e-3, 0.5), "1/2 - tanh((x - t/2)/(2*nu))"

    def exact(x, t):
        return 0.5 - tanh((x - t / 2) / (2 * nu))

    return posed(
        "u_t + u*u_x = nu*u_xx", (-2, 2), random.uniform(0.1, 2), front, exact, front, nu=nu
    )


def fisher_front(random):
    front, half = "1/(1 + exp(x/sqrt(6) - 5*t/6))^2", spread(random, 10, 500)

    def exact(x, t):
        return 1 / (1 + exp(x / sqrt(6) - 5 * t / 6)) ** 2

    return posed(
        "u_t = u_xx + u*(1 - u)", (-half, half), spread(random, 1, 10), front, exact, front
    )


def allen_cahn_front(random):
    e, front = spread(random, 3e-3, 0.3), "tanh((x - t/2)/(sqrt(2)*e))"

    def exact(x, t):
        return tanh((x - t / 2) / (sqrt(2) * e))

    equation = "e*u_t = e^2*u_xx + (u - 1/sqrt(8))*(1 - u^2)"
    return posed(equation, (-1, 1), random.uniform(0.1, 1), front, exact, front, e=e)


def on_a_ring(x, length):
    return (x + length / 2) % length - length / 2


def kdv_soliton(random):
    k = spread(random, 0.4, 3)

    def exact(x, t):
        return 2 * k**2 / cosh(k * on_a_ring(x - 4 * k**2 * t, 40)) ** 2

    end = spread(random, 0.05, 10) / k**3
    return posed("u_t + 6*u*u_x + u_xxx = 0", (-20, 20), end, "2*k^2*sech(k*x)^2", exact, k=k)


def bbm_wave(random):
    c = 1 + spread(random, 0.2, 10)
    k = sqrt(1 - 1 / c) / 2

    def exact(x, t):
        return 3 * (c - 1) / cosh(k * on_a_ring(x - c * t, 160)) ** 2

    end, wave = spread(random, 1, 300) / c, "3*(c - 1)*sech(k*x)^2"
    return posed("u_t + u_x + u*u_x - u_xxt = 0", (-80, 80), end, wave, exact, c=c, k=k)


def schroedinger_soliton(random):
    a, k = spread(random, 0.7, 3), pi / 20 * int(spread(random, 1, 30))

    def exact(x, t):
        return a / cosh(a * on_a_ring(x - k * t, 40)) * exp(1j * (k * x + (a * a - k * k) * t / 2))

    equation, end = "i*u_t + u_xx/2 + abs(u)^2*u = 0", spread(random, 0.1, 10)
    return posed(equation, (-20, 20), end, "a*sech(a*x)*exp(i*k*x)", exact, a=a, k=k)


def string(random):
    k, end = wave_number(random), spread(random, 0.1, 100)
    data = {"u": "sin(k*pi*x)", "u_t": 0}
    return posed(
        "u_tt = u_xx", (0, 1), end, data, lambda x, t: sin(k * pi * x) * cos(k * pi * t), 0, k=k
    )


def beam(random):
    k = wave_number(random)
    walls = dict.fromkeys(("left", "right"), ("u = 0", "u_xx = 0"))
    data, end = {"u": "sin(k*x)", "u_t": 0}, spread(random, 0.3, 100) / k**2
    return posed(
        "u_tt + u_xxxx = 0",
        (0, pi),
        end,
        data,
        lambda x, t: sin(k * x) * cos(k * k * t),
        walls,
        k=k,
    )


def sine_gordon_kink(random):
    c = 1 - spread(random, 0.003, 0.8)
    w = sqrt(1 - c * c)
    data = {"u": "4*atan(exp(x/w))", "u_t": "-2*c/w*sech(x/w)"}

    def exact(x, t):
        return 4 * np.arctan(exp((x - c * t) / w))

    walls, end = "4*atan(exp((x - c*t)/w))", random.uniform(1, 15)
    return posed("u_tt - u_xx + sin(u) = 0", (-20, 20), end, data, exact, walls, c=c, w=w)


def barenblatt(random):
    start = spread(random, 1e-4, 1)

    def exact(x, t):
        return np.maximum(t ** (-1 / 3) - x**2 / (6 * t), 0)

    data, end = "max(t^(-1/3) - x^2/(6*t), 0)", start * spread(random, 1.5, 10)
    return posed("u_t = (u*u_x)_x", (-6, 6), end, data, exact, 0, start)


def thin_layer(random):
    a, w, k = random.uniform(0.3, 0.6), spread(random, 1e-3, 0.3), spread(random, 1e-3, 1)

    def exact(x, t):
        resistance = x + (1 / k - 1) * np.clip(x - a, 0, w)
        return resistance / resistance[-1] if t else x

    equation = "u_t = ((1 + (k - 1)*heaviside(x - a)*heaviside(a + w - x))*u_x)_x"
    return posed(equation, (0, 1), 1e4, "x", exact, "x", a=a, w=w, k=k)


def inflow_of_a_step(random):
    w, wave = spread(random, 1e-3, 0.3), "tanh((t - x - 0.3)/w)"
    walls = {"left": f"u = {wave}"}
    return posed(
        "u_t + u_x = 0",
        (0, 1),
        random.uniform(0.4, 1.2),
        wave,
        lambda x, t: tanh((t - x - 0.3) / w),
        walls,
        w=w,
    )


def screened_growth(random):
    k, a = wave_number(random), spread(random, 1e-3, 1)
    rate = k**2 / (1 + a * k**2)
    equations, end = ["u_t = v_xxx/k", "v - a*v_xx = u"], spread(random, 0.1, 200) / rate
    return posed(
        equations, (0, 2 * pi), end, "sin(k*x)", lambda x, t: sin(k * x - rate * t), a=a, k=k
    )


FAMILIES = {
    family.__name__: family
    for family in (
        *(advection, airy, aliased_heat, heat_kernel, heated_wall, point_source, pulse_in_time),
        *(burgers_front, fisher_front, allen_cahn_front, kdv_soliton, bbm_wave),
        *(schroedinger_soliton, string, beam, sine_gordon_kink, barenblatt, thin_layer),
        *(inflow_of_a_step, screened_growth),
    )
}


def drawn(family, seed, orders=(2, 4, 4, 8)):
    """The arguments of `evolve`, and the solution."""
    random = np.random.default_rng([seed, list(FAMILIES).index(family)])
    arguments, ends, exact = FAMILIES[family](random)
    arguments |= {
        "x": np.linspace(*ends, int(spread(random, 26, 400))),
        "order": int(random.choice(orders)),
    }
    if random.random() < 0.3:
        arguments["step"] = np.ptp(arguments["t"]) / int(spread(random, 2, 300))
    else:
        arguments["tol"] = spread(random, 1e-7, 1e-2)
    return arguments | {"group": "auto" if random.random() < 0.5 else None}, exact


def error_and_warning(arguments, exact):
    """The error over the largest value at any kept time; or None, if the run was refused."""
    with warnings.catch_warnings(record=True) as caught, np.errstate(over="ignore"):
        warnings.simplefilter("always")
        try:
            sol = pdisc.evolve(**arguments)
        except (pdisc.InputError, pdisc.BreakdownError) as error:
            return None, str(error)
        truth = np.array([exact(x, t) for x, t in zip(sol.x, sol.t, strict=True)])
    said = [str(w.message) for w in caught if "Differences of order" not in str(w.message)]
    return np.abs(sol["u"] - truth)[1:].max() / (np.abs(truth).max() + 1e-300), "".join(said)
