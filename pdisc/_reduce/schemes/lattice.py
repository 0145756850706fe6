"""The nodes of a mesh on which some shifts of the lattice act as flows.

Each index is a number of shifts away from a representative node. What the representatives hold is
left to solve for, as sequences in the indices that the shifts keep.
"""

from __future__ import annotations

import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import sympy
from sympy import Expr, Symbol

from pdisc._formula.printing import text
from pdisc._formula.symbolic import names, nodes, substitute
from pdisc._reduce.similarity import fresh_name, placeholder
from pdisc._runtime.errors import InputError
from pdisc.theory._charts.mesh import Mesh
from pdisc.theory._lie.field.tidying import composed
from pdisc.theory._lie.flows import TIME
from pdisc.theory._lie.printing import Components

Index = tuple[Expr, ...]


def label(leaf: Expr) -> str:
    """Return the name of a node, or of a symbol."""
    return str(leaf.base if leaf.is_Indexed else leaf)


def read_shifts(shifts: Any, count: int, dimension: int) -> list[tuple[int, ...]]:
    example = [tuple(int(axis == k) for axis in range(dimension)) for k in range(count)]
    try:
        found = [(s,) if isinstance(s, numbers.Integral) else tuple(s) for s in shifts]
    except TypeError:
        found = []
    is_whole = all(isinstance(k, numbers.Integral) for shift in found for k in shift)
    if len(found) != count or not is_whole or any(len(shift) != dimension for shift in found):
        raise InputError(
            f"A scheme needs a shift of its {dimension} index(es) for each generator, as in "
            f"shifts={example}, not {shifts!r}."
        )
    return [tuple(map(int, shift)) for shift in found]


class Indices:
    """The `old` indices, in terms of the `counts` of the shifts and the indices that are `kept`."""

    def __init__(self, shifts: Sequence[tuple[int, ...]], taken: Collection[str]) -> None:
        self.shifts, dimension = shifts, len(shifts[0])
        wishes = ("lmn" if dimension <= 3 else "n" * dimension)[-dimension:]
        self.old: Index = ()
        for wish in wishes:
            self.old += (Symbol(fresh_name([wish], [*taken, *map(str, self.old)])),)
        self.basis, self.slots = _completed(shifts)
        self._inverse = self.basis.inv()
        forms = list(self._inverse * sympy.Matrix(self.old))
        self.counts = [Symbol(f"<count {k}>") for k in range(len(shifts))]
        self.kept: dict[Symbol, Expr] = {}  # each with its formula in the old ones
        for form in (form for slot, form in enumerate(forms) if slot not in self.slots):
            used = [*taken, *map(str, [*self.old, *self.kept])]
            self.kept[form if form.is_Symbol else Symbol(fresh_name(["j", "l"], used))] = form

    def renamed(self, chosen: Mapping[str, Expr]) -> dict[str, Expr]:
        """Take the names and signs of kept indices from a user's variables, and return the rest."""
        rest = {name: expr for name, expr in chosen.items() if names(expr).isdisjoint(self.old)}
        for name in chosen.keys() - rest.keys():
            forms, form = list(self.kept.values()), chosen[name]
            if form not in forms and -form not in forms:
                raise InputError(
                    f"{name} = {text(form)} in variables must be one of {text(forms)}."
                )
            place = forms.index(form if form in forms else -form)
            slot = [k for k in range(len(self.old)) if k not in self.slots][place]
            self.basis[:, slot] *= 1 if form in forms else -1
            self._inverse, pairs = self.basis.inv(), list(self.kept.items())
            self.kept = dict([*pairs[:place], (Symbol(name), form), *pairs[place + 1 :]])
        return rest

    @property
    def anywhere(self) -> Index:
        """The index of a node, in the counts and the kept indices."""
        return self.together(self.counts, list(self.kept))

    @property
    def representative(self) -> Index:
        return self.together([0] * len(self.counts), list(self.kept))

    def apart(self, index: Index) -> tuple[Index, Index]:
        """Return the counts of the shifts in an index, and its kept indices."""
        values = list(self._inverse * sympy.Matrix(index))
        kept = [value for slot, value in enumerate(values) if slot not in self.slots]
        return tuple(values[slot] for slot in self.slots), tuple(kept)

    def together(self, counts: Sequence[Expr | int], kept: Sequence[Expr]) -> Index:
        rest, by_slot = iter(kept), dict(zip(self.slots, counts, strict=True))
        values = [by_slot[k] if k in by_slot else next(rest) for k in range(len(self.old))]
        return tuple(self.basis * sympy.Matrix(values))


def _completed(shifts: Sequence[tuple[int, ...]]) -> tuple[sympy.Matrix, list[int]]:
    """Return a basis of the lattice, by Euclid's algorithm, and the shifts' columns in it."""
    basis, slots = sympy.eye(len(shifts[0])), list[int]()
    for shift in shifts:
        while True:
            weights = basis.inv() * sympy.Matrix(shift)
            held = [k for k in reversed(range(len(shift))) if weights[k] and k not in slots]
            held.sort(key=lambda k: abs(weights[k]))
            if held and abs(weights[held[0]]) == 1:
                break
            if len(held) < 2:
                raise InputError(
                    f"The shifts {list(shifts)} depend on each other, or skip nodes, as (2, 0) "
                    "does. Use the shortest shifts, and divide the generators to match."
                )
            basis[:, held[0]] += weights[held[1]] // weights[held[0]] * basis[:, held[1]]
        basis[:, held[0]] = sympy.Matrix(shift)
        slots.append(held[0])
    return basis, slots


class Nodes:
    """The value of each variable at each index.

    `sequences` names what each variable is at the representatives. For an unknown that may instead
    be the value of one of the `invariants`, which `ansatz` takes back to the unknown. Some
    sequences have `known` formulas.
    """

    def __init__(
        self, mesh: Mesh, indices: Indices, flows: Sequence[Components], taken: Collection[str]
    ) -> None:
        self.mesh, self.indices, self.flows, self.taken = mesh, indices, flows, taken
        self.variables = list(map(Symbol, mesh.axes))
        self.sequences: dict[str, str] = {}
        self.invariants: dict[str, Expr] = {}
        self.ansatz: dict[str, Expr] = {}
        self.known: dict[str, Expr] = {}
        self.given: Collection[str] = ()  # the variables whose nodes are to stay as they are

    @property
    def unknowns(self) -> list[str]:
        return [self.sequences[name] for name in self.mesh.dependent]

    def representatives(self) -> dict[Symbol, Expr]:
        """Return the independent variables at a representative node."""
        return {Symbol(x): self.at(x, self.indices.representative) for x in self.mesh.independent}

    def node(self, name: str, index: Index) -> Expr:
        return sympy.IndexedBase(name)[tuple(index[axis] for axis in self.mesh.axes[name])]

    def through_origin(self, count: Symbol) -> dict[str, Expr]:
        """Return the free sequences of a mesh whose representatives are so many shifts from 0."""
        start, values = self.indices.representative, self.representatives()
        free = [x for x in self.flows[0] if nodes(values.get(x, x)) == {values.get(x)}]
        values |= {**dict.fromkeys(free, sympy.S.Zero), TIME: count}
        images = {x: composed(self.in_formula(self.flows[0][x], start), values) for x in free}
        return {self.sequences[x.name]: image for x, image in images.items()}

    def sequence(self, name: str, kept: Index) -> Expr:
        if name in self.known:
            return self._formula(name, dict(zip(self.indices.kept, kept, strict=True)))
        # A variable of the mesh may be the same along some axes.
        axes = next(self.mesh.axes[x] for x, own in self.sequences.items() if own == name)
        steps = [
            self.indices.basis[:, k]
            for k in range(self.mesh.dimension)
            if k not in self.indices.slots
        ]
        held = tuple(j for j, step in zip(kept, steps, strict=True) if any(step[k] for k in axes))
        return sympy.IndexedBase(name)[held] if held else Symbol(name)

    def _formula(self, name: str, place: Mapping[Expr, Expr]) -> Expr:
        """Return a known sequence at some place, with those that it holds written out."""
        expr = self.known[name]
        inner = {
            e: self._formula(str(e.base), {}) for e in nodes(expr) if str(e.base) in self.known
        }
        return substitute(expr, inner).xreplace(place)

    def origin(self, name: str) -> Symbol:
        return Symbol(fresh_name([f"{name}0", f"{name}00"], self.taken))

    def at(self, name: str, index: Index) -> Expr:
        if name in self.given:
            return self.node(name, index)
        counts, kept = self.indices.apart(index)
        if name in self.ansatz:
            values = {x: self.at(x.name, index) for x in map(Symbol, self.mesh.independent)}
            values |= {placeholder(F): self.sequence(F, kept) for F in self.sequences.values()}
            return composed(self.in_formula(self.ansatz[name], index), values)
        if (value := self._on_own_axis(name, index)) is not None:
            return value
        value = Symbol(name)
        for flow, count in zip(self.flows, counts, strict=True):
            value = composed(value, {v: substitute(x, {TIME: count}) for v, x in flow.items()})
        value = self.in_formula(value, index)  # the nodes in a difference quotient do not move
        start = self.indices.together([0] * len(counts), kept)
        values = {}
        for v in names(value).intersection(self.variables):
            own = self._on_own_axis(v.name, start)
            values[v] = self.sequence(self.sequences[v.name], kept) if own is None else own
        return composed(value, values)

    def _on_own_axis(self, name: str, index: Index) -> Expr | None:
        """A variable with one index is free if no shift changes that, and else follows a flow."""
        if name in self.mesh.dependent or len(axes := self.mesh.axes[name]) > 1:
            return None
        variable, (axis,) = Symbol(name), axes
        for shift, flow in zip(self.indices.shifts, self.flows, strict=True):
            image = flow.get(variable, variable)
            if names(image).intersection(self.variables) - {variable}:
                return None
            if shift[axis]:
                time = index[axis] / shift[axis]
                return composed(image, {variable: self.origin(name), TIME: time})
        if any(variable in flow for flow in self.flows):
            return None
        if name in self.known:
            return self._formula(name, {self.indices.old[axis]: index[axis]})
        return self.node(name, index)

    def in_formula(self, expr: Expr, base: Index) -> Expr:
        """Put the values for the nodes of a formula, whose base node has some index."""
        values = {}
        for leaf in nodes(expr):
            if site := self.mesh.site(leaf):
                # The site of t[1,0] is that of t[0,0], but here this has yet to be shown.
                offsets = leaf.indices if leaf.rank == len(base) else site[1]
                values[leaf] = self.at(site[0], tuple(map(sum, zip(base, offsets, strict=True))))
        return composed(expr, values)
