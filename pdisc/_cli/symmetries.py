"""`pdisc symmetries`: the point symmetries of equations given on the command line."""

import argparse
import json
import math

import pdisc


def add_equation_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "equations",
        nargs="+",
        metavar="EQUATION",
        help='such as "u_t = u_xx"; several for a system',
    )
    parser.add_argument("--dependent", metavar="NAMES", help="the unknowns, such as u,v")
    parser.add_argument("--independent", metavar="NAMES", help="their variables, such as x,t")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_equation_arguments(parser)
    parser.add_argument("--commutators", action="store_true", help="also print the brackets")
    parser.add_argument("--latex", action="store_true", help="print LaTeX")


def run(args: argparse.Namespace) -> int:
    from pdisc._formula.printing import text

    found = pdisc.symmetries(args.equations, dependent=args.dependent, independent=args.independent)
    tables = [found, found.commutators()] if args.commutators else [found]
    shown = {
        "text": "\n".join(map(repr, tables)),
        "latex": "\n".join(table._repr_latex_() for table in tables),
    }
    if not args.json:
        print(shown["latex" if args.latex else "text"])
        return 0
    report = {
        "independent": found.independent,
        "dependent": found.dependent,
        "dimension": "inf" if found.dimension == math.inf else found.dimension,  # JSON has no inf
        "generators": [
            {text(variable): text(rate) for variable, rate in generator.components.items()}
            for generator in found.generators
        ],
        "constraints": list(map(text, found.constraints)),
        "special": [{name: text(value) for name, value in case.items()} for case in found.special],
    }
    print(json.dumps({**report, **shown}, indent=2))
    return 0
