"""`pdisc.evolve`: reads the arguments, solves, judges the run, and makes the result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pdisc._formula.equations import Equations, Formulas
from pdisc._formula.symbolic import Formula
from pdisc._runtime.errors import BreakdownError, InputError, one_of, warn
from pdisc.theory import PseudoGroup

from .driver import Outcome
from .generators import checked_group
from .inputs.data import sorted_parameters
from .inputs.formulas import positive_number
from .inputs.reading import Axes, Initial, Reading, read_problem
from .inputs.walls import Boundary
from .judge.inflow import turned_wall
from .judge.refining import refined_to
from .judge.trials import doubts, pauses_for, place_in_words
from .levels import Levels, order_for
from .methods import needs_fourier, solve
from .problem import InitialValueProblem
from .results import Evolution, continuation, evolution_of

if TYPE_CHECKING:
    from pdisc._derive.derivation import Derivation


def evolve(
    equation: Formulas | Derivation,
    x: Axes,
    t: ArrayLike,
    initial: Initial | Evolution,
    *,
    group: PseudoGroup | Literal["auto"] | None = "auto",
    boundary: Boundary = "periodic",
    order: int | Literal["spectral"] | None = None,
    tol: float = 1e-6,
    step: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    on_breakdown: Literal["raise", "mask"] = "raise",
    progress: bool = False,
    check: bool = True,
    accuracy: float | None = None,
    drift: Mapping[str, Formula] | None = None,
) -> Evolution:
    """Follow a PDE or a system in time, by steps that keep its symmetries.

    Each step takes the time level to a moving frame, uses a standard method there, and comes back.
    That is centred differences with a Runge-Kutta method of order 4, implicit where the problem is
    stiff; or, on a period, Fourier's series with an exponential method.

    Parameters
    ----------
    equation : str or SymPy, a list of them, or a Derivation
        Real or complex, of any order in time, with mixed derivatives, fluxes such as ``(D*u_x)_x``
        and constraints. Of a `Derivation`, its own difference equations are run; they decide the
        group and the order.
    x : array_like, or a dict of one to three by the names of the axes
        Evenly spaced nodes, with both ends included, also when they are those of a period. The
        variable that a dict leaves over is time.
    t : array_like
        The times to keep, rising or falling. The first is that of `initial`.
    initial : formula, callable, array, a dict of them, or an earlier result
        The unknowns that need data, and their lower derivatives in time, as in
        ``{"u": "sin(x)", "u_t": 0}``. An earlier result is continued from its last time.
    group : PseudoGroup, "auto" or None
        The symmetries to keep. "auto" finds those that can be kept, and the result's `message`
        names the others. None gives the standard method on a fixed mesh.
    boundary : "periodic", formula, callable or dict
        In one dimension, a formula or callable in x and t gives the values at walls at both ends of
        `x`, and a dict of them does so for a system. Or give equations, as in
        ``{"left": "u_x = u^4", "right": ["u = sin(t)", "u_x = 0"]}``.
    order : {2, 4, 6, 8, "spectral"}, optional
        Of the derivatives in space. By default 4 in one dimension, and "spectral" in more.
    tol : float
        The error of a step in time, over the standard deviation of the values.
    step : float, optional
        Takes equal steps between kept times and jumps, of at most this length, and ignores `tol`.
    parameters : dict, optional
        The values of other names: numbers, formulas, arrays over the nodes, or callables of the
        place, or of the place and the time.
    workers : int, optional
        The most threads to use on a large mesh. They do not change the result.
    on_breakdown : {"raise", "mask"}
        With "mask", a run that breaks down returns NaN for the times that it did not reach.
    progress : bool
        Whether to show a progress bar.
    check : bool
        Whether to check the accuracy, by a run on a coarser mesh and if need be on a finer one.
    accuracy : float, optional
        The whole error, over the largest value of each unknown. pdisc then chooses the nodes, the
        order and the steps, and `x` only says where the values are wanted. If it is not reached,
        the result has ``success=False``.
    drift : dict, optional
        The place of the observer's frame along some axes, as formulas in time. Periodic data leave
        it open where the group has an arbitrary function; by default it is steady.

    Returns
    -------
    Evolution
        ``u[k, i]`` is the value at the time ``t[k]`` and the place ``x[k, i]``.

    Raises
    ------
    InputError
        Also for an ill-posed problem, for too few or too many conditions at a wall, and for a
        group that cannot be used.
    BreakdownError
        At a blow-up, with the place and the time as its `point`, and the part that was computed.

    Warns
    -----
    AccuracyWarning
        If the error seems to be above 10%, at a shock, at a wall that turns to inflow, or if
        `accuracy` is not reached.

    Examples
    --------
    >>> import numpy as np, pdisc
    >>> x = np.linspace(0, 2 * np.pi, 129)
    >>> sol = pdisc.evolve("u_t + u*u_x = u_xx/10", x, [0, 1, 2], "10 + sin(x)")
    >>> sol.x[:, 0].round(9).tolist()  # the mesh travels with the wave
    [0.0, 10.0, 20.0]
    >>> round(float(sol.u[-1].max()), 3)
    10.755
    """
    one_of("on_breakdown", on_breakdown, ("raise", "mask"))
    written, derivation = _equations_and_derivation(equation, group)
    if accuracy is not None:
        accuracy = positive_number("accuracy", accuracy, 1)
        if step is not None or derivation:
            raise InputError(
                "accuracy= chooses the method and its steps: leave out step=, and give an equation."
            )
    if isinstance(initial, Evolution):
        if not initial.periodic and isinstance(boundary, str) and boundary == "periodic":
            raise InputError("The result in initial is not periodic: give boundary= again.")
        has_arrays = any(map(np.ndim, sorted_parameters(parameters).fields.values()))
        x, initial = continuation(initial, x, t, keep_nodes=accuracy is None and not has_arrays)
    reading = read_problem(
        written,
        x,
        t,
        initial,
        group=group,
        boundary=boundary,
        order=order,
        tol=tol,
        step=step,
        parameters=parameters,
        drift=drift,
        accuracy=accuracy,
        derivation=derivation,
        workers=workers,
        progress=progress,
    )
    problem = reading.problem
    if derivation is None and group is not None and group != "auto":
        own = checked_group(
            group, problem.system.expanded, problem.parameters, allow_functions=True
        )
        problem = replace(problem, group=own)
        reading = replace(reading, problem=problem)

    if accuracy is None:
        outcome = solve(problem, pauses_for(problem) if check else ())
        warnings = doubts(problem, outcome) if check and not outcome.failure else []
        success = not outcome.failure
    else:
        outcome, reached = _to_accuracy(reading, accuracy)
        success, warnings = not outcome.failure and reached <= accuracy, []
        if not outcome.failure:
            outcome, warnings = _with_verdict(problem, outcome, reached, accuracy)
    result = _result(reading, outcome, boundary, accuracy, success)
    if outcome.failure and on_breakdown == "raise":
        place, last = (
            outcome.failure.place,
            [axis[outcome.kept - 1] for axis in result.nodes.values()],
        )
        node = (int(np.abs(axis - at).argmin()) for axis, at in zip(last, place, strict=True))
        advice = 'Use on_breakdown="mask" to get the times before that, with NaN after them.'
        index, point = (
            (min(outcome.kept, len(problem.t) - 1), *node),
            (*place, outcome.failure.time),
        )
        raise BreakdownError(f"{result.message} {advice}", index, point, result)
    for warning in (*outcome.report.warnings, *warnings):
        warn(warning)
    return result


def _equations_and_derivation(
    equation: Formulas | Derivation, group: object
) -> tuple[Formulas | Equations, Derivation | None]:
    if isinstance(equation, str | list | tuple):  # the usual case, without the imports
        return equation, None

    from pdisc._derive.derivation import Derivation

    if not isinstance(equation, Derivation):
        return equation, None

    from .steppers.derivation import differential_equations

    return differential_equations(equation, group), equation


def _to_accuracy(reading: Reading, accuracy: float) -> tuple[Outcome, float]:
    from .fourier.accuracy import solve_to, suits_fourier

    problem = reading.problem
    by_differences = replace(problem, order=8) if problem.order == "spectral" else problem
    if (problem.order == "spectral" and suits_fourier(problem)) or needs_fourier(by_differences):
        return solve_to(problem, accuracy)
    return refined_to(by_differences, reading.nodes[0], accuracy)


def _with_verdict(
    problem: InitialValueProblem, outcome: Outcome, reached: float, accuracy: float
) -> tuple[Outcome, list[str]]:
    """Adds a note on the error, and returns any warnings."""
    shape = [axis.shape[1] for axis in outcome.levels.nodes]
    error = (
        f"about {reached:.1e} of the largest value" if reached < 1 else "unknown, and may be large"
    )
    finding = f"on {' x '.join(map(str, shape))} nodes, the error is {error}."
    turned = turned_wall(problem.with_cells([count - 1 for count in shape]), outcome)
    if reached <= accuracy:
        return outcome.with_note(finding.capitalize()), [turned] if turned else []
    missed = f"accuracy={accuracy:g} was not reached: {finding}"
    causes = "The solution may be rough or chaotic, or rounding be in the way."
    return outcome.with_note(missed), [f"{missed} {turned or causes}"]


def _result(
    reading: Reading, outcome: Outcome, boundary: Boundary, accuracy: float | None, success: bool
) -> Evolution:
    problem, levels, failure = reading.problem, outcome.levels, outcome.failure
    time, notes = problem.system.t.name, outcome.report.notes
    message = (
        f"Reached {time} = {problem.t[-1]:.6g} in {outcome.steps} steps, {outcome.report.method}."
    )
    if failure:
        place = place_in_words(problem, failure.place)
        message = f"At {time} = {failure.time:.9g}, near {place}, {failure.cause}."
        posed = problem.with_cells([axis.shape[1] - 1 for axis in levels.nodes])
        notes = tuple(filter(None, [turned_wall(posed, outcome)]))
    run = reading.record
    if accuracy is not None:
        run = run | {"order": order_for(levels.points), "tol": min(problem.tol, accuracy)}
    return evolution_of(
        _at_the_users_nodes(reading, levels) if accuracy else levels.facing(reading.nodes),
        levels,
        success=success,
        message=" ".join((message, *notes)),
        steps=outcome.steps,
        _group=outcome.report.group,
        _run=run,
        _boundary=boundary if problem.wall_functions else None,
        _fields=reading.fields,
    )


def _at_the_users_nodes(reading: Reading, levels: Levels) -> Levels:
    """The first level has the data themselves, since those need not be smooth."""
    problem, nodes, count = reading.problem, reading.nodes, len(levels.t)
    values = np.stack([levels.at(k, nodes) for k in range(count)], axis=1)
    for name in problem.system.needs_data:
        if name in problem.initial:
            values[levels.names.index(name), 0] = problem.initial[name].on(nodes, problem.t[0])
    return replace(levels, nodes=tuple(np.tile(axis, (count, 1)) for axis in nodes), values=values)
