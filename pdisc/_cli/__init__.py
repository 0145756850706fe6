"""The `pdisc` command."""

import argparse
from collections.abc import Sequence

from . import _reproduce


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="pdisc")
    commands = parser.add_subparsers(dest="command", required=True)
    command = commands.add_parser("reproduce", help="compute the paper's two tables")
    command.add_argument("--json", action="store_true", help="print JSON")
    _reproduce.add_arguments(command)
    return _reproduce.run(parser.parse_args(argv))
