"""Two vortices merge, seen from an accelerating frame: `python examples/merging_vortices.py v.png`.

Adding any drift h(t) to x, and -y*h'(t) to the stream function, is a symmetry of the vorticity
equation. pdisc finds it and solves in the frame of the fluid, so the drift costs no step and no
digit. On a fixed mesh the same steps lose several digits.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import pdisc

VORTICITY = ["w_t + psi_x*w_y - psi_y*w_x = nu*(w_xx + w_yy)", "w = psi_xx + psi_yy"]
DRIFT = "t^2/10"
TIMES = [0, 4, 7, 9.5, 12]


def vortices(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """On a period the mean vorticity must vanish."""
    w = 5 * sum(np.exp(7.5 * (np.cos(x - a) + np.cos(y) - 2)) for a in (-0.8, 0.8))
    return w - w[:-1, :-1].mean()


def main(path: str | None, cells: int = 96) -> dict[str, float]:
    """Returns how far each drifting run is from the run at rest, moved by the drift."""
    x = np.linspace(-np.pi, np.pi, cells + 1)
    initial = {"w": vortices(x[:, None], x)}
    options = {"parameters": {"nu": 0.002}, "step": 1.2 / cells, "check": False}

    def run(**changes: object) -> object:
        return pdisc.evolve(VORTICITY, {"x": x, "y": x}, TIMES, initial, **options, **changes)

    at_rest = run()
    runs = {"frame": run(drift={"x": DRIFT}), "fixed mesh": run(drift={"x": DRIFT}, group=None)}
    moved = {"x": x + TIMES[-1] ** 2 / 10, "y": x}
    defects = {
        name: float(np.abs(sol.resample(moved)[0, -1] - at_rest["w"][-1]).max())
        for name, sol in runs.items()
    }

    sol = runs["frame"]
    figure, panels = plt.subplots(
        1, len(TIMES), figsize=(11, 2.7), sharey=True, layout="constrained"
    )
    for k, panel in enumerate(panels):
        style = {"vmin": -5, "vmax": 5, "cmap": "RdBu_r", "shading": "gouraud"}
        panel.pcolormesh(sol.nodes["x"][k], sol.nodes["y"][k], sol["w"][k].T, **style)
        panel.set(title=f"t = {sol.t[k]:g}", xlabel="x", aspect="equal")
    panels[0].set_ylabel("y")
    figure.savefig(path, dpi=90) if path else plt.show()
    return defects


if __name__ == "__main__":
    for name, defect in main(sys.argv[1] if sys.argv[1:] else None).items():
        print(f"{name}: the drift changes the vorticity by {defect:.1e}")
