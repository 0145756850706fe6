"""Print the requirements of pdisc and of some dependency groups or extras, one to a line."""

import argparse
import tomllib
from collections.abc import Iterator
from pathlib import Path

SETTINGS = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
LISTS = SETTINGS["project"]["optional-dependencies"] | SETTINGS["dependency-groups"]
LISTS["compile"] = SETTINGS["build-system"]["requires"]


def requirements(names: list[str]) -> Iterator[str]:
    for name in names:
        for requirement in LISTS[name]:
            if requirement.startswith("pdisc["):
                yield from requirements(requirement.removeprefix("pdisc[").rstrip("]").split(","))
            else:
                yield requirement


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--lowest", action="store_true", help="pin the lowest declared versions")
    args = parser.parse_args()
    for line in [*SETTINGS["project"]["dependencies"], *requirements(args.names)]:
        print(line.replace(">=", "==") if args.lowest else line)
