"""A problem in TOML, with its keys checked and its parameters read."""

import cmath
import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from pdisc._formula.numeric import CompiledFormula
from pdisc._formula.spelling import as_typed, common_spelling
from pdisc._problem.edges import EDGE_NAMES
from pdisc._runtime.disk import read_text
from pdisc._runtime.errors import InputError, one_of, suggestion, warn

Value: TypeAlias = Any  # whatever TOML can hold
Table: TypeAlias = dict[str, Value]

SOLVER_OPTIONS = {
    "march": ("corner", "every", "on_breakdown", "tol", "check"),
    "closed_form": ("every", "on_breakdown"),
    "relax": ("sweeps",),
    "solve_bvp": ("tol",),
    "evolve": ("order", "tol", "step", "on_breakdown", "check", "accuracy", "drift"),
    "solve_ode": ("tol", "on_breakdown", "check"),
}
GROUP_OPTIONS = ("dependent", "where", "parameters", "identity")
_OPTIONS = tuple(dict.fromkeys(name for names in SOLVER_OPTIONS.values() for name in names))
_FORMULAS = ("equation", "exact", "boundary", "initial", "edges", "mesh", "parameters", "group")
_KEYS = ("scheme", "solver", *_FORMULAS, *_OPTIONS, "derive")
_DERIVE_OPTIONS = ("order", "mesh", "differences", "cross_section", "naive")
_HOMES = {"mesh": ("x", "y", "t"), "edges": EDGE_NAMES, "derive": _DERIVE_OPTIONS}
# Keys that a user may also choose as the name of a parameter or variable.
_ALSO_NAMES = ("check", "order", "step", "initial", "accuracy", "drift")


@contextmanager
def about(place: object) -> Iterator[None]:
    """Say where an error comes from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def is_file(given: Value) -> bool:
    return isinstance(given, dict) and bool(given.keys() & {"file", "columns"})


class ProblemFile:
    """`parameters` are as given, but for constant formulas; `numbers` are the constant ones."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.inputs = [path]  # every file that has been read
        self.parameters: Table = {}
        self.numbers: Table = {}
        text = read_text(path)
        with about(path):
            self.keys = _parse(text)
            _check_layout(self.keys)
            self._read_parameters()

    @property
    def is_in_time(self) -> bool:
        """Whether the problem is one for `evolve` or `solve_ode`, which take complex numbers."""
        return "initial" in self.keys or self.keys.get("solver") in ("evolve", "solve_ode")

    @property
    def real_numbers(self) -> dict[str, float]:
        return {name: value for name, value in self.numbers.items() if not value.imag}

    def _read_parameters(self) -> None:
        unit = ["i"] if self.is_in_time and "i" not in self.keys.get("mesh", {}) else []
        for name, given in self.keys.get("parameters", {}).items():
            known = {"pi", *unit, *map(common_spelling, self.numbers)}
            if isinstance(given, list) or (isinstance(given, str) and _names_in(given) - known):
                self.parameters[name] = given  # a coefficient that varies
            else:
                self.parameters[name] = self.numbers[name] = self.value(f"parameters.{name}", given)
            if name in _ALSO_NAMES and name not in self.parameters_in(*_FORMULAS, "drift"):
                warn(
                    f"No formula uses the parameter {name!r}. If you mean the solver's {name}, "
                    "move it to the top of the file, above the first [table]."
                )

    def parameters_in(self, *keys: str) -> Table:
        """Those that the formulas under these keys name, or that such a parameter names."""
        used = _names_in([self.keys.get(key) for key in keys])
        used |= _names_in(
            [value for name, value in self.parameters.items() if common_spelling(name) in used]
        )
        return {
            name: value for name, value in self.parameters.items() if common_spelling(name) in used
        }

    def number(self, key: str, given: Value) -> float:
        if isinstance(given, str):  # such as "pi/2"
            with about(key):
                given = float(CompiledFormula(given, (), self.real_numbers)())
        if type(given) not in (int, float) or not abs(given) < 1e308:
            raise InputError(f"{key} must be a finite number, not {given!r:.60}.")
        return float(given)

    def value(self, key: str, given: Value) -> complex:
        """A number, which may be complex if the problem is one in time."""
        if isinstance(given, str) and self.is_in_time:
            with about(key):
                found = CompiledFormula(given, (), self.numbers, allow_complex=True)().item()
            if found.imag and cmath.isfinite(found):
                return complex(found)
            given = found.real
        return self.number(key, given)

    def path_in(self, key: str, given: Table) -> Path:
        name = given.get("file")
        if not isinstance(name, str) or "\0" in name:
            raise InputError(f'{key} needs the name of a file, as in {{ file = "edge.csv" }}.')
        self.inputs.append(self.path.parent / name.replace("\\", "/"))
        return self.inputs[-1]

    def options(self, solver: str) -> Table:
        options = {key: self.keys[key] for key in _OPTIONS if key in self.keys}
        for key in sorted(options.keys() - SOLVER_OPTIONS[solver]):
            users = " or ".join(f'"{s}"' for s, keys in SOLVER_OPTIONS.items() if key in keys)
            hint = " That of a derived scheme goes under [derive]." * (key == "order")
            raise InputError(
                f"{solver} has no use for {key}: remove it, or set solver = {users}.{hint}"
            )
        return options


def _names_in(value: Value) -> set[str]:
    """The names, but not those of functions, in all the text that a value holds."""
    if isinstance(value, str):
        words = re.finditer(r"(?<![\w.])([^\W\d]\w*)(\s*\()?", as_typed(value))
        return {common_spelling(word[1]) for word in words if not word[2]}
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return {name for part in parts for name in _names_in(part)}


def _parse(text: str) -> Table:
    try:
        return tomllib.loads(text.replace("\xa0", " "))  # as pasted from a web page
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().split("\n")[-1]
        hint = "Formulas and names go in straight quotes, and numbers have decimal points."
        if "\\" in line:
            hint = "Write / in a path, and not \\."
        elif not line.partition("=")[0].isascii():
            hint = "A key with Greek or other such letters goes in straight quotes too."
        raise InputError(f"This is not valid TOML: {error}, in {line!r:.80}. {hint}") from None


def check_keys(table: Table, known: Collection[str], prefix: str = "") -> None:
    for key in table:
        if key in known:
            continue
        hint = suggestion(key.lower(), known)
        if prefix and key in _KEYS:  # a key that is typed below a table falls into it
            hint = " It belongs at the top of the file, above the first [table]."
        elif homes := [name for name, keys in _HOMES.items() if not prefix and key in keys]:
            hint = f" It belongs under [{homes[0]}]."
        raise InputError(
            f"The key {prefix + key!r} is unknown.{hint} The keys here are {', '.join(known)}."
        )


def _own_names(table: Table) -> list[str]:
    return [name for name in table if name not in _KEYS or name in _ALSO_NAMES]


def _check_layout(keys: Table) -> None:
    check_keys(keys, _KEYS)
    for key in ("equation", "scheme", "solver"):
        given = keys.get(key, "")
        texts = given if key == "equation" and isinstance(given, list) else [given]
        if not all(isinstance(text, str) for text in texts):
            raise InputError(f"{key} must be text in quotes, not {given!r:.60}.")
    for key in ("parameters", *_HOMES):
        if not isinstance(table := keys.get(key, {}), dict):
            raise InputError(f"{key} must be a table: write [{key}], and its keys below that.")
        if key == "derive" or (key == "parameters" or not table.keys() <= set(_own_names(table))):
            check_keys(table, _HOMES.get(key) or _own_names(table), f"{key}.")
    one_of("solver", keys.get("solver", "march"), SOLVER_OPTIONS)
    if "equation" in keys and "scheme" in keys:
        raise InputError("Give equation, for your own, or scheme, for a built-in one, not both.")
    if keys.get("group", False) is not False:
        _check_group(keys)
    elif "derive" in keys:
        raise InputError('[derive] has no use without a [group], or group = "auto" to find one.')


def _check_group(keys: Table) -> None:
    group = keys["group"]
    if isinstance(group, dict):
        # Any other key names a variable, unless it seems to be misspelt or misplaced.
        variables = [name for name in _own_names(group) if not suggestion(name, GROUP_OPTIONS)]
        check_keys(group, [*variables, *GROUP_OPTIONS], "group.")
    elif not isinstance(group, str):
        raise InputError('group must be a table, [group], a name such as "liouville", or "auto".')
    if "equation" not in keys:
        raise InputError(
            "A scheme for [group] is derived from a PDE: give one in place of scheme, as in "
            'equation = "u*u_xy - u_x*u_y = u^3".'
        )
