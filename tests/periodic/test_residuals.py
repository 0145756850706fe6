"""Results are put back into their equations, with derivatives that owe nothing to the solver."""

import numpy as np
import pytest
import sympy
from periodic_problems import EDDIES, FLOW, box

import pdisc
from pdisc._formula.equations import read_equations

WAVES = "sin(x)*cos(y)/3 + cos(2*x + y)/5"
SYSTEMS = {
    "stratified and rotating": (
        [
            f"{FLOW[0]} + w",
            f"{FLOW[1]} + b",
            "w_t + u*w_x + v*w_y + u = 0",
            "b_t + u*b_x + v*b_y + 2*v = b_xx/5",
            FLOW[2],
        ],
        {"u": "1 + " + EDDIES["u"], "v": EDDIES["v"], "w": "cos(y)", "b": WAVES},
    ),
    "hydrostatic": (
        [
            "u_t + u*u_x + v*u_y + p_x = 0",
            "p_y = b",
            "u_x + v_y = 0",
            "b_t + (u*b)_x + (v*b)_y = -v",
        ],
        {"u": "sin(x)*cos(y)/5", "b": "sin(y)*cos(x)/5"},
    ),
    "Stokes": (
        ["c_t + u*c_x + v*c_y = 0", "u_xx + u_yy = p_x", "v_xx + v_yy + c = p_y", "u_x + v_y = 0"],
        {"c": WAVES},
    ),
    "velocity from its curl": (["w_t + u*w_x + v*w_y = 0", FLOW[2], "v_x - u_y = w"], {"w": WAVES}),
    "Hasegawa-Mima": (
        ["(f - f_xx - f_yy)_t + f_y = f_x*(f_xx + f_yy)_y - f_y*(f_xx + f_yy)_x"],
        {"f": WAVES},
    ),
    "shallow water": (
        ["h_t + (h*u)_x + h_y = 0", "(h*u)_t + (h*u^2 + h^2/2)_x = 0"],
        {"h": f"2 + {WAVES}", "u": "1 + sin(y)/4"},
    ),
    "modified KP": (["u_xt + 2*u*u_x^2 + u^2*u_xx + u_xxxx/9 = u_yy"], {"u": f"1 + {WAVES}"}),
    "KP as a system": (["u_t + u*u_x + v_y = 0", "v_x = u_y"], {"u": f"2 + {WAVES}"}),
    "improved Boussinesq": (["u_tt - u_xxtt = (u + u^2)_xx + u_yy"], {"u": WAVES, "u_t": "cos(y)"}),
    "Westervelt": (["u_tt = u_xx + u_yy + (u^2)_tt/5"], {"u": WAVES, "u_t": 0}),
    "Keller-Segel": (
        ["n_t = n_xx + n_yy - (n*c_x)_x - (n*c_y)_y", "c_xx + c_yy + n^2 = c"],
        {"n": f"1 + {WAVES}"},
    ),
}
QUICK = "hydrostatic", "shallow water", "KP as a system", "Keller-Segel"
CELLS, GAP = 48, 1e-3
IN_TIME = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12


def derivative(levels, orders):
    values = np.tensordot(IN_TIME[orders[-1]], levels, 1)[:-1, :-1] / GAP ** orders[-1]
    waves = 1j * np.fft.fftfreq(CELLS, 1 / CELLS)
    return np.fft.ifft2(np.fft.fft2(values) * np.outer(waves ** orders[0], waves ** orders[1])).real


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n in QUICK else pytest.mark.slow) for n in SYSTEMS]
)
def test_the_equations_hold(name):
    formulas, initial = SYSTEMS[name]
    axes, t = box(CELLS, CELLS), [0, *(0.2 + GAP * np.arange(-2, 3))]
    found = pdisc.evolve(formulas, axes, t, initial, parameters={"nu": 0.05}, tol=1e-9, check=False)
    fixed = found.resample(axes).reshape(-1, 6, CELLS + 1, CELLS + 1)
    levels = dict(zip(found.unknowns, fixed, strict=True))
    equations = read_equations(formulas, dependent=found.unknowns, independent=["x", "y", "t"])
    jets = {s: derivative(levels[u][1:], orders) for s, (u, orders) in equations.jets().items()}
    for expr in equations.exprs:
        residual = sympy.lambdify([*jets, sympy.Symbol("nu")], expr)(*jets.values(), 0.05)
        assert np.abs(residual).max() < 1e-6
