"""The implicit Runge-Kutta method, in the form that the compiled loop reads."""

from functools import cache

import numpy as np

from pdisc._runtime.arrays import Floats

# Kennedy and Carpenter's ESDIRK4(3)6L[2]SA: L-stable, of order 4, with stages of order 2.
IMPLICIT_STAGES = (
    (),
    (1 / 4, 1 / 4),
    (8611 / 62500, -1743 / 31250, 1 / 4),
    (5012029 / 34652500, -654441 / 2922500, 174375 / 388108, 1 / 4),
    (
        15267082809 / 155376265600,
        -71443401 / 120774400,
        730878875 / 902184768,
        2285395 / 8070912,
        1 / 4,
    ),
    (82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, 1 / 4),
)
IMPLICIT_THIRD_ORDER = (
    4586570599 / 29645900160,
    0,
    178811875 / 945068544,
    814220225 / 1159782912,
    -3700637 / 11593932,
    61727 / 225920,
)


@cache
def implicit_tableau() -> Floats:
    """The method in the rises of its stages, which unlike their rates are not large when stiff.

    Stage 0 is taken to rise by a whole Euler step. Row 0 has the stages' times, row k what stage k
    knows beforehand (and the diagonal), row 6 the error, and row 6 + k a first guess of stage k.
    """
    butcher = np.array([[*row, *[0] * (6 - len(row))] for row in IMPLICIT_STAGES])
    times = butcher.sum(axis=1)
    to_rates = np.linalg.inv(np.vstack([np.eye(6)[0], butcher[1:]]))
    tableau = np.zeros((12, 6))
    tableau[:6] = np.tril(butcher, -1) @ to_rates + np.diag(butcher.diagonal())
    tableau[0], tableau[6] = times, (butcher[5] - IMPLICIT_THIRD_ORDER) @ to_rates
    for k in range(2, 6):  # the polynomial through the start and the three nearest stages
        near = sorted(range(1, k), key=lambda j: abs(times[j] - times[k]))[:3]
        powers = np.arange(1, len(near) + 1)
        tableau[6 + k, near] = np.linalg.solve(times[near] ** powers[:, None], times[k] ** powers)
    return tableau
