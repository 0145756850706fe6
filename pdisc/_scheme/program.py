"""A solved equation, split into what a line function computes and what it is handed."""

from dataclasses import dataclass

from pdisc._jit.graph import CONDITIONS, NAN, Value, Varies, in_order
from pdisc._jit.line import Line, line_constant, line_input

from .solving import Solved
from .stencil import known_values

_TERM_KINDS = {Varies.NEVER: "constants", Varies.X: "x_terms", Varies.Y: "y_terms"}

# Operations whose result is not finite if one of these operands is not.
_SPREADS = {
    **dict.fromkeys(("add", "sub", "mul"), (0, 1)),
    **dict.fromkeys(("div", "neg", "abs", "sqrt", "log", "sin", "cos", "sinh", "cosh"), (0,)),
}
# Roughly, in nanoseconds to a cell, once compiled. Other functions are calls to the C library.
_TIMES = {
    **dict.fromkeys(
        ("number", "given", "add", "sub", "mul", "neg", "abs", "where", "sign", "min", "max"), 0.03
    ),
    **dict.fromkeys(CONDITIONS, 0.03),
    **dict.fromkeys(("div", "sqrt"), 0.4),
    **dict.fromkeys(("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"), 1.5),
}


@dataclass(frozen=True, eq=False)
class Program:
    line: Line
    method: str
    terms: dict[str, list[Value]]  # in the mesh and the parameters, for each of _TERM_KINDS
    term_inputs: list[Value]  # what the terms read
    term_steps: list[Value]  # and all else that they need, in order
    cell_time: float


def program_of(solved: Solved) -> Program:
    outputs = (_spreading_breakdown(u, known_values(k)[1:]) for k, u in enumerate(solved.unknowns))
    line, first = Line(tuple(outputs), solved.loop), 3 * len(solved.unknowns)
    in_line = [step for step in in_order(line.results) if not _can_be_handed(step)]
    used = dict.fromkeys([*(arg for step in in_line for arg in step.args), *line.results])
    handed = [value for value in used if _can_be_handed(value) and value.op != "number"]
    terms = {
        kind: [v for v in handed if v.varies == varies] for varies, kind in _TERM_KINDS.items()
    }
    rows = terms["x_terms"] + terms["y_terms"]
    inputs = {value: line_input(first + place, value.varies) for place, value in enumerate(rows)}
    inputs |= {value: line_constant(place) for place, value in enumerate(terms["constants"])}
    for value in used:
        if value.op == "given" and value.label[0] == "cell_terms":
            inputs[value] = line_input(first + len(rows) + value.label[1], value.varies)
    cell_time = 0.1 + sum(_TIMES.get(step.op, 15.0) for step in in_line)
    read = [step for step in in_order(handed) if step.op == "given"]
    return Program(
        line.replaced(inputs), solved.method, terms, read, in_order(handed, set(read)), cell_time
    )


def _can_be_handed(value: Value) -> bool:
    return value.varies in _TERM_KINDS and value.op not in CONDITIONS


def _spreading_breakdown(unknown: Value, neighbours: tuple[Value, ...]) -> Value:
    """The march looks for a breakdown only at a tile's far edges, so it must get there."""
    for neighbour in neighbours:
        reached = {neighbour}
        for step in in_order([unknown]):
            if step.op == "where" and step.args[2] is NAN:
                operands: tuple[int, ...] = (1,)
            else:
                operands = _SPREADS.get(step.op, ())
            if any(step.args[place] in reached for place in operands):
                reached.add(step)
        if unknown not in reached:
            unknown += neighbour - neighbour
    return unknown
