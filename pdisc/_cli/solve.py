"""`pdisc solve`: from a problem file to a saved solution."""

import argparse
import contextlib
import inspect
import json
import math
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import pdisc
from pdisc._files.grids import AnyResult, grid_of
from pdisc._formula.numeric import CompiledFormula
from pdisc._formula.spelling import match_names, printable
from pdisc._runtime.arrays import Floats
from pdisc._runtime.disk import require_writable
from pdisc._runtime.errors import InputError
from pdisc._runtime.threads import checked_workers
from pdisc._solvers.arguments import discretization_of
from pdisc._solvers.solution_record import FIGURES

from .derive import derivation_of, group_of, scheme_of
from .problem_data import ProblemData, evened
from .problem_file import ProblemFile, Table, Value, about, check_keys, is_file

_BLOCK_NODES = 2**20


@dataclass
class _Job:
    """A solver's name and arguments, and the names of its scheme and its unknowns."""

    solver: str
    arguments: list[Value]
    options: Table
    data: ProblemData
    unknowns: Sequence[str]
    scheme: str | None = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", type=Path, metavar="PROBLEM.toml", help="the problem file")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="RESULT.npz", help="where to save the solution"
    )
    parser.add_argument(
        "--workers", type=int, metavar="N", help="threads to use (default: all that help)"
    )


def run(args: argparse.Namespace) -> int:
    extras = {"workers": checked_workers(args.workers), "progress": sys.stderr.isatty()}
    file = ProblemFile(args.problem)
    if args.output:  # before the work, so that none is lost
        require_writable(args.output)
    with about(file.path):
        job = _job_in_time(file) if file.is_in_time else _job_on_a_rectangle(file)
        exact = _exact(job)
        if args.output and args.output.exists() and any(map(args.output.samefile, file.inputs)):
            raise InputError(f"{args.output} is part of the problem: give another name to -o.")
        solver = getattr(pdisc, job.solver)
        extras = {k: v for k, v in extras.items() if k in inspect.signature(solver).parameters}
        start = time.perf_counter()
        solution = solver(*job.arguments, **job.options, **extras)
        seconds = time.perf_counter() - start
    if args.output:
        solution.save(args.output)
    summary = {
        **_summary(job, solution, exact),
        "seconds": seconds,
        "output": args.output and str(args.output),
        "warnings": args.warnings,
    }
    print(json.dumps(_finite(summary), indent=2) if args.json else _as_text(summary))
    return 0


def _job_on_a_rectangle(file: ProblemFile) -> _Job:
    solver = file.keys.get("solver", "march")
    options, given = file.options(solver), file.keys.keys() & {"equation", "scheme"}
    if solver == "closed_form":
        if given:
            raise InputError(
                f"closed_form solves the Liouville equation, with no scheme: remove {given.pop()}."
            )
    elif not given:
        raise InputError(
            'Say what to solve: your own equation, as in equation = "u_xy = sin(u)", or a '
            'built-in scheme for the Liouville equation, as in scheme = "invariant".'
        )
    elif "t" in file.keys.get("mesh", {}) and not file.keys.keys() & {"boundary", "edges"}:
        raise InputError('Give the data: initial = "..." for an evolution equation, or [edges].')
    else:
        options["scheme"] = file.keys["scheme"] if "scheme" in given else scheme_of(file)
    scheme = discretization_of(options.get("scheme", "invariant"))
    data = ProblemData(file, scheme.variables)
    boundary = data.boundary()
    name = scheme.name if given else None
    return _Job(solver, [*data.mesh(), boundary], options, data, scheme.unknowns, name)


def _job_in_time(file: ProblemFile) -> _Job:
    """An evolution equation, or an ODE."""
    from pdisc._formula.equations import read_equations

    keys = file.keys
    if missing := [key for key in ("equation", "initial") if key not in keys]:
        raise InputError(f'A problem with initial values needs the key {missing[0]} = "...".')
    parameters = file.parameters_in("equation", "initial", "boundary", "drift")
    is_ode = keys.get("solver") != "evolve" and len(keys.get("mesh", {})) < 2
    if is_ode:
        with contextlib.suppress(InputError):  # which the solver will name
            is_ode = len(read_equations(keys["equation"], parameters=parameters).independent) == 1
    solver = keys.get("solver", "solve_ode" if is_ode else "evolve")
    unused = {"evolve": {"edges"}, "solve_ode": {"edges", "boundary", "derive"}}
    if stray := keys.keys() & unused.get(solver, {"initial"}):
        raise InputError(f"{solver} has no use for {min(stray)}: remove it.")
    options = file.options(solver) | {"parameters": parameters}
    job = (_evolve_job if solver == "evolve" else _ode_job)(file, options)
    if "derive" in keys:
        job.arguments[0] = derivation_of(file)
    else:
        options["group"] = None if keys.get("group") is False else group_of(file) or "auto"
    return job


def _ode_job(file: ProblemFile, options: Table) -> _Job:
    from pdisc._formula.equations import read_equations

    equation, initial = file.keys["equation"], file.keys["initial"]
    equations = read_equations(equation, functions=False, parameters=options["parameters"])
    whole = {part: name for name, *both in equations.parts for part in both}
    unknowns = list(dict.fromkeys(whole.get(name, name) for name in equations.dependent))
    data = ProblemData(file, equations.independent)
    if isinstance(initial, dict):
        initial = {name: file.value(f"initial.{name}", v) for name, v in initial.items()}
    return _Job("solve_ode", [equation, *data.mesh(), initial], options, data, unknowns)


def _evolve_job(file: ProblemFile, options: Table) -> _Job:
    """The axes are in the order of [mesh]. Where the names do not tell, its last key is time."""
    from pdisc._evolution.equation import Clues, roles_in
    from pdisc._evolution.inputs.data import sorted_parameters
    from pdisc._evolution.inputs.formulas import hashable

    equation, initial, mesh = file.keys["equation"], file.keys["initial"], file.keys.get("mesh", {})
    given = sorted_parameters(options["parameters"])
    formulas = tuple(map(given.written_out, hashable(equation)))
    entries = initial if isinstance(initial, dict) and not is_file(initial) else {"": initial}
    clues = Clues((), tuple(entries), tuple(v for v in entries.values() if isinstance(v, str)))
    axes = tuple(name for name in mesh if name != "t") if "t" in mesh else tuple(mesh)[:-1]
    try:
        roles = roles_in(formulas, given.names, Clues(axes) if axes[1:] else clues)
    except InputError:
        if len(axes) != 1:
            raise
        roles = roles_in(formulas, given.names, Clues(axes))
    data = ProblemData(file, roles.variables)
    initial, options["boundary"] = data.initial(), file.keys.get("boundary", "periodic")
    *nodes, times = data.mesh()
    space = dict(zip(roles.variables[:-1], map(evened, nodes), strict=True))
    return _Job("evolve", [equation, space, times, initial], options, data, roles.unknowns)


def _exact(job: _Job) -> dict[str, CompiledFormula]:
    given = job.data.file.keys.get("exact", {})
    if isinstance(given, dict):
        check_keys(given := match_names(given, job.unknowns), job.unknowns, "exact.")
        return {name: job.data.formula(f"exact.{name}", text) for name, text in given.items()}
    if len(job.unknowns) > 1:
        raise InputError(
            f'Name the unknown that exact is for, as in exact.{job.unknowns[0]} = "...".'
        )
    return {job.unknowns[0]: job.data.formula("exact", given)}


def _summary(job: _Job, solution: AnyResult, exact: dict[str, CompiledFormula]) -> Table:
    figures = {name: v for name in FIGURES if (v := getattr(solution, name, None)) is not None}
    if exact:
        errors = [_largest_error(solution[name], grid_of(solution), f) for name, f in exact.items()]
        figures["largest_error"] = float(np.max(errors))
    ranges = {name: _range(solution[name]) for name in solution.unknowns}
    if moduli := [name for name in ranges if np.iscomplexobj(solution[name])]:
        figures["complex"] = moduli
    return {
        "success": bool(solution.success),
        "message": solution.message,
        "solver": job.solver,
        "scheme": job.scheme,
        "shape": solution.u.shape,
        **_range(np.array([[*each.values()] for each in ranges.values()])),
        "unknowns": ranges,
        **figures,
    }


def _range(u: Floats) -> dict[str, float]:
    """Of the modulus, if the values are complex."""
    u = np.abs(u) if np.iscomplexobj(u) else u
    return {"min": float(np.fmin.reduce(u, axis=None)), "max": float(np.fmax.reduce(u, axis=None))}


def _largest_error(u: Floats, places: list[Floats], exact: CompiledFormula) -> float:
    """Over the nodes that have a value, and NaN if `exact` has none at one of them."""
    u, rows, errors = u.reshape(-1, *places[0].shape), max(1, _BLOCK_NODES // places[0][0].size), []
    for m in range(0, u.shape[1], rows):
        block = u[:, m : m + rows]
        error = np.abs(block - exact(*(place[m : m + rows] for place in places)))
        errors.append(error.max(where=~np.isnan(block), initial=0))
    return float(np.max(errors))


def _finite(value: Value) -> Value:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_text(summary: Table) -> str:
    rows = [
        ("kept", " x ".join(map(str, summary["shape"])) + " values"),
        *(
            (
                f"|{name}|" if name in summary.get("complex", ()) else name,
                "from {min:.6g} to {max:.6g}".format(**r),
            )
            for name, r in summary["unknowns"].items()
        ),
        *(
            (name.replace("_", " "), f"{summary[name]:{'d' if kind is int else '.3g'}}")
            for name, kind in {**FIGURES, "largest_error": float, "seconds": float}.items()
            if name in summary
        ),
        ("saved to", summary["output"] or "no file; add -o RESULT.npz"),
    ]
    return printable("\n".join([summary["message"], *(f"  {k:<15}{text}" for k, text in rows)]))
