"""The difference equations of a `Derivation`, as graphs in the nodes of two time levels."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import sympy
from sympy import Expr, Indexed

from pdisc._derive.derivation import Derivation
from pdisc._formula.printing import text
from pdisc._formula.symbolic import names, node, nodes, substitute
from pdisc._jit.graph import Value, Varies, given, gradients, in_order
from pdisc._jit.line import line_constant
from pdisc._jit.lowering import Lowering
from pdisc._runtime.errors import InputError

from ..equation import System
from ..generators import is_zero


class Site(NamedTuple):
    """A node of a row: an unknown, then an axis, then the time. The old level is 0."""

    row: int
    offsets: tuple[int, ...]
    level: int


class Graphs:
    """Formulas in nodes ``name[offset, ..., level]``, and the inputs that stand for those."""

    def __init__(self, exprs: Iterable[Expr], rows: list[str]) -> None:
        exprs = list(exprs)
        self.parameters = sorted({s.name for expr in exprs for s in names(expr)})
        sites = {
            n: Site(rows.index(n.base.name), tuple(map(int, n.indices[:-1])), int(n.indices[-1]))
            for expr in exprs
            for n in nodes(expr)
        }
        self.inputs = {s: given("node", k, Varies.U) for k, s in enumerate(sorted(sites.values()))}
        constants = {sympy.Symbol(name): line_constant(k) for k, name in enumerate(self.parameters)}
        lower = Lowering(constants | {n: self.inputs[site] for n, site in sites.items()})
        self.results = list(map(lower, exprs))
        self.steps = in_order(self.results, {*self.inputs.values(), *constants.values()})
        self.levels = range(
            min([0, *(site.level for site in self.inputs)]),
            max([1, *(site.level for site in self.inputs)]) + 1,
        )


class TwoLevels:
    """The unknowns stand on the levels 0 and 1.

    The times and the mesh may stand on further ones, for the differences of the group's functions.
    A mesh equation that a sliding even mesh does not meet is a law of motion, and makes x one more
    unknown.
    """

    def __init__(self, derivation: Derivation, system: System) -> None:
        self.unknowns, self.space = system.unknowns, [axis.name for axis in system.space]
        self.t, self.indices = system.t.name, derivation.action.group.independent
        self.rows = [*self.unknowns, *self.space, self.t]
        exprs = list(map(self._on_two_levels, derivation.equations))
        mesh = [self._from_first_level(eq.lhs - eq.rhs) for eq in derivation.action.mesh]
        self.is_fixed = any(self._holds(e, sliding=False) and not self._holds(e) for e in mesh)
        self.is_fixed |= all(
            len(n.indices) == 1
            for e in derivation.equations
            for n in nodes(e)
            if n.base.name in self.space
        )
        laws = [e for e in mesh if not self._holds(e, sliding=not self.is_fixed)]
        if laws and (self.is_fixed or len([e for e in mesh if not is_zero(e)]) > 1):
            raise InputError(
                f"evolve cannot meet the mesh equations {text(derivation.action.mesh)}. It needs "
                "flat time levels, and nodes that are evenly spaced or else have one law of motion."
            )
        self.follows_law, self.graphs = bool(laws), Graphs(exprs + laws, self.rows)
        self.count = len(self.graphs.results)  # of the equations, and of the rows that they give
        sites = {value: site for site, value in self.graphs.inputs.items() if site.row < self.count}
        self.slopes: Mapping[tuple[int, Site], Value] = {
            (equation, sites[value]): slope
            for equation, slopes in enumerate(gradients(self.graphs.results, sites))
            for value, slope in slopes.items()
        }
        self.width = max(abs(offset) for site in self.graphs.inputs for offset in site.offsets)

    def _offsets(self, n: Indexed) -> dict[str, int]:
        """A node with one index moves along its own axis, and a group's function along time."""
        own = n.base.name if n.base.name in self.indices else self.t
        axes = self.indices if len(n.indices) == len(self.indices) else [own]
        return dict(zip(axes, map(int, n.indices), strict=True))

    def renumbered(self, expr: Expr, old_level: int = 0) -> Expr:
        """With the indices of space and then the level. All nodes of a level have one time."""
        new = {}
        for n in nodes(expr):
            offsets = self._offsets(n)
            in_space = (offsets.get(axis, 0) * (n.base.name != self.t) for axis in self.space)
            new[n] = node(n.base.name, *in_space, offsets.get(self.t, old_level) - old_level)
        return substitute(expr, new)

    def _from_first_level(self, expr: Expr) -> Expr:
        levels = [
            offsets[self.t] for offsets in map(self._offsets, nodes(expr)) if self.t in offsets
        ]
        return self.renumbered(expr, min(levels, default=0))

    def _on_two_levels(self, expr: Expr) -> Expr:
        """A constraint within one level is put on the new one."""
        levels = [self._offsets(n)[self.t] for n in nodes(expr) if n.base.name in self.unknowns]
        if max(levels) - min(levels) > 1:
            raise InputError(
                f"The derivation spans {max(levels) - min(levels) + 1} time levels, but evolve "
                "runs schemes on two. Derive with order=2, or give such a scheme as naive=."
            )
        return self.renumbered(expr, max(levels) - 1)

    def _holds(self, expr: Expr, sliding: bool = True) -> bool:
        """Whether this holds on an even mesh that slides along its first axis, or is at rest."""
        places: dict[Expr, Expr] = {}
        for k, axis in enumerate(self.space):
            spacing, shift = sympy.Dummy(), sympy.Dummy() if sliding and not k else 0
            own = (n for n in nodes(expr) if n.base.name == axis)
            places |= {n: n.indices[k] * spacing + n.indices[-1] * shift for n in own}
        return is_zero(substitute(expr, places))


two_levels = lru_cache(maxsize=16)(TwoLevels)
