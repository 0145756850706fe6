"""`pdisc.solve_ode`: initial value problems for ODEs of any order."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pdisc._formula.equations import Formulas
from pdisc._formula.names import jet_symbol, read_jet
from pdisc._formula.printing import text
from pdisc._formula.symbolic import as_text
from pdisc._problem.mesh import checked_nodes
from pdisc._runtime.errors import BreakdownError, InputError, one_of
from pdisc.theory import PseudoGroup

from .generators import checked_group
from .inputs.formulas import (
    checked_parameters,
    equations_of,
    finite_number,
    hashable,
    positive_number,
    special_values,
)
from .ode.frame import Ode, frame_of, ode_of
from .ode.steps import Stepper
from .results import Trajectory


def solve_ode(
    equation: Formulas,
    x: ArrayLike,
    initial: Mapping[str, float],
    *,
    group: PseudoGroup | Literal["auto"] | None = "auto",
    tol: float = 1e-8,
    parameters: Mapping[str, float] | None = None,
    on_breakdown: Literal["raise", "mask"] = "raise",
) -> Trajectory:
    """Solve an ODE of any order, or a system, by steps that keep its symmetries.

    Each step is one of Dormand and Prince's explicit method of order 8, in a moving frame. Where
    the frame takes infinity to a finite value, the solution goes through its poles.

    Parameters
    ----------
    equation : str or SymPy, or a list of them
        Linear in the highest derivative of each unknown.
    x : array_like
        The points to keep, increasing or decreasing. The first is that of `initial`.
    initial : dict
        Each unknown and its derivatives below the highest, as in ``{"u": 0, "u_x": 1}``.
    group : PseudoGroup, "auto" or None
        The symmetries to keep. "auto" finds those whose frame divides by nothing that the equation
        does not. None gives the standard method.
    tol : float
        The relative error of a step.
    parameters : dict, optional
        The values of other names in the equation.
    on_breakdown : {"raise", "mask"}
        With "mask", a run that breaks down returns NaN for the points that it did not reach.

    Returns
    -------
    Trajectory
        With `x`, `u` and ``sol["u_x"]``.

    Raises
    ------
    BreakdownError
        At a singularity that the frame does not remove, with the part that was computed.

    Examples
    --------
    >>> import pdisc
    >>> schwarzian = "u_xxx/u_x - 3/2*(u_xx/u_x)^2 = 2"
    >>> sol = pdisc.solve_ode(schwarzian, [0, 1, 2], {"u": 0, "u_x": 1, "u_xx": 0})
    >>> sol.u.round(6).tolist()  # tan(x), past its pole
    [0.0, 1.557408, -2.18504]
    """
    one_of("on_breakdown", on_breakdown, ("raise", "mask"))
    values, tol = checked_parameters(parameters), positive_number("tol", tol, 1)
    equations = equations_of(hashable(equation), tuple(values))
    ode = ode_of(equations, special_values(equations, values))
    points = checked_nodes("x", x)
    jets = np.full((len(ode.rates), len(points)), np.nan)
    jets[:, 0] = _initial_values(ode, initial)
    frame = frame_of(ode, checked_group(group, equations, values))
    stepper = Stepper(ode, frame, values, tol)
    with np.errstate(all="ignore"):
        kept, failure = stepper.run(points, jets)

    place = float(stepper.jet[ode.x])
    message = f"Reached {ode.x} = {place:.6g} in {stepper.steps} steps."
    if failure:
        message = f"At {ode.x} = {place:.9g}, {failure}."
    u = jets[[list(ode.rates).index(unknown) for unknown in ode.unknowns]]
    result = Trajectory(
        x=points,
        u=u if len(u) > 1 else u[0],
        unknowns=equations.dependent,
        success=not failure,
        message=message,
        steps=stepper.steps,
        _jets=jets,
        _group=frame.group,
        _run={
            "solver": "solve_ode",
            "equations": list(map(as_text, ode.equations.exprs)),
            "dependent": equations.dependent,
            "independent": equations.independent,
            "jets": [jet.name for jet in ode.rates],
            "parameters": values,
            "tol": tol,
            "found": isinstance(group, str),
        },
    )
    if failure and on_breakdown == "raise":
        advice = 'Use on_breakdown="mask" to get the points before that, with NaN after them.'
        raise BreakdownError(f"{message} {advice}", (kept,), (place,), result)
    return result


def _initial_values(ode: Ode, initial: Mapping[str, float]) -> list[float]:
    needed, equations = list(ode.rates), ode.equations
    if not isinstance(initial, Mapping):
        raise InputError(f"initial must be a dict with the values of {text(needed)}.")
    values = {}
    for key, given in initial.items():
        found = read_jet(str(key), equations.dependent, equations.independent)
        value = finite_number(f"The initial {key}", given)
        values[jet_symbol(*found, equations.independent) if found else key] = value
    if set(values) != set(needed) or len(initial) > len(values):
        raise InputError(f"initial has {text(list(initial))}, but needs {text(needed)}.")
    return [values[jet] for jet in needed]
