"""The formulas of a pencil as tables over the modes of a mesh, and the linear part in blocks."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdisc._formula.orders import Orders

from ..coupling import block_numbers
from .calls import ONE, Array, Table
from .mesh import Mesh
from .products import computed
from .symbolic.pencil import Formulas, Pencil, Polynomial, Zeros
from .symbolic.split import NotForFourier

Matrix: TypeAlias = dict[tuple[int, int], Table]

_ROUNDING = 1e-12  # of a sum, beside its terms


class Block(NamedTuple):
    """Rows that the linear part couples. With a matrix of one entry, each is multiplied by that."""

    rows: list[int]
    matrix: Array  # [i, j, block, mode]

    def eigenvalues(self, modes: Array | slice = slice(None)) -> Array:
        """[mode, eigenvalue] at some of the modes, which are counted through all blocks."""
        chosen = self.matrix.reshape(*self.matrix.shape[:2], -1)[:, :, modes].transpose(2, 0, 1)
        return chosen[:, 0] if len(self.matrix) == 1 else np.linalg.eigvals(chosen)


class _NullModes(NamedTuple):
    formulas: Formulas
    where: Array  # a mask over (line, mode)
    point: list[Any]


class Operators:
    """The matrices of `Formulas`. Column `size + k` is that of product k."""

    def __init__(self, pencil: Pencil, mesh: Mesh, parameters: Mapping[str, float]) -> None:
        self.pencil, self.mesh, self.split, self.size = pencil, mesh, pencil.split, pencil.size
        self._generic = pencil.formulas()
        constants = computed(pencil.constants, parameters)
        if not np.isfinite(constants).all():
            raise NotForFourier(
                "With these parameters, a coefficient of the equation is not finite."
            )
        self._point = [0, *(mesh.multiplier(*which) for which in pencil.derivatives), *constants]
        self._null = self._null_modes(pencil)
        self._tables: dict[tuple[Any, ...], Table | None] = {}
        self.projection, self.rates, self.values, self.conditions = map(
            self._matrix, ("projection", "rates", "values", "conditions")
        )
        self._tables.clear()
        self._derivatives: dict[Orders, Table] = {}

    def _null_modes(self, pencil: Pencil) -> list[_NullModes]:
        """Modes are of one class if the same wave numbers and the same entries vanish there."""
        null = self.mesh.used & _vanishes(self._generic.pivot, self._point)
        if not null.any():
            return []
        point, count = _at(self._point, null), int(null.sum())
        marks = [waves == 0 for waves in _at(self.mesh.waves, null)]
        marks += [np.broadcast_to(_vanishes(entry, point), count) for entry in pencil.entries]
        kinds, kind_of = np.unique(marks, axis=1, return_inverse=True)
        classes, axes = [], len(self.mesh.counts)
        for number, kind in enumerate(kinds.T):
            vanishing = (pencil.entries[k] for k in np.flatnonzero(kind[axes:]))
            zeros = Zeros(frozenset(np.flatnonzero(kind[:axes]).tolist()), frozenset(vanishing))
            where = np.zeros_like(null)
            where[null] = kind_of.ravel() == number
            classes.append(_NullModes(pencil.formulas(zeros), where, _at(self._point, where)))
            if _vanishes(classes[-1].formulas.pivot, classes[-1].point).any():
                raise NotForFourier(
                    "For some wave on this period the linear terms cancel, so that the equations "
                    "do not determine the solution. Change the period, or a parameter."
                )
        return classes

    def _matrix(self, name: str) -> Matrix:
        parts = [getattr(f, name) for f in (self._generic, *(null.formulas for null in self._null))]
        matrix = {}
        for place in sorted(set().union(*parts)):
            key = tuple(part.get(place) for part in parts)
            if key not in self._tables:
                with np.errstate(divide="ignore", invalid="ignore"):
                    values = np.where(self.mesh.used, _quotient(key[0], self._point), 0j)
                for entry, null in zip(key[1:], self._null, strict=True):
                    values[null.where] = _quotient(entry, null.point)
                self._tables[key] = (
                    Table.of(values.reshape(self.mesh.shape)) if values.any() else None
                )
            if table := self._tables[key]:
                matrix[place] = table
        return matrix

    def has_free_mean(self, row: int) -> bool:
        return any(null.where[0, 0] and row in null.formulas.free for null in self._null)

    def derivative(self, row: int, orders: Orders) -> dict[int, Table]:
        """A derivative of a row, from y and the products."""
        multiplier = self.mesh.derivative(orders)
        tables = {}
        if row in self.split.evolving:
            own = Table.of(multiplier) if any(orders) else ONE
            tables[row] = self._derivatives.setdefault(orders, own)
        for (i, column), table in self.values.items():
            if i == row and (values := table.times(multiplier)).any():
                tables[column] = Table.of(values)
        return tables

    def blocks(self, slopes: Mapping[tuple[int, Any], float]) -> list[Block]:
        """The matrix of y', with slopes[product, jet] * jet moved into it from each product."""
        matrix: dict[tuple[int, int], Any] = defaultdict(int)
        sizes: dict[int, Any] = defaultdict(int)  # of the terms in each row
        for (i, j), table in self.rates.items():
            if j < self.size:
                matrix[i, j], sizes[i] = table.times(1.0), sizes[i] + np.abs(table.values)
        for (product, jet), slope in slopes.items():
            row, orders = self.split.jets[jet]
            of_y = self.projection if row in self.split.evolving else self.values
            multiplier = slope * self.mesh.derivative(orders)
            for i in self.split.evolving:
                for j in self.split.evolving:
                    if (outer := self.rates.get((i, self.size + product))) and (row, j) in of_y:
                        term = outer.times(of_y[row, j].times(multiplier))
                        matrix[i, j], sizes[i] = matrix[i, j] + term, sizes[i] + np.abs(term)
        links = np.zeros((self.size, self.size), bool)
        for place in (*matrix, *self.projection):
            links[place] = place in self.projection or matrix[place].any()
        labels = block_numbers(links)
        coupled = defaultdict(list)
        for row in self.split.evolving:
            coupled[labels[row]].append(row)
        return [
            self._block(rows, matrix, _ROUNDING * sum(sizes[i] for i in rows))
            for rows in coupled.values()
        ]

    def _block(self, rows: list[int], matrix: Mapping[tuple[int, int], Any], slack: Any) -> Block:
        """A multiple of the projection acts on y as a number, as for Navier-Stokes."""
        zero = np.zeros(self.mesh.shape)

        def projection(i: int, j: int) -> Any:
            return self.projection[i, j].times(1.0) if (i, j) in self.projection else zero

        rank = np.rint(sum(projection(i, i).real for i in rows))
        number = sum((matrix[i, i] for i in rows), zero) / np.maximum(rank, 1)
        places = [(i, j) for i in rows for j in rows]
        if all((np.abs(matrix[at] - number * projection(*at)) <= slack).all() for at in places):
            entries = number[None, None]
        else:
            entries = np.array([[matrix[i, j] + zero for j in rows] for i in rows])
        return Block(rows, entries if entries.imag.any() else entries.real.copy())


def applied(matrix: Matrix, row: int, vectors: Mapping[int, Array]) -> Any:
    return sum(table.times(vectors[j]) for (i, j), table in matrix.items() if i == row)


def _at(point: Sequence[Any], where: Array) -> list[Any]:
    return [np.broadcast_to(v, where.shape)[where] if np.ndim(v) else v for v in point]


def _monomials(polynomial: Polynomial, point: Sequence[Any]) -> list[Any]:
    return [
        float(number) * math.prod(v**power for v, power in zip(point, powers, strict=True) if power)
        for powers, number in polynomial.items()
    ]


def _vanishes(polynomial: Polynomial, point: Sequence[Any]) -> Any:
    terms = _monomials(polynomial, point)
    return np.abs(sum(terms)) <= _ROUNDING * sum(map(np.abs, terms))


def _quotient(entry: Any, point: Sequence[Any]) -> Any:
    if entry is None:
        return 0.0
    return np.divide(sum(_monomials(entry.numer, point)), sum(_monomials(entry.denom, point)))
