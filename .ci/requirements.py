"""Print the requirements of pdisc with some extras, one to a line: requirements.py EXTRA..."""

import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def requirements(extras: list[str]) -> Iterator[str]:
    for extra in extras:
        for requirement in PROJECT["optional-dependencies"][extra]:
            if requirement.startswith("pdisc["):
                yield from requirements(requirement.removeprefix("pdisc[").rstrip("]").split(","))
            else:
                yield requirement


if __name__ == "__main__":
    print("\n".join([*PROJECT["dependencies"], *requirements(sys.argv[1:])]))
