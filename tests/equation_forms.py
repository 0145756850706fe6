"""Equations in the forms in which books write them, each with an exact solution.

Where none is known, SymPy adds the source that makes a chosen function one.
"""

import re
from typing import NamedTuple

import numpy as np
import sympy

import pdisc

x, t = sympy.symbols("x t", real=True)
NAMES = {"x": x, "t": t, "i": sympy.I, "abs": sympy.Abs}


def formula(text):
    return sympy.sympify(text.replace("^", "**"), NAMES)


def text_of(expr):
    return str(expr.subs(sympy.I, sympy.Symbol("i")))


def on_solution(text, exact):
    """One side of an equation, with the exact solution put in."""
    text = re.sub(r"\)_([xt]+)", lambda m: f").diff({', '.join(m[1])})", text)
    jets = {name: value for name, value in exact.items()}
    for name, by in re.findall(r"(\w+)_([xt]+)", text):
        jets[f"{name}_{by}"] = exact[name].diff(*(NAMES[letter] for letter in by))
    return sympy.sympify(text.replace("^", "**"), NAMES | jets)


class Form(NamedTuple):
    left_sides: list[str]
    exact: dict[str, str]
    data: str  # the names that need some
    left: str  # what is given at each wall
    right: str

    def solved(self, cells, periodic, end=0.5, **options):
        """The run, and its largest error."""
        exact = {name: formula(text) for name, text in self.exact.items()}

        def met(side):
            return f"{side} = {text_of(on_solution(side, exact))}"

        walls = {"left": self.left, "right": self.right}
        sol = pdisc.evolve(
            list(map(met, self.left_sides)),
            np.linspace(0, 2 * np.pi, cells + 1) if periodic else np.linspace(0.3, 3.3, cells + 1),
            [0, end],
            {name: text_of(on_solution(name, exact)) for name in self.data.split()},
            boundary="periodic"
            if periodic
            else {side: list(map(met, walls[side].split(","))) for side in walls},
            **{"group": None, "tol": 1e-12, "check": False} | options,
        )
        errors = [sol[n][-1] - sympy.lambdify((x, t), exact[n])(sol.x[-1], end) for n in exact]
        return sol, np.abs(errors).max()


WAVE, BUMP = "sin(2*x - t)", "2 + sin(2*x - t)"
CLAMPED, HINGED = "u, u_x", "u, u_xx"
FORMS = {
    "wave": Form(["u_tt - u_xx"], {"u": "sin(2*x - 2*t)"}, "u u_t", "u", "u_x"),
    "absorbing": Form(["u_tt - u_xx"], {"u": "sin(2*x - 2*t)"}, "u u_t", "u", "u_t + u_x"),
    "sine-Gordon": Form(["u_tt - u_xx + sin(u)"], {"u": WAVE}, "u u_t", "u", "u"),
    "viscous string": Form(["u_tt - u_xx - u_xxt/5"], {"u": WAVE}, "u u_t", "u", "u_x"),
    "beam": Form(["u_tt + u_xxxx/16"], {"u": WAVE}, "u u_t", CLAMPED, HINGED),
    "cantilever": Form(["u_tt + u_xxxx/16"], {"u": WAVE}, "u u_t", CLAMPED, "u_xx, u_xxx"),
    "Boussinesq": Form(
        ["u_tt - u_xx + u_xxxx/9 - (u^2)_xx/9"], {"u": WAVE}, "u u_t", HINGED, HINGED
    ),
    "improved Boussinesq": Form(
        ["u_tt - u_xx - u_xxtt - (u^2)_xx/9"], {"u": WAVE}, "u u_t", "u", "u"
    ),
    "third order": Form(["u_ttt + u_tt - u_xx - 2*u_xxt"], {"u": WAVE}, "u u_t u_tt", "u", "u"),
    "Schroedinger": Form(["i*u_t + u_xx/4"], {"u": "exp(i*(2*x - t))"}, "u", "u", "u_x"),
    "Ginzburg-Landau": Form(
        ["u_t - u - (1 + i)*u_xx + (1 - 2*i)*abs(u)^2*u"],
        {"u": "exp(i*(2*x - t))/2"},
        "u",
        "u",
        "u_x",
    ),
    "BBM": Form(["u_t + u_x + u*u_x - u_xxt"], {"u": WAVE}, "u", "u", "u"),
    "Camassa-Holm": Form(
        ["u_t - u_xxt + 3*u*u_x - 2*u_x*u_xx - u*u_xxx"], {"u": BUMP}, "u", HINGED, "u"
    ),
    "magma": Form(["u_t + (u^2)_x - (u^2*u_xt)_x"], {"u": BUMP}, "u", "u", "u"),
    "Cahn-Hilliard": Form(
        ["u_t - m_xx", "m - u^3 + u + u_xx/5"],
        {"u": WAVE, "m": "cos(2*x + t)"},
        "u",
        "u_x, m_x",
        "u_x, m_x",
    ),
    "Keller-Segel": Form(
        ["u_t - u_xx + (u*c_x)_x", "c - c_xx - u"],
        {"u": BUMP, "c": "cos(2*x + t)"},
        "u",
        "u_x, c_x",
        "u, c",
    ),
    "ion sound": Form(
        ["n_t - n_xx + (n*f_x)_x", "f_xx - exp(f) + n"],
        {"n": BUMP, "f": "cos(2*x + t)"},
        "n",
        "n, f",
        "n, f_x",
    ),
    "conduction": Form(["u_t - ((2 + cos(x))*u_x)_x"], {"u": WAVE}, "u", "u", "u_x"),
    "porous medium": Form(["u_t - (u^(3/2)*u_x)_x"], {"u": BUMP}, "u", "u", "u^(3/2)*u_x"),
    "thin film": Form(["u_t + (u^3*u_xxx)_x/50"], {"u": BUMP}, "u", CLAMPED, CLAMPED),
    "layered string": Form(["u_tt - ((2 + cos(x))*u_x)_x"], {"u": WAVE}, "u u_t", "u", "u_x"),
    "Burgers's flux": Form(["u_t + (u^2/2 - u_x/5)_x"], {"u": WAVE}, "u", "u", "u"),
    "radiation": Form(["u_t - u_xx"], {"u": BUMP}, "u", "u^3 + u", "u_x + u^4"),
}
