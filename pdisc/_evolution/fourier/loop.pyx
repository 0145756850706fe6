# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Runs the sweeps of a step again and again, on one thread or several. `calls.py` describes them.

A sweep makes the same calls for each block of the mesh. Threads share out the blocks, which are
the same for any number of threads, and so is the result.
"""

cimport cython
from libc.math cimport INFINITY, isfinite, sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free

cdef extern from "kernels.h" nogil:
    ctypedef struct line_t:
        Py_ssize_t count
        const double **inputs
        double **outputs
        const double *constants
    ctypedef void (*line_fn)(const line_t *) noexcept

cdef extern from "spectra.h" nogil:
    ctypedef struct term_t:
        int kind
        const double *table
        const double *spectrum
    void add_terms(double *target, const term_t *terms, ptrdiff_t count, ptrdiff_t modes)
    double weighted_squares(const double *z, const double *weights, ptrdiff_t modes)
    void join_slabs(void *pairing, double *slabs, double *paired)
    void part_slabs(void *pairing, double *paired, double *slabs)

cdef extern from "threads.h" nogil:
    """
    #define claim(taken, ticket) __sync_bool_compare_and_swap(taken, ticket, (ticket) + 1)
    #define count_one(done) __atomic_fetch_add(done, 1, __ATOMIC_RELEASE)
    """
    bint claim(ptrdiff_t *taken, ptrdiff_t ticket)
    void count_one(ptrdiff_t *done)
    ptrdiff_t shared_read(const ptrdiff_t *counter)
    void shared_write(ptrdiff_t *counter, ptrdiff_t value)
    bint wait_for(const ptrdiff_t *progress, ptrdiff_t goal, const ptrdiff_t *cancelled)

ctypedef void (*execute_fn)(void *plan, double *source, double *target) noexcept nogil

JOIN_SLABS, PART_SLABS = <size_t>join_slabs, <size_t>part_slabs

cpdef enum Action:
    ADD
    SQUARES
    LINE
    PLANNED  # a function in C of a plan, a source and a target
    PYTHON

cpdef enum Measure:  # mean squares over a step, for each row
    SIZE
    VARIANCE
    CHANGE
    ERROR
    MEASURES

cdef double ROUNDING = 4e-15  # of a step's estimated error, beside the largest row


cdef struct Operand:
    char *start
    Py_ssize_t worker_stride, block_stride
    int kind

cdef struct Call:
    Action action
    Py_ssize_t length, source_count, target_count
    Operand *operands  # the sources, and then the targets
    void *function
    void *plan

cdef struct Sweep:
    Py_ssize_t first_call, last_call, blocks
    double fraction


cdef inline double *address(Operand *of, Py_ssize_t worker, Py_ssize_t block) noexcept nogil:
    return <double *>(of.start + worker * of.worker_stride + block * of.block_stride)


@cython.final
cdef class Program:
    """`constants` are those of the lines, the first of which is the time."""

    cdef list written  # the calls as they were given, which keep their arrays alive
    cdef Operand *operands
    cdef Call *calls
    cdef Sweep *sweeps
    cdef term_t *rooms  # where each worker gathers the arguments of a call
    cdef Py_ssize_t sweep_count, room
    cdef double[::1] constants
    cdef object failure
    # Tickets are counted on through all sweeps, so that a late thread cannot take an old one.
    cdef Sweep *current
    cdef ptrdiff_t first_ticket, issued, taken, done, dismissed, never
    cdef public double error, counted_error  # of the last step, and of the last that was counted

    def __cinit__(self, sweeps, double[::1] constants, Py_ssize_t workers):
        cdef Py_ssize_t made = 0, used = 0, number
        self.written = [call for sweep in sweeps for call in sweep.calls]
        sizes = [len(call.sources) + len(call.targets) for call in self.written]
        self.constants, self.sweep_count, self.room = constants, len(sweeps), max(sizes + [0]) + 8
        self.operands = <Operand *>calloc(sum(sizes) + 1, sizeof(Operand))
        self.calls = <Call *>calloc(len(sizes) + 1, sizeof(Call))
        self.sweeps = <Sweep *>calloc(len(sweeps) + 1, sizeof(Sweep))
        self.rooms = <term_t *>calloc(workers * self.room, sizeof(term_t))
        if not (self.operands and self.calls and self.sweeps and self.rooms):
            raise MemoryError
        for number, sweep in enumerate(sweeps):
            self.sweeps[number] = Sweep(made, made + len(sweep.calls), sweep.blocks, sweep.fraction)
            made += len(sweep.calls)
        for number, call in enumerate(self.written):
            self.calls[number] = Call(
                call.action, call.length, len(call.sources), len(call.targets),
                self.operands + used, <void *><size_t>call.address, <void *><size_t>call.plan,
            )
            for place, array in enumerate(list(call.sources) + list(call.targets)):
                self.operands[used] = Operand(
                    <char *><size_t>array.ctypes.data,
                    array.strides[0] if array.shape[0] > 1 else 0,
                    array.strides[1] if array.shape[1] > 1 else 0,
                    call.kinds[place // 2] if place < 2 * len(call.kinds) else 0,
                )
                used += 1

    def __dealloc__(self):
        free(self.operands)
        free(self.calls)
        free(self.sweeps)
        free(self.rooms)

    cdef void make(self, Py_ssize_t number, Py_ssize_t worker, Py_ssize_t block) noexcept nogil:
        cdef Call *call = self.calls + number
        cdef Operand *operands = call.operands
        cdef term_t *terms = self.rooms + worker * self.room
        cdef double **rows = <double **>terms
        cdef double *source = address(operands, worker, block)
        cdef double *target = address(operands + call.source_count, worker, block)
        cdef line_t line
        cdef Py_ssize_t k
        if call.action == ADD:
            for k in range(call.source_count // 2):
                terms[k].kind = operands[2 * k].kind
                terms[k].table = address(operands + 2 * k, worker, block)
                terms[k].spectrum = address(operands + 2 * k + 1, worker, block)
            add_terms(target, terms, call.source_count // 2, call.length)
        elif call.action == SQUARES:
            target[0] = weighted_squares(source, address(operands + 1, worker, block), call.length)
        elif call.action == LINE:
            for k in range(call.source_count + call.target_count):
                rows[k] = address(operands + k, worker, block)
            line.count, line.constants = call.length, &self.constants[0]
            line.inputs, line.outputs = <const double **>rows, rows + call.source_count
            (<line_fn>call.function)(&line)
        elif call.action == PLANNED:
            (<execute_fn>call.function)(call.plan, source, target)
        else:
            self.make_in_python(number, worker, block)

    cdef void make_in_python(self, Py_ssize_t number, Py_ssize_t worker,
                             Py_ssize_t block) noexcept with gil:
        try:
            call = self.written[number]
            source, target = call.sources[0], call.targets[0]
            call.function(
                source[worker % len(source), block % source.shape[1]],
                target[worker % len(target), block % target.shape[1]],
            )
        except BaseException as error:  # Ctrl-C too; `run` raises it
            self.failure = error

    cdef void take_blocks(self, Py_ssize_t worker) noexcept nogil:
        cdef ptrdiff_t ticket = shared_read(&self.taken)
        cdef Py_ssize_t number
        while ticket < shared_read(&self.issued):
            if claim(&self.taken, ticket):
                for number in range(self.current.first_call, self.current.last_call):
                    self.make(number, worker, ticket - self.first_ticket)
                count_one(&self.done)
            ticket = shared_read(&self.taken)

    cdef void sweep(self, Sweep *sweep) noexcept nogil:
        cdef Py_ssize_t number
        if sweep.blocks == 1:
            for number in range(sweep.first_call, sweep.last_call):
                self.make(number, 0, 0)
            return
        self.current, self.first_ticket = sweep, self.issued
        shared_write(&self.issued, self.issued + sweep.blocks)
        self.take_blocks(0)
        wait_for(&self.done, self.issued, &self.never)

    def assist(self, Py_ssize_t worker):
        """Help with each sweep, from another thread, while help is wanted."""
        with nogil:
            while wait_for(&self.issued, shared_read(&self.taken) + 1, &self.dismissed):
                self.take_blocks(worker)

    def want_help(self, bint wanted):
        shared_write(&self.dismissed, not wanted)

    def run(self, double origin, double step, double goal, Py_ssize_t first, Py_ssize_t last,
            const double[:, :, ::1] measures, double least, double most):
        """Take the steps with these numbers, counted from `origin`. Return the next one's number.

        Stop after a step whose error is below `least`, and at one whose error is not below `most`,
        which is not counted. `measures[quantity]` has the sums of all its rows and blocks.
        """
        cdef Py_ssize_t k
        cdef double time
        with nogil:
            while first < last and self.failure is None:
                for k in range(self.sweep_count):
                    time = origin + (first + self.sweeps[k].fraction) * step
                    self.constants[0] = min(time, goal) if step > 0 else max(time, goal)
                    self.sweep(self.sweeps + k)
                self.error = relative_error(measures)
                if not self.error < most:
                    break
                first, self.counted_error = first + 1, self.error
                if self.error < least:
                    break
        if self.failure is not None:
            failure, self.failure = self.failure, None
            raise failure
        return first


cdef double total(const double[:, :, ::1] measures, Py_ssize_t quantity,
                  Py_ssize_t measure) noexcept nogil:
    cdef double result = 0
    cdef Py_ssize_t k
    for k in range(measures.shape[2]):
        result += measures[quantity, measure, k]
    return result


cdef double relative_error(const double[:, :, ::1] measures) noexcept nogil:
    """Beside the standard deviation, or for an even state its change. No observer changes those."""
    cdef double largest = 0, worst = 0, size, error, scale
    cdef Py_ssize_t quantity
    for quantity in range(measures.shape[0]):
        size = total(measures, quantity, SIZE)
        if not isfinite(size + total(measures, quantity, ERROR)):
            return INFINITY
        largest = max(largest, size)
    for quantity in range(measures.shape[0]):
        error = sqrt(total(measures, quantity, ERROR))
        if error > ROUNDING * sqrt(largest):
            scale = max(total(measures, quantity, VARIANCE), total(measures, quantity, CHANGE))
            worst = max(worst, error / max(sqrt(scale), error))
    return worst
