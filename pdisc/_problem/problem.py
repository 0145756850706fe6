"""A checked problem: all that is needed to run it again."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from pdisc._runtime.arrays import Floats, Indices

from .discretization import Discretization
from .mesh import CORNERS, Corner, kept_nodes

Solver: TypeAlias = Literal["march", "closed_form", "relax", "solve_bvp"]
Options: TypeAlias = dict[str, str | int | float]
Nodes: TypeAlias = tuple[Indices, Indices]  # some rows and some columns of a mesh


@dataclass(eq=False)
class Problem:
    """The whole mesh, the values on the edges that were read, and the solver's arguments.

    Edges and results have the axes of the batch, then for a system one for the unknowns, and then
    those of the mesh. Nothing in a problem changes once it is made.
    """

    solver: Solver
    x: Floats
    y: Floats
    edges: dict[str, Floats]
    scheme: Discretization
    corner: Corner = CORNERS["bottom-left"]
    every: tuple[int, int] = (1, 1)
    # The other arguments that bear on the result: on_breakdown, sweeps, tol.
    options: Options = field(default_factory=dict)
    # Arrays that bear on it: the user's `initial`, and what a judge noted of callable edges.
    arrays: dict[str, Floats] = field(default_factory=dict)
    # In place of `every`, a trial march may keep any nodes, among them the first and the last.
    chosen_nodes: Nodes | None = None

    def __post_init__(self) -> None:
        rows, cols = len(self.x), len(self.y)
        self.node_count = rows * cols
        self.kept: Nodes = self.chosen_nodes or (
            kept_nodes(rows, self.every[0]),
            kept_nodes(cols, self.every[1]),
        )

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.edges[self.corner.x_edge].shape[: -1 if len(self.scheme.unknowns) == 1 else -2]

    @property
    def kept_shape(self) -> tuple[int, ...]:
        rows, cols = self.kept
        return (*self.edges[self.corner.x_edge].shape[:-1], len(rows), len(cols))

    def kept_coordinates(self) -> tuple[Floats, Floats]:
        if self.every == (1, 1) and not self.chosen_nodes:
            return self.x.copy(), self.y.copy()
        return self.x[self.kept[0]], self.y[self.kept[1]]

    def is_whole(self, first_bad: Indices) -> bool:
        """Whether no member of a march has a bad node. A list is quicker here than NumPy."""
        return first_bad.tolist().count(self.node_count) == len(first_bad)

    def corner_edges(self) -> tuple[Floats, Floats]:
        """The two edges at the corner, with the axes (problem, unknown, node)."""
        unknowns = len(self.scheme.unknowns)
        return (
            self.edges[self.corner.x_edge].reshape(-1, unknowns, len(self.x)),
            self.edges[self.corner.y_edge].reshape(-1, unknowns, len(self.y)),
        )

    def by_problem(self, u: Floats) -> Floats:
        """Values on a mesh, with the axes (problem, unknown, row, column)."""
        return np.asarray(u).reshape(-1, len(self.scheme.unknowns), *u.shape[-2:])

    def unmet_condition(self, u: Floats, *, has_broken_down: bool = False) -> str | None:
        """A sentence, if the scheme does not hold for these kept values."""
        if not self.scheme.has_conditions:
            return None
        mesh, values = self.kept_coordinates(), self.by_problem(u)
        return self.scheme.unmet_condition(mesh, values, has_broken_down=has_broken_down)

    def marching_edges(self) -> tuple[Floats, Floats]:
        """The `corner_edges`, running away from the corner."""
        x_edge, y_edge = self.corner_edges()
        if self.corner.number == 0:
            return x_edge, y_edge
        return x_edge[..., :: self.corner.along_x], y_edge[..., :: self.corner.along_y]

    def marching_nodes(self) -> tuple[Floats, Floats]:
        if self.corner.number == 0:
            return self.x, self.y
        return self.x[:: self.corner.along_x], self.y[:: self.corner.along_y]

    def marching_kept(self) -> Nodes:
        """The kept nodes, counted from the corner."""
        rows, cols = self.kept
        return (
            rows if self.corner.along_x > 0 else rows[-1] - rows[::-1],
            cols if self.corner.along_y > 0 else cols[-1] - cols[::-1],
        )

    def in_marching_order(self, u: Floats) -> Floats:
        if self.corner.number == 0:
            return u
        return u[..., :: self.corner.along_x, :: self.corner.along_y]
