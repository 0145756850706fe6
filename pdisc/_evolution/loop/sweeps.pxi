"""Runs compiled lines over the mesh, on one thread or several."""

cdef extern from "kernels.h" nogil:
    ctypedef struct line_t:
        Py_ssize_t count
        const double **inputs
        double **outputs
        const double *constants
    ctypedef void (*line_fn)(const line_t *) noexcept

cdef extern from "threads.h" nogil:
    """
    static inline int take_ticket(ptrdiff_t *taken, ptrdiff_t ticket)
    {
        return __atomic_compare_exchange_n(taken, &ticket, ticket + 1, 0, __ATOMIC_ACQ_REL,
                                           __ATOMIC_ACQUIRE);
    }
    static inline void hand_in(ptrdiff_t *done) { __atomic_fetch_add(done, 1, __ATOMIC_RELEASE); }
    """
    bint take_ticket(ptrdiff_t *taken, ptrdiff_t ticket)
    void hand_in(ptrdiff_t *done)
    ptrdiff_t shared_read(const ptrdiff_t *counter)
    void shared_write(ptrdiff_t *counter, ptrdiff_t value)
    bint wait_for(const ptrdiff_t *progress, ptrdiff_t goal, const ptrdiff_t *cancelled)

cdef enum:
    BLOCK = 1024  # nodes; a sum is taken block by block, so that threads do not change it
    PADDING = 48  # beyond each end of a row: ghost values, and the lanes past the last node
    LEVELS = 12

cdef enum Reduction:  # what becomes of a line's outputs
    STORED
    SUMMED
    LARGEST

cdef struct Routine:
    line_fn function
    Py_ssize_t input_count, output_count
    Py_ssize_t *reads  # for each input: which source, and how far from the node in it


cdef double total(const double *row, Py_ssize_t count) noexcept nogil:
    cdef double[16] parts  # independent sums, which the C compiler can put in vectors
    cdef double result = 0
    cdef Py_ssize_t block, i
    memset(parts, 0, sizeof(parts))
    for block in range(count // 16):
        for i in range(16):
            parts[i] += row[16 * block + i]
    for i in range(count - count % 16, count):
        result += row[i]
    for i in range(16):
        result += parts[i]
    return result


cdef Py_ssize_t largest(const double *row, Py_ssize_t count, Py_ssize_t step) noexcept nogil:
    """The place of the largest entry, or of the first NaN."""
    cdef Py_ssize_t i, best = 0
    cdef double most = -INFINITY
    for i in range(count):
        if not row[i * step] <= most:
            best, most = i, row[i * step]
            if isnan(most):
                break
    return best


@cython.no_gc_clear
cdef class Sweeper:
    """A level holds one row for each unknown. A line reads `sources` and writes `targets`."""

    cdef Py_ssize_t count, unknowns, pitch, workers, widest, most_inputs
    cdef Routine[KINDS] routines
    cdef double *constants
    cdef double *levels[LEVELS]
    cdef const double *sources[LEAKS + 1]
    cdef double *targets[2]
    cdef double *results  # of the last sum, maximum or scalar line
    cdef Py_ssize_t *places  # the nodes of the maxima
    cdef double *partial_results
    cdef Py_ssize_t *partial_places
    cdef double *scratch
    cdef void **pointers
    cdef list allocated
    cdef list owners  # of the code and the constants

    # The sweep in hand, and the tickets for its parts, which are numbered on through all sweeps.
    cdef Routine *routine
    cdef Reduction reduction
    cdef Py_ssize_t margin
    cdef ptrdiff_t issued, taken, done, dismissed

    def __init__(self, double[::1] constants, Py_ssize_t count, Py_ssize_t unknowns,
                 Py_ssize_t fixed_rows, Py_ssize_t workers):
        cdef Py_ssize_t k
        self.allocated, self.owners, self.constants = [], [constants], &constants[0]
        self.count, self.unknowns, self.workers = count, unknowns, workers
        # An odd number of cache lines, so that rows do not compete for the same ones.
        self.pitch = (count + 2 * PADDING + 15) // 16 * 16 + 8
        cdef double *rows = <double *>self.allocate((LEVELS * unknowns + fixed_rows) * self.pitch)
        for k in range(LEVELS):
            self.levels[k] = rows + (fixed_rows + k * unknowns) * self.pitch + PADDING
        self.sources[<int>FIXED] = rows + PADDING

    def set_fixed(self, const double[:, ::1] rows):
        """The rows of the source FIXED, with equally many ghost values at each end."""
        cdef Py_ssize_t k, ghosts = (rows.shape[1] - self.count) // 2
        for k in range(rows.shape[0]):
            memcpy(<double *>self.sources[<int>FIXED] + k * self.pitch - ghosts, &rows[k, 0],
                   rows.shape[1] * sizeof(double))

    def load(self, routines):
        """Add lines: for each kind its code, what its inputs read, and its number of outputs."""
        cdef Py_ssize_t k, source, row, offset, blocks = self.count // BLOCK + 2
        cdef bint from_right
        cdef Routine *routine
        self.owners.append(routines)
        for kind, (code, reads, outputs) in routines.items():
            routine = &self.routines[<Py_ssize_t>kind]
            routine.function = <line_fn><size_t>code.address
            routine.input_count, routine.output_count = len(reads), outputs
            routine.reads = <Py_ssize_t *>self.allocate(2 * len(reads))
            for k, (source, row, offset, from_right) in enumerate(reads):
                routine.reads[2 * k] = source
                routine.reads[2 * k + 1] = row * self.pitch + offset + from_right * self.count
            self.widest = max(self.widest, routine.output_count)
            self.most_inputs = max(self.most_inputs, routine.input_count)
        self.results = <double *>self.allocate(self.widest)
        self.places = <Py_ssize_t *>self.allocate(self.widest)
        self.partial_results = <double *>self.allocate(blocks * self.widest)
        self.partial_places = <Py_ssize_t *>self.allocate(blocks * self.widest)
        self.scratch = <double *>self.allocate(self.workers * self.widest * (BLOCK + PADDING))
        self.pointers = <void **>self.allocate(self.workers * (self.most_inputs + self.widest + 8))

    cdef void *allocate(self, Py_ssize_t entries) except NULL:
        """Zeros of eight bytes each, from a cache line on. Pages cost nothing until used."""
        cdef size_t address = <size_t>calloc(entries + 8, 8)
        if not address:
            raise MemoryError
        self.allocated.append(address)
        return <void *>((address + 63) // 64 * 64)

    def __dealloc__(self):
        for address in self.allocated or ():
            free(<void *><size_t>address)

    cdef double *call(self, Routine *routine, Py_ssize_t first, Py_ssize_t count, bint to_targets,
                      Py_ssize_t part) noexcept nogil:
        """One call of a line. Its outputs go to the targets, or to the rows that are returned."""
        cdef double *rows = self.scratch + part * self.widest * (BLOCK + PADDING)
        cdef line_t line
        cdef Py_ssize_t k
        line.count, line.constants = count, self.constants
        line.inputs = <const double **>self.pointers + part * (self.most_inputs + self.widest + 8)
        cdef const double **inputs = <const double **>line.inputs
        cdef double **outputs = <double **>inputs + self.most_inputs
        line.outputs = outputs
        for k in range(routine.input_count):
            inputs[k] = self.sources[routine.reads[2 * k]] + routine.reads[2 * k + 1] + first
        for k in range(routine.output_count):
            if not to_targets:
                outputs[k] = rows + k * (BLOCK + PADDING)
            elif k < self.unknowns:
                outputs[k] = self.targets[0] + k * self.pitch + first
            else:
                outputs[k] = self.targets[1] + (k - self.unknowns) * self.pitch + first
        routine.function(&line)
        return rows

    cdef void scalars(self, Kind kind) noexcept nogil:
        cdef double *rows = self.call(&self.routines[<int>kind], 0, 1, False, 0)
        cdef Py_ssize_t k
        for k in range(self.routines[<int>kind].output_count):
            self.results[k] = rows[k * (BLOCK + PADDING)]

    cdef void sweep(self, Kind kind, Reduction reduction, Py_ssize_t margin=0) noexcept nogil:
        """Run a line on all nodes, and on `margin` ghosts at each end."""
        cdef Py_ssize_t k, block, blocks = (self.count + BLOCK - 1) // BLOCK
        cdef ptrdiff_t never = 0
        self.routine, self.reduction, self.margin = &self.routines[<int>kind], reduction, margin
        if self.workers == 1:
            self.do_part(0)
        else:
            shared_write(&self.issued, self.issued + self.workers)
            self.take_parts()
            wait_for(&self.done, self.issued, &never)
        for k in range(self.routine.output_count if reduction != STORED else 0):
            if reduction == SUMMED:
                self.results[k] = 0
                for block in range(blocks):
                    self.results[k] += self.partial_results[block * self.widest + k]
            else:
                block = largest(self.partial_results + k, blocks, self.widest)
                self.results[k] = self.partial_results[block * self.widest + k]
                self.places[k] = self.partial_places[block * self.widest + k]

    cdef void do_part(self, Py_ssize_t part) noexcept nogil:
        cdef Py_ssize_t nodes = self.count + 2 * self.margin, blocks = (nodes + BLOCK - 1) // BLOCK
        cdef Py_ssize_t start = 0, end = blocks, block, k, count, place
        cdef double *row
        if self.workers > 1:
            start, end = blocks * part // self.workers, blocks * (part + 1) // self.workers
        if self.reduction == STORED:
            count = min(end * BLOCK, nodes) - start * BLOCK
            self.call(self.routine, start * BLOCK - self.margin, count, True, part)
            return
        for block in range(start, end):
            count = min(<Py_ssize_t>BLOCK, nodes - block * BLOCK)
            row = self.call(self.routine, block * BLOCK, count, False, part)
            for k in range(block * self.widest, block * self.widest + self.routine.output_count):
                if self.reduction == SUMMED:
                    self.partial_results[k] = total(row, count)
                else:
                    place = largest(row, count, 1)
                    self.partial_results[k] = row[place]
                    self.partial_places[k] = block * BLOCK + place
                row += BLOCK + PADDING

    cdef void take_parts(self) noexcept nogil:
        """Whoever is awake takes the next part, so a thread without a core holds up nobody."""
        cdef ptrdiff_t ticket = shared_read(&self.taken)
        while ticket < shared_read(&self.issued):
            if take_ticket(&self.taken, ticket):
                self.do_part(ticket % self.workers)
                hand_in(&self.done)
            ticket = shared_read(&self.taken)

    def assist(self):
        """Help with each sweep, from another thread, until `dismiss` is called."""
        with nogil:
            while wait_for(&self.issued, shared_read(&self.taken) + 1, &self.dismissed):
                self.take_parts()

    def dismiss(self):
        shared_write(&self.dismissed, 1)
