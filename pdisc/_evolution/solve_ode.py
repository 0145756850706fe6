"""`pdisc.solve_ode`: initial value problems for ODEs of any order."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pdisc._formula.equations import Formulas
from pdisc._runtime.errors import BreakdownError, one_of, warn
from pdisc.theory import PseudoGroup

from .generators import checked_group
from .ode.frame import frame_of
from .ode.reading import read_problem, whole_jets
from .ode.solving import doubt, doubt_of_breakdown, solved
from .ode.trajectory import Trajectory


def solve_ode(
    equation: Formulas,
    x: ArrayLike,
    initial: Mapping[Any, complex],
    *,
    group: PseudoGroup | Literal["auto"] | None = "auto",
    tol: float = 1e-8,
    parameters: Mapping[str, complex] | None = None,
    on_breakdown: Literal["raise", "mask"] = "raise",
    check: bool = True,
) -> Trajectory:
    """Solve an ODE of any order, or a system, by steps that keep its symmetries.

    Each step is one of Dormand and Prince's explicit method of order 8, in a moving frame. Where
    the frame takes infinity to a finite value, the solution goes through its poles. Where no frame
    helps, SciPy's solvers take the steps, the stiff ones included. The result's `message` tells.

    Parameters
    ----------
    equation : str or SymPy, or a list of them
        Linear in the highest derivative of each unknown. It may be complex, and may jump.
    x : array_like
        The points to keep, increasing or decreasing. The first is that of `initial`.
    initial : dict
        Each unknown and its derivatives below the highest, as in ``{"u": 0, "u_x": 1}``.
        SymPy's ``F(z)`` and ``F(z).diff(z)`` serve as keys too.
    group : PseudoGroup, "auto" or None
        The symmetries to keep. "auto" finds those whose frame divides by nothing that the equation
        does not. None gives the standard method.
    tol : float
        The relative error of a step.
    parameters : dict, optional
        The values of other names in the equation.
    on_breakdown : {"raise", "mask"}
        With "mask", a run that breaks down returns NaN for the points that it did not reach.
    check : bool
        Whether to compare the result with a second run, which adds about half to the time.

    Returns
    -------
    Trajectory
        With `x`, `u` and ``sol["u_x"]``.

    Raises
    ------
    BreakdownError
        At a singularity that the frame does not remove, or if the run would never end. It has the
        cause, and the part that was computed.

    Warns
    -----
    AccuracyWarning
        If the result is far off, as after a long time in a chaotic system.

    Examples
    --------
    >>> import pdisc
    >>> schwarzian = "u_xxx/u_x - 3/2*(u_xx/u_x)^2 = 2"
    >>> sol = pdisc.solve_ode(schwarzian, [0, 1, 2], {"u": 0, "u_x": 1, "u_xx": 0})
    >>> sol.u.round(6).tolist()  # tan(x), past its pole
    [0.0, 1.557408, -2.18504]
    """
    one_of("on_breakdown", on_breakdown, ("raise", "mask"))
    problem, equations = read_problem(equation, x, initial, parameters, tol)
    ode = problem.ode
    frame = frame_of(ode, checked_group(group, equations, problem.parameters))
    outcome, frame = solved(problem, frame, given=isinstance(group, PseudoGroup))

    message = f"Reached {ode.x} = {outcome.place:.6g} in {outcome.steps} steps, {outcome.method}"
    if outcome.failure:
        message = f"At {ode.x} = {outcome.place:.9g}, {outcome.failure}."
        message += doubt_of_breakdown(problem, frame, outcome) if check and outcome.singular else ""
    jets, unknowns = whole_jets(ode, outcome.jets), ode.whole_unknowns
    rows = np.array(list(jets.values())) if equations.parts else outcome.jets
    u = rows[[list(jets).index(name) for name in unknowns]]
    result = Trajectory(
        x=problem.points,
        u=u if len(u) > 1 else u[0],
        unknowns=unknowns,
        success=not outcome.failure,
        message=f"{message} {frame.left_out}".strip(),
        steps=outcome.steps,
        _jets=rows,
        _group=frame.group,
        _run={
            "solver": "solve_ode",
            "equations": ode.texts,
            "dependent": unknowns,
            "independent": equations.independent,
            "jets": list(jets),
            "complex": [name for name, parts in ode.whole_jets.items() if parts[1:]],
            "parts": equations.parts,
            "parameters": problem.parameters,
            "tol": problem.tol,
            "found": isinstance(group, str),
        },
    )
    if outcome.failure and on_breakdown == "raise":
        advice = 'Use on_breakdown="mask" to get the points before that, with NaN after them.'
        raise BreakdownError(f"{message} {advice}", (outcome.kept,), (outcome.place,), result)
    if check and (warning := doubt(problem, frame, outcome)):
        warn(warning)
    return result
