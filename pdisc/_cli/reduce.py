"""`pdisc reduce`: equations on the command line, reduced by some of their symmetries."""

import argparse
import json
import re

import pdisc

from .symmetries import add_equation_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_equation_arguments(parser)
    parser.add_argument(
        "-g",
        "--generator",
        action="append",
        required=True,
        metavar="RATES",
        help='such as "x = x, t = 2*t", or v4 as `pdisc symmetries` numbers them; may be repeated',
    )
    parser.add_argument("--variables", metavar="FORMULAS", help='such as "eta = x/(2*sqrt(t))"')
    parser.add_argument("--lift", metavar="FORMULAS", help='a solution, such as "F = erf(z/2)"')
    parser.add_argument("--latex", action="store_true", help="print LaTeX")


def run(args: argparse.Namespace) -> int:
    from sympy import Symbol

    from pdisc._formula.printing import latex, text

    names = {"dependent": args.dependent, "independent": args.independent}
    found = pdisc.reduce(
        args.equations,
        [_generator(words, args.equations, names) for words in args.generator],
        variables=_table("--variables", args.variables) if args.variables else None,
        **names,
    )
    shown, lifted = {"text": repr(found), "latex": f"$${found.latex()}$$"}, {}
    if args.lift:
        lifted = found.lift(_table("--lift", args.lift) if "=" in args.lift else args.lift)
        sides = {Symbol(name): formula for name, formula in lifted.items()}
        shown["text"] += f"\n  lifted: {text(sides)}"
        shown["latex"] += f"\n$${latex(sides)}$$"
    if not args.json:
        print(shown["latex" if args.latex else "text"])
        return 0
    report = {
        "variables": found.variables,
        "ansatz": found.ansatz,
        "equations": found.equations,
        "solutions": found.solutions,
        **({"lifted": lifted} if lifted else {}),
    }
    print(json.dumps({**report, **shown}, indent=2, default=text))
    return 0


def _generator(
    words: str, equations: list[str], names: dict[str, str]
) -> "dict[str, str] | pdisc.theory.VectorField":
    if not re.fullmatch(r"v\d{1,4}", words):
        return _table("--generator", words)
    generators = pdisc.symmetries(equations, **names).generators
    if not 1 <= int(words[1:]) <= len(generators):
        raise pdisc.InputError(f"There is no {words}, but only {len(generators)} generator(s).")
    return generators[int(words[1:]) - 1]


def _table(flag: str, words: str) -> dict[str, str]:
    """Read "x = a, t = f(x, y)". A comma that a name and a sign do not follow is a formula's."""
    start, *pieces = re.split(r"(?:^|[,;])\s*(\w+)\s*[=:]", words)
    table = dict(zip(pieces[::2], pieces[1::2], strict=True))
    if start.strip() or not table or 2 * len(table) < len(pieces):
        raise pdisc.InputError(
            f'{flag} takes a formula for each name, as in "x = x, t = 2*t", not {words!r}.'
        )
    return table
