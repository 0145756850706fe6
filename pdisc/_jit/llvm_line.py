"""A line function in machine code, by llvmlite."""

import operator
import threading
from collections.abc import Callable, Iterable
from functools import lru_cache

from llvmlite import binding, ir

from pdisc._formula.functions import FUNCTIONS as TABLE
from pdisc._runtime.forking import fork_safe

from .elementary import FUNCTIONS
from .graph import Value, Varies, in_order
from .line import MOST_ITERATIONS, Line, Loop
from .vectors import DOUBLE, INDEX, WORD, Lanes, Vector, count_up

_OPERATIONS: dict[str, Callable[..., Vector]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs")},
    "div": operator.truediv,
    "sqrt": lambda x: x.lanes.intrinsic("sqrt", x),
    "sign": lambda x: x.lanes.where(x > 0, 1, x.lanes.where(x < 0, -1, x)),
    # The sum brings back a NaN that the comparison would drop.
    "min": lambda a, b: a.lanes.where(a < b, a, a.lanes.where(b <= a, b, a + b)),
    "max": lambda a, b: a.lanes.where(a > b, a, a.lanes.where(a <= b, b, a + b)),
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": lambda left, right: left.lanes.compare("==", left, right),
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "where": lambda condition, yes, no: condition.lanes.where(condition, yes, no),
}
_ROW = DOUBLE.as_pointer()
LINE_T = ir.LiteralStructType([INDEX, _ROW.as_pointer(), _ROW.as_pointer(), _ROW])
WIDTHS = {
    "baseline": 4,
    "avx2": 8,
    "avx512": 16,
}  # two registers hide latency, and more of them spill
_MOST_INLINED = 12  # elementary functions; more copies only slow the compiler down
# Beyond these, LLVM's time grows far faster than the line, whose values spill in any case.
_MANY_OUTPUTS, _MANY_STEPS = 40, 6000
_compiler_lock = fork_safe(threading.RLock())


class MachineCode:
    """The function `name` of a module, compiled. The code lives as long as this object."""

    holds_gil = False

    def __init__(self, module: ir.Module, name: str, instruction_set: str, effort: int = 2) -> None:
        with _compiler_lock:
            binding.check_jit_execution()  # raises OSError, where calling the code would crash
            module.triple = binding.get_process_triple()
            parsed = binding.parse_assembly(str(module))
            parsed.verify()
            self.engine = binding.create_mcjit_compiler(parsed, _machine(instruction_set, effort))
            self.engine.finalize_object()
            self.address: int = self.engine.get_function_address(name)

    def check(self) -> None:
        """Machine code has nothing to raise."""


@lru_cache(maxsize=256)
def can_compile(line: Line) -> bool:
    """Whether C has each function that is needed. For Bessel's, say, it has not."""
    needed = {step.op for step in in_order(line.results)} - _OPERATIONS.keys()
    return all(TABLE[op].in_c for op in needed if op in TABLE)


@lru_cache(maxsize=256)
def compiled(line: Line, instruction_set: str) -> MachineCode:
    width, effort = WIDTHS[instruction_set], 2
    if len(line.outputs) > _MANY_OUTPUTS:
        width, effort = max(4, width // 2), int(len(in_order(line.results)) < _MANY_STEPS)
    return MachineCode(module_of(line, width), "line", instruction_set, effort)


def _machine(instruction_set: str, effort: int) -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    if instruction_set == "baseline":
        return target.create_target_machine(opt=effort, jit=True)
    features = binding.get_host_cpu_features().flatten()
    return target.create_target_machine(binding.get_host_cpu_name(), features, opt=effort, jit=True)


class LineFunction:
    """A function ``void line(const line_t *)`` that is being written, with that one's fields."""

    def __init__(self) -> None:
        self.module, signature = ir.Module(), ir.FunctionType(ir.VoidType(), [LINE_T.as_pointer()])
        function = ir.Function(self.module, signature, "line")
        function.attributes.add("nounwind")
        self.builder = builder = ir.IRBuilder(function.append_basic_block())
        self.count, self.inputs, self.outputs, self.constants = (
            builder.load(builder.gep(function.args[0], [WORD(0), WORD(place)]))
            for place in range(4)
        )

    def entry(self, table: ir.Value, place: int) -> ir.Value:
        return self.builder.load(self.builder.gep(table, [INDEX(place)]))


def module_of(line: Line, width: int) -> ir.Module:
    function = LineFunction()
    builder, count, entry = function.builder, function.count, function.entry
    steps = in_order(line.results)
    inlining = sum(step.op in FUNCTIONS for step in steps) <= _MOST_INLINED
    lanes = Lanes(builder, width, inlining=inlining, fusing=line.fusing)
    given = [(step, *step.label) for step in steps if step.op == "given"]
    rows = {step: entry(function.inputs, place) for step, kind, place in given if kind == "inputs"}
    results = [entry(function.outputs, place) for place in range(len(line.outputs))]
    spread = {
        step: Vector(lanes, lanes.spread(entry(function.constants, place)))
        for step, kind, place in given
        if kind == "constants"
    }

    emit(lanes, (step for step in steps if step.varies == Varies.NEVER), spread)

    def one_vector(first: ir.Value) -> None:
        values = {step: lanes.load(builder.gep(row, [first])) for step, row in rows.items()}
        values |= spread
        if line.loop:
            _iterate(lanes, line.loop, values, builder.sub(count, first))
        for vector, row in zip(emit(lanes, line.outputs, values), results, strict=True):
            lanes.store(vector, builder.gep(row, [first]))

    count_up(builder, INDEX(0), count, width, one_vector)
    builder.ret_void()
    return function.module


def emit(lanes: Lanes, results: Iterable[Value], values: dict[Value, Vector]) -> list[Vector]:
    """Write the code for some results, given the `values` that are known, and add to those."""
    results = list(results)
    for step in in_order(results, values):
        operands = [values[arg] for arg in step.args]
        if step.op == "number":
            values[step] = lanes.of(step.label)
        elif step.op in _OPERATIONS:
            values[step] = _OPERATIONS[step.op](*operands)
        elif step.op in FUNCTIONS:
            values[step] = lanes.call(step.op, FUNCTIONS[step.op], *operands)
        else:
            values[step] = lanes.library(
                TABLE[step.op].in_c if step.op in TABLE else step.op, *operands
            )
    return [values[result] for result in results]


def _iterate(lanes: Lanes, loop: Loop, values: dict[Value, Vector], remaining: ir.Value) -> None:
    """Run the loop, and leave its last state in `values`."""
    builder = lanes.builder
    emit(lanes, (s for s in in_order(loop.following) if not s.varies & Varies.ITERATION), values)
    initial = emit(lanes, loop.initial, values)
    places = lanes.integers([INDEX(lane) for lane in range(lanes.width)])
    wanted = Vector(lanes, builder.icmp_signed("<", places, lanes.spread(remaining)))
    before = builder.block
    inside, after = builder.append_basic_block(), builder.append_basic_block()
    builder.branch(inside)

    builder.position_at_end(inside)
    counter = builder.phi(INDEX)
    state = {variable: Vector(lanes, builder.phi(lanes.doubles)) for variable in loop.state}
    following = emit(lanes, loop.following, values | state)
    for variable, first, later in zip(state.values(), initial, following, strict=True):
        variable.ir.add_incoming(first.ir, before)
        variable.ir.add_incoming(later.ir, builder.block)
    counted = builder.add(counter, INDEX(1))
    counter.add_incoming(INDEX(0), before)
    counter.add_incoming(counted, builder.block)
    patient = builder.icmp_signed("<", counted, INDEX(MOST_ITERATIONS))
    builder.cbranch(builder.and_(patient, lanes.any((following[0] > 0) & wanted)), inside, after)

    builder.position_at_end(after)
    values.update(zip(loop.state, following, strict=True))
