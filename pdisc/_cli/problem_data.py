"""The mesh and the data of a problem file, as a solver's arguments."""

import math
import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from pdisc._files import read_edge
from pdisc._formula.numeric import CompiledFormula
from pdisc._formula.spelling import match_names
from pdisc._problem.edges import EDGE_NAMES, Boundary, Edges
from pdisc._problem.mesh import checked_nodes
from pdisc._runtime.arrays import Floats, whole_number
from pdisc._runtime.errors import InputError
from pdisc._runtime.machine import require_memory

from .problem_file import ProblemFile, Table, Value, about, check_keys, is_file

_RANGE = ("start", "stop", "nodes")
# As shares of a step: how far two nodes may always be apart, and how far for want of digits.
_SAME_NODE, _MOST_ROUNDING = 1e-3, 0.1


class ProblemData:
    """Reads the data first and the mesh last, since a file of data brings its own nodes."""

    def __init__(self, file: ProblemFile, variables: Sequence[str]) -> None:
        mesh = match_names(file.keys.get("mesh", {}), variables)
        if "initial" not in file.keys and mesh.keys() - variables and mesh.keys() <= {"x", "y"}:
            variables = ("x", "y")  # on a rectangle, these may stand for any two
        check_keys(mesh, variables, "mesh.")
        self.file, self.variables = file, tuple(variables)
        self.sources: dict[str, dict[str, Floats]] = {
            axis: {f"mesh.{axis}": self._nodes(f"mesh.{axis}", mesh[axis])} if axis in mesh else {}
            for axis in variables
        }

    def formula(self, key: str, given: Value) -> CompiledFormula:
        file = self.file
        text = given if isinstance(given, str) else repr(file.number(key, given))
        with about(key):
            return CompiledFormula(
                text, self.variables, file.numbers, allow_complex=file.is_in_time
            )

    def mesh(self) -> list[Floats]:
        """The nodes from [mesh], or else from a file of data. All that give them must agree."""
        for axis, sources in self.sources.items():
            if not sources:
                raise InputError(
                    f"mesh.{axis} is missing: under [mesh], write, for example, "
                    f"{axis} = {{ start = 0, stop = 1, nodes = 101 }}."
                )
            first, *others = sources.items()
            for other in others:
                _require_same_nodes(*first, *other)
        return [next(iter(sources.values())) for sources in self.sources.values()]

    def boundary(self) -> Boundary:
        """The data of a problem on a rectangle."""
        keys = self.file.keys
        if ("boundary" in keys) == ("edges" in keys):
            raise InputError(
                'Give the data once: as one formula, boundary = "...", or in a table [edges].'
            )
        if "edges" in keys:
            tables = keys["edges"]
            nested = all(isinstance(t, dict) and not is_file(t) for t in tables.values())
            if tables and nested and not tables.keys() & EDGE_NAMES:
                return {name: self._edges(f"edges.{name}", t) for name, t in tables.items()}
            return self._edges("edges", tables)
        given = keys["boundary"]
        if isinstance(given, dict) and not given.keys() & EDGE_NAMES:
            return {name: self.formula(f"boundary.{name}", value) for name, value in given.items()}
        if isinstance(given, dict | list):
            raise InputError(
                "boundary must be a formula or a number. Single edges go under [edges]."
            )
        return self.formula("boundary", given)

    def initial(self) -> Value:
        """The data of an evolution equation. Formulas stay text, which the result can store."""
        given = self.file.keys["initial"]
        entries = given.values() if isinstance(given, dict) else ()
        if len(self.variables) > 2 and any(map(is_file, [given, *entries])):
            raise InputError("A table has one axis. For more, give formulas or nested lists.")
        if isinstance(given, dict) and not is_file(given):
            return {name: self._values(f"initial.{name}", v, 0) for name, v in given.items()}
        return self._values("initial", given, 0)

    def _edges(self, key: str, table: Table) -> Edges:
        check_keys(table, EDGE_NAMES, f"{key}.")
        edges = {}
        for name, given in table.items():
            axis, end = int(name in ("left", "right")), -(name in ("top", "right"))
            edges[name] = self._values(f"{key}.{name}", given, axis)
            if isinstance(given, str):
                edges[name] = partial(self._along, self.formula(f"{key}.{name}", given), axis, end)
        return Edges(**edges)

    def _along(self, u: CompiledFormula, axis: int, end: int, nodes: Floats) -> Floats:
        level = next(iter(self.sources[self.variables[1 - axis]].values()))[end]
        return u(level, nodes) if axis else u(nodes, level)

    def _values(self, key: str, given: Value, axis: int) -> Value:
        if isinstance(given, str) and re.search(r"\.(csv|tsv|txt|dat|npy)$", given, re.IGNORECASE):
            raise InputError(f'For a file, write {key.split(".")[-1]} = {{ file = "{given}" }}.')
        if not isinstance(given, dict):
            return given
        check_keys(given, ("file", "columns"), f"{key}.")
        nodes, values = read_edge(self.file.path_in(key, given), columns=given.get("columns"))
        self.sources[self.variables[axis]][f"the file of {key}"] = nodes
        return values

    def _nodes(self, key: str, given: Value) -> Floats:
        number = self.file.number
        if isinstance(given, list):
            return checked_nodes(key, [number(f"{key}[{i}]", node) for i, node in enumerate(given)])
        if isinstance(given, dict):
            check_keys(given, _RANGE, f"{key}.")
        if not isinstance(given, dict) or len(given) < len(_RANGE):
            raise InputError(f"{key} must be a list of nodes, or a table of start, stop and nodes.")
        count = whole_number(f"{key}.nodes", given["nodes"], 2)
        require_memory(count, 4, f"Lower {key}.nodes.")
        start, stop = (number(f"{key}.{name}", given[name]) for name in ("start", "stop"))
        return checked_nodes(key, np.linspace(start, stop, count))


def _rounding(nodes: Floats) -> float:
    """The unit of the last digit that the largest node would have in a table of these."""
    sample, largest = nodes[:: 1 + len(nodes) // 1000].tolist(), np.abs(nodes).max()
    digits = next(d for d in range(1, 18) if all(float(f"{x:.{d}g}") == x for x in sample))
    return 10.0 ** (math.floor(math.log10(largest)) - digits + 1)


def evened(nodes: Floats) -> Floats:
    """Evenly spaced nodes, if these are such but for the rounding of their last digits."""
    even = np.linspace(nodes[0], nodes[-1], len(nodes))
    allowed = min(1.01 * _rounding(nodes), _MOST_ROUNDING * abs(even[1] - even[0]))
    return even if np.abs(nodes - even).max() <= allowed else nodes


def _require_same_nodes(name: str, nodes: Floats, other_name: str, other: Floats) -> None:
    mend = "pdisc does not interpolate: make them agree, or take the nodes from one file alone."
    if len(nodes) != len(other):
        raise InputError(
            f"{name} has {len(nodes)} nodes, but {other_name} has {len(other)}. {mend}"
        )
    steps = np.abs(np.diff(nodes))
    nearest = np.minimum(np.append(steps, math.inf), np.append(math.inf, steps))
    rounding = max(_rounding(nodes), _rounding(other))
    allowed = np.clip(rounding, _SAME_NODE * nearest, _MOST_ROUNDING * nearest)
    if (apart := np.abs(nodes - other) > allowed).any():
        i = int(np.argmax(apart))
        raise InputError(
            f"Node {i} is {nodes[i]} in {name}, but {other[i]} in {other_name}. {mend}"
        )
