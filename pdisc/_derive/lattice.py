"""Cross-sections that take the mesh to the unit lattice, as far as the group can.

On the section the mesh is then as even as can be, which is where a centred scheme does best. The
frame depends smoothly on a smooth mesh and solution, so the scheme keeps its order. And as long as
it is fixed by the mesh alone, it never divides by the solution.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.calculus import size, symbols_in
from pdisc._formula.building import rebuilt
from pdisc._formula.names import read_jet
from pdisc._formula.orders import Orders, shifted
from pdisc._formula.symbolic import substitute
from pdisc.theory._charts.conjugated import ConjugatedChart
from pdisc.theory._charts.nodes import MeshChart
from pdisc.theory._frames.automatic import guide_frame
from pdisc.theory._frames.elimination import Elimination
from pdisc.theory._frames.frame import Candidate, ChartFrame
from pdisc.theory._frames.region import region
from pdisc.theory._frames.sections import depends_on_free

from .centered import discrete_derivatives


def is_long(chart: MeshChart) -> bool:
    """Tell a group whose formulas, with centred differences, have thousands of parts."""
    return isinstance(chart, ConjugatedChart) and chart.mesh.dimension > 2


def lattice_frame(chart: MeshChart, naive: Sequence[Expr], *, unit_steps: bool) -> ChartFrame:
    """Return a frame that has fixed the mesh, and fixes values of the solution as it grows."""
    stencil, far = _stencil(chart, naive)
    candidates = functools.partial(_candidates, chart, stencil, far, unit_steps)
    frame = ChartFrame(Elimination(chart), [], candidates)
    frame.grow()
    return frame


def _stencil(chart: MeshChart, naive: Sequence[Expr]) -> tuple[list[Symbol], list[Expr]]:
    """Return the coordinates that a section may fix, and the values that it must fix with the mesh.

    For a Lie group these are the scheme's own coordinates. But a quotient for h'(t) reads h at
    further times, where only a variable that holds h itself can fix it: x in X = x + h(t), or a
    phase. So that variable's nodes at those times are added.
    """
    mesh, definition = chart.mesh, chart.definition
    own = set(symbols_in(*naive, *chart.coordinates(0)))
    read, far = own | set(symbols_in(*map(chart.image, own))), []

    def depth(name: str) -> int:
        return definition.depth(definition.formulas[name])

    for name in sorted(definition.variables, key=depth, reverse=True):
        jets = map(definition.jets.get, symbols_in(definition.formulas[name]))
        if any(jet and jet.at and not any(jet.orders) for jet in jets):
            line = [mesh.value(name, at) for at in _line(chart, name, read)]
            read |= set(symbols_in(*line, *map(chart.transform, line)))
            far += line if name in mesh.dependent and not own.issuperset(line) else []

    def urgency(symbol: Symbol) -> tuple[int, int, int, bool, str]:
        """Put first the variables that move most simply, and then the lowest differences.

        A second difference is moved also by what the first ones fix, but only on an uneven mesh.
        """
        name, is_step = chart.variable_of(symbol), chart.is_step(symbol)
        order = max(chart.order(symbol), 2 * is_step)
        return depth(name), len(mesh.axes[name]), order, is_step, symbol.name

    return sorted(filter(chart.is_coordinate, read), key=urgency), far


def _line(chart: MeshChart, name: str, read: set[Symbol]) -> list[Orders]:
    """Go out along each axis for as long as a variable's image brings a parameter that is read."""
    found = [base := chart.mesh.base]
    for axis, direction in itertools.product(range(len(base)), (1, -1)):
        seen = set(chart.parameters_in(chart.image_at(name, base)))
        for k in itertools.count(direction, direction):
            new = set(chart.parameters_in(chart.image_at(name, shifted(base, axis, k)))) - seen
            if not new & read:
                break
            found.append(shifted(base, axis, k))
            seen |= new
    return found


def complete(frame: ChartFrame, naive: Sequence[Expr]) -> None:
    """Grow a frame until it fixes the image of each node, or has tried all that it may fix.

    A scheme can be invariant sooner, but its formulas are shorter if no parameter is left in them.
    """
    chart, nodes = frame.chart, symbols_in(*naive)
    for _ in range(max(map(chart.order, nodes)) + 2):
        if any(depends_on_free(frame.elimination, chart.image(s)) for s in nodes):
            frame.grow()


def _candidates(
    chart: MeshChart, stencil: list[Symbol], far: list[Expr], unit_steps: bool, stage: int
) -> list[Candidate]:
    """First the mesh, then the derivatives that can vanish, and last those that cannot."""
    definition = chart.definition
    # Where X holds u, as under a rotation of a graph, the slope must be fixed before the mesh.
    mixed = [
        name
        for name in definition.independent
        if {s.name for s in symbols_in(definition.formulas[name])} & set(definition.dependent)
    ]
    if stage == 0:
        names = [name for name in definition.independent if name not in mixed]
        origin, evenness, units = _mesh_candidates(chart, stencil, names)
        # By conjugation, all that remains of the group where T[n] = n is its kernel.
        indices = chart.conjugation.variables if isinstance(chart, ConjugatedChart) else ()
        times = [s for s in stencil if chart.variable_of(s) in indices]
        first = [Candidate(chart.to_user(s), s, (int(chart.is_step(s)),)) for s in times]
        values = [Candidate(chart.to_user(value), value, (0, 1)) for value in far]
        return first + origin + evenness + values + (units if unit_steps else [])
    order, highest = stage - 1, max(map(chart.order, stencil))
    origin, evenness, units = _mesh_candidates(chart, stencil, mixed)
    if order <= highest:
        found = _derivative_candidates(chart, stencil, order)
        found = [c for c in found if c.values == (0,) or not order]
        if not order:
            return origin + found
        return evenness + found if order == 2 else found
    if order == highest + 1:
        later = [c for k in range(1, order) for c in _derivative_candidates(chart, stencil, k)]
        return (units if unit_steps else []) + [c for c in later if c.values != (0,)]
    return []


def _mesh_candidates(
    chart: MeshChart, stencil: list[Symbol], names: Sequence[str]
) -> tuple[list[Candidate], list[Candidate], list[Candidate]]:
    """Return what puts the base node at 0, what makes the mesh even, and what makes a step 1."""
    mesh, origin, evenness, units = chart.mesh, [], [], []

    def fixing(expr: Expr, value: int) -> Candidate:
        return Candidate(chart.to_user(expr), expr, (value,))

    for symbol in (s for s in stencil if chart.variable_of(s) in names):
        name = chart.variable_of(symbol)
        base = mesh.value(name, mesh.base)
        step = mesh.value(name, shifted(mesh.base, mesh.own_axis(name))) - base
        if symbol == base:
            origin.append(fixing(symbol, 0))
        elif symbol == step:
            units.append(fixing(symbol, 1))
        else:
            evenness.append(fixing(symbol - step if chart.is_step(symbol) else symbol, 0))
    # With a step in space as the unit, the scaling of time is a whole power, and brings no root.
    units.sort(key=lambda unit: mesh.independent.index(chart.variable_of(unit.expr)))
    return origin, evenness, units


def _derivative_candidates(chart: MeshChart, stencil: list[Symbol], order: int) -> list[Candidate]:
    """Follow the frame on jets. Differences on the fewest nodes are the easiest to solve."""
    definition, found = chart.definition, []
    derivative = discrete_derivatives(chart, lambda _, order: {-(order // 2)})
    for fixed in guide_frame(chart).fixed_at(order):
        if jet := read_jet(fixed.lhs.name, definition.dependent, definition.independent):
            expr = derivative(*jet)
            if set(symbols_in(expr)) <= set(stencil):
                found.append(Candidate(chart.to_user(expr), expr, (int(fixed.rhs),)))
    return found


def on_section(frame: ChartFrame, naive: Sequence[Expr], dropped: Sequence[Symbol]) -> list[Expr]:
    """Put the frame's image of each node into the scheme, and keep the scheme's shape.

    Differences stay differences, which is quick to evaluate and loses few digits. Parameters that
    the frame leaves free are the identity's, and the `dropped` coordinates are zero.
    """
    chart, elimination = frame.chart, frame.elimination
    zeros = dict.fromkeys(dropped, sympy.S.Zero)
    landed = {
        s: substitute(chart.at_identity(substitute(chart.image(s), elimination.values)), zeros)
        for s in symbols_in(*naive)
    }
    tidy = region(elimination, *landed.values()).algebra.tidy
    values = {
        symbol: symbols_in(*(s for s in chart.coordinates(0) if chart.variable_of(s) == name))[0]
        for symbol in symbols_in(*naive, *elimination.values.values())
        if (name := chart.variable_of(symbol)) in chart.definition.dependent
    }  # each with the value of its variable at the base node
    rises = {symbol: Symbol(f"<rise {symbol}>") for symbol in values if symbol != values[symbol]}

    def image(symbol: Symbol) -> Expr:
        moved = tidy(landed[symbol])
        if _is_linear(moved, values):
            return moved
        # Products of values, multiplied out, would cancel: write them in rises from the base.
        in_rises = tidy(substitute(moved, {s: values[s] + rise for s, rise in rises.items()}))
        if set(symbols_in(in_rises)) & set(values):
            return moved
        return substitute(in_rises, {rise: s - values[s] for s, rise in rises.items()})

    @functools.cache
    def replaced(expr: Expr) -> Expr:
        if not expr.args:
            return image(expr) if expr.is_Symbol and chart.is_coordinate(expr) else expr
        new = rebuilt(expr.func, list(map(replaced, expr.args)))
        is_difference = expr.is_Add and all(t.as_coeff_Mul()[1] in values for t in expr.args)
        if is_difference and _is_linear(new, values):
            return min(new, _gathered(tidy(new), values), key=size)
        return new

    return list(map(replaced, naive))


def _is_linear(expr: Expr, values: dict[Symbol, Symbol]) -> bool:
    holders = [part for part in expr.args if set(symbols_in(part)) & set(values)]
    if not holders:
        return True
    simple = expr.is_Add or (expr.is_Mul and len(holders) == 1)
    return simple and all(_is_linear(part, values) for part in holders)


def _gathered(expr: Expr, values: dict[Symbol, Symbol]) -> Expr:
    """Write a*u[1] - a*u[0] as a*(u[1] - u[0])."""
    if expr.is_Mul:
        return sympy.Mul(*(_gathered(factor, values) for factor in expr.args))
    groups: dict[Expr, list[Expr]] = {}
    for term in sympy.Add.make_args(expr):
        own, others = sympy.sift(
            sympy.Mul.make_args(term), lambda f: f.is_Number or f in values, binary=True
        )
        groups.setdefault(sympy.Mul(*others), []).append(sympy.Mul(*own))
    return sympy.Add(*(weight * sympy.Add(*terms) for weight, terms in groups.items()))
