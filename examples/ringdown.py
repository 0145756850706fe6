"""The ringdown of a Schwarzschild black hole of mass M = 1.

In the null coordinates x = t - r* and y = t + r*, the Regge-Wheeler equation is u_xy = -V u/4.
A pulse falls in, and a distant observer hears the fundamental quasinormal mode of l = 2.
"""

import numpy as np
from scipy.special import wrightomega

import pdisc

STEP, OBSERVER = 0.1, 10.0  # the observer's tortoise coordinate r*
KNOWN = 0.3737 - 0.0890j


def potential(tortoise: np.ndarray, multipole: int = 2) -> np.ndarray:
    r = 2 + 2 * wrightomega(tortoise / 2 - 1)  # inverts r* = r + 2 log(r/2 - 1)
    return (1 - 2 / r) * (multipole * (multipole + 1) / r**2 - 6 / r**3)


def frequency(signal: np.ndarray, interval: float) -> complex:
    """Prony's method: a damped wave obeys a recurrence with the roots exp(-i omega interval)."""
    (p, q), *_ = np.linalg.lstsq(np.column_stack([signal[1:-1], signal[:-2]]), signal[2:], None)
    omega = 1j * np.log(complex(np.roots([1, -p, -q])[0])) / interval
    return complex(abs(omega.real), omega.imag)


def main() -> complex:
    """Return M*omega."""
    x = y = STEP * np.arange(1301)
    centres = x[:-1] + STEP / 2
    scheme = pdisc.Scheme.from_pde("u_xy = -V*u/4", V=potential((centres - centres[:, None]) / 2))
    pulse = np.exp(-((y - 10) ** 2) / 4)
    sol = pdisc.march(x, y, pdisc.Edges(bottom=pulse[0], left=pulse), scheme=scheme, every=10)

    interval = sol.x[1] - sol.x[0]
    signal = sol.u.diagonal(round(2 * OBSERVER / interval))
    t = OBSERVER + sol.x[: len(signal)]
    # By then the overtones have died away, and the power-law tail has yet to show.
    omega = frequency(signal[(t >= 55) & (t <= 110)], interval)
    print(f"M*omega = {omega:.4f}, and the known value is {KNOWN:.4f}.")
    return omega


if __name__ == "__main__":
    main()
