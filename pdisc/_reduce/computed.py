"""Results of `solve_ode` and `evolve` for reduced equations, as functions of the old variables."""

from __future__ import annotations

import cmath
import functools
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr, Symbol

from pdisc._evolution.solve_ode import solve_ode
from pdisc._formula.equations import read_equations
from pdisc._formula.printing import text
from pdisc._formula.symbolic import names, substitute, to_sympy
from pdisc._runtime.arrays import Floats, real_array
from pdisc._runtime.errors import InputError
from pdisc.theory._lie.field.tower import Tower, in_tower
from pdisc.theory._moving import evaluated, parameters_of

from .generators import is_combination
from .similarity import placeholder

# From flat arrays of the new variables to those of the new unknowns.
Sampler = Callable[[Mapping[str, Floats]], Mapping[str, Any]]

_MOST_RESAMPLED = 100_000  # points of the grid that one batch of scattered places spans
_OTHER_EQUATIONS = (
    "The result does not solve the reduced equations. Give `equations` to the solver."
)


def lifted_result(
    result: Any,
    equations: Sequence[Expr],
    unknowns: Sequence[str],
    variables: Mapping[str, Expr],
    ansatz: Mapping[str, Expr],
    independent: Sequence[str],
    given: Mapping[str, float],
) -> dict[str, Callable[..., Any]]:
    if set(result.unknowns) != set(unknowns) or set(result.independent) != set(variables):
        raise InputError(
            f"The result has {text(result.unknowns)} in {text(result.independent)}, but the "
            f"reduced equations have {text(unknowns)} in {text(list(variables))}."
        )
    if any(Symbol(u) in names(x) for x in [*variables.values(), *ansatz.values()] for u in ansatz):
        raise InputError("The ansatz holds the unknown on both sides, so only formulas are lifted.")
    parameters = {**given, **parameters_of(result)}
    for name, wanted in given.items():
        pair = wanted, parameters[name]
        if all(isinstance(x, numbers.Number) for x in pair) and not cmath.isclose(*pair):
            raise InputError(f"The result is for {name} = {parameters[name]}, not for {wanted}.")
    sample = (_of_ode if len(variables) == 1 else _of_evolution)(result, equations, parameters)

    def value(name: str, *places: ArrayLike, **named: ArrayLike) -> Any:
        named |= dict(zip(independent, places, strict=False))
        if set(named) != set(independent) or len(places) > len(independent):
            raise InputError(f"{name} is a function of {text(independent)}, in this order.")
        arrays = np.broadcast_arrays(*(real_array(x, named[x]) for x in independent))
        old = {Symbol(x): array.ravel() for x, array in zip(independent, arrays, strict=True)}
        new = {z: evaluated(formula, old, parameters) for z, formula in variables.items()}
        if not np.isfinite(list(new.values())).all():
            raise InputError(f"At some of these points, {text(variables)} has no value.")
        values = {placeholder(F): array for F, array in sample(new).items()}
        return evaluated(ansatz[name], old | values, parameters).reshape(arrays[0].shape)[()]

    return {name: functools.partial(value, name) for name in ansatz}


def _of_ode(result: Any, equations: Sequence[Expr], parameters: Mapping[str, complex]) -> Sampler:
    """Solve again at the points that are asked for, since those kept may be far apart."""
    run, (z,) = result._run, result.independent  # noqa: SLF001
    held = {symbol.name for expr in equations for symbol in names(expr)}
    again = functools.partial(
        solve_ode,
        equations,
        initial={jet: result[jet][0] for jet in run["jets"]},
        group="auto" if run["found"] else result.group,
        tol=run["tol"],
        parameters={name: value for name, value in parameters.items() if name in held},
        check=False,
    )
    reached = result.x[np.isfinite(result[result.unknowns[0]])]
    repeated = again(reached)
    for name in result.unknowns:
        kept = result[name][: len(reached)]
        if not np.allclose(repeated[name], kept, 0, 1e4 * run["tol"] * np.abs(kept).max()):
            raise InputError(_OTHER_EQUATIONS)
    start, forward = reached[0], np.sign(reached[-1] - reached[0])

    def sample(places: Mapping[str, Floats]) -> Mapping[str, Any]:
        length, distances = abs(reached[-1] - start), forward * (places[z] - start)
        if np.any(abs(distances - length / 2) > length * (0.5 + 1e-12)):
            raise InputError(
                f"These points have {z} from {places[z].min():.6g} to {places[z].max():.6g}, but "
                f"the result covers {start:.6g} to {reached[-1]:.6g}."
            )
        # Points that differ by rounding alone count as one.
        wanted = np.round(np.append(distances, [0, length]) / length, 14).clip(0, 1)
        shares, where = np.unique(wanted, return_inverse=True)
        found = again(start + forward * length * shares)
        return {name: found[name][where[:-2]] for name in result.unknowns}

    return sample


def _of_evolution(result: Any, equations: Sequence[Expr], parameters: Mapping[str, Any]) -> Sampler:
    *axes, time = result.independent
    both = [equations, result._equations()]  # noqa: SLF001
    if not in_tower(functools.partial(_implies, result, both, parameters)):
        raise InputError(_OTHER_EQUATIONS)

    def sample(places: Mapping[str, Floats]) -> Mapping[str, Any]:
        levels = np.abs(places[time][:, None] - result.t).argmin(axis=1)
        if np.any(abs(result.t[levels] - places[time]) > 1e-12 * np.abs(result.t).max()):
            raise InputError(f"{time} must be among the times that the result kept.")
        found = np.empty((len(result.unknowns), len(levels)), result.u.dtype)
        size = int(_MOST_RESAMPLED ** (1 / len(axes)))
        for batch in (slice(k, k + size) for k in range(0, len(levels), size)):
            grids = {x: np.unique(places[x][batch], return_inverse=True) for x in axes}
            values = result.resample({x: grid for x, (grid, _) in grids.items()})
            found[:, batch] = values[(..., levels[batch], *(at for _, at in grids.values()))]
        if np.isnan(found).any():
            raise InputError(f"The result did not reach all of these times: {result.message}")
        return dict(zip(result.unknowns, found, strict=True))

    return sample


def _implies(
    result: Any, both: Sequence[Sequence[Expr]], parameters: Mapping[str, Any], tower: Tower
) -> bool:
    """Tell whether each of the first equations is a combination of the second."""
    names_ = {"dependent": result.unknowns, "independent": result.independent}
    values = {Symbol(n): to_sympy(x, allow_complex=True) for n, x in parameters.items()}
    complex_names = [name for name in result.unknowns if np.iscomplexobj(result[name])]
    wanted, solved = (
        read_equations(
            [substitute(x, values) for x in exprs], **names_, complex_names=complex_names
        )
        for exprs in both
    )
    jets = list(map(tower.symbol, wanted.jets() | solved.jets()))
    others = list(map(tower.convert, solved.exprs))
    return all(is_combination(tower, tower.convert(x), others, jets) for x in wanted.exprs)
