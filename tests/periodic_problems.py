"""Equations and meshes that the tests of periodic problems share, so that each is analysed once."""

import numpy as np

from pdisc._formula.data import values_on

FLOW = [
    "u_t + u*u_x + v*u_y + p_x = nu*(u_xx + u_yy)",
    "v_t + u*v_x + v*v_y + p_y = nu*(v_xx + v_yy)",
    "u_x + v_y = 0",
]
EDDIES = {"u": "sin(x)*cos(y) + cos(2*y)/2", "v": "sin(x)/3 - cos(x)*sin(y)"}
VISCOSITY = {"nu": 0.05}
ROSSBY = ["w_t + psi_x*w_y - psi_y*w_x + 2*psi_x = 0", "w = psi_xx + psi_yy"]
KP = "(u_t + 6*u*u_x + u_xxx)_x + 3*u_yy = 0"
HUNTER_SAXTON = "u_txx + 2*u_x*u_xx + u*u_xxx = 0"
DAVEY_STEWARTSON = ["i*q_t + q_xx - q_yy = (abs(q)^2 + w)*q", "w_xx + w_yy = -2*(abs(q)^2)_xx"]
BURGERS = "u_t + u*u_x = nu*u_xx"
HEAT = "u_t = u_xx + u_yy"


def box(*cells, length=2 * np.pi):
    return {x: np.linspace(0, length, n + 1) for x, n in zip("xyz", cells, strict=False)}


def sampled(solution, formula, **parameters):
    """A formula at the nodes and times of a result."""
    grids = ({x: nodes[k] for x, nodes in solution.nodes.items()} for k in range(len(solution.t)))
    return np.array(
        [
            values_on("exact", formula, grid, {"t": t, **parameters}, allow_complex=True)
            for grid, t in zip(grids, solution.t, strict=True)
        ]
    )


def error(solution, name, formula, gauge=False, **parameters):
    """Beside the largest value. With `gauge`, up to a function of time."""
    exact = sampled(solution, formula, **parameters)
    gaps = (solution[name] - exact).reshape(len(exact), -1)
    return np.abs(gaps - gauge * gaps.mean(axis=1, keepdims=True)).max() / np.abs(exact).max()
