"""`pdisc derive`: from the equation and group of a problem file to a scheme."""

import argparse
import json
from pathlib import Path
from typing import Any

import pdisc

from .._errors import InputError
from ._problem_file import ProblemFile, about


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", type=Path, metavar="PROBLEM.toml", help="the problem file")
    parser.add_argument("--latex", action="store_true", help="print LaTeX")


def run(args: argparse.Namespace) -> int:
    file = ProblemFile(args.problem)
    with about(file.path):
        if "equation" not in file.keys:
            raise InputError('There is nothing to derive from: add equation = "u_xy = ...".')
        report = _scheme_report(scheme_of(file))
    print(json.dumps(report, indent=2) if args.json else report["latex" if args.latex else "text"])
    return 0


def scheme_of(file: ProblemFile) -> Any:
    """The scheme for a file that has an equation."""
    equation = file.keys["equation"]
    if "group" in file.keys:
        return pdisc.derive(equation, pdisc.PseudoGroup(file.keys["group"], dependent="u")).scheme
    build = pdisc.Scheme if "[" in equation else pdisc.Scheme.from_pde
    return build(equation, _parameters_in([equation], file))


def _parameters_in(formulas: list[str], file: ProblemFile) -> dict[str, float]:
    """Others belong to the edges, and a scheme would refuse them."""
    from .._formula.symbolic import names, to_sympy

    used = {symbol.name for text in formulas for symbol in names(to_sympy(text))}
    return {name: value for name, value in file.parameters.items() if name in used}


def _scheme_report(scheme: Any) -> dict[str, Any]:
    import sympy

    rows = {"Scheme": f"{scheme.equation} = 0", "Limit": f"{scheme.limit} = 0"}
    return {
        "equation": str(scheme.equation),
        "order": scheme.order,
        "text": "\n".join(f"{k + ':':<8}{v}" for k, v in {**rows, "Order": scheme.order}.items()),
        "latex": f"{sympy.latex(scheme.equation)} = 0",
    }
