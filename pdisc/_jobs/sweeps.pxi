# The nine-point sweep.

cdef struct corner_t:  # the scheme, solved from one corner
    line_fn line
    const double *x_terms[2]  # of even and of odd cells, counted from the end
    const double *y_terms
    const double *constants
    ptrdiff_t x_strides[2]
    ptrdiff_t x_term_count, y_term_count


cdef enum:
    LINES_PER_STEP = 32
    REACH = 3  # a node's neighbours lie within this many lines of it
    SLOTS = 512  # tasks end in order, so their progress fits in a ring
    SLOT_SIZE = 8  # a cache line


cdef class Sweeps(Job):
    """Gauss-Seidel sweeps of the nine-point average over `u`, with m running fastest.

    Nodes with equal m + 2n are independent and see the same neighbours, old and new, as in that
    order. So each such line is stored contiguously. A task is a few sweeps, which follow each
    other through the cache. `kernels` has one kernel for each corner.

    With `scales`, the steps (h, k) at each node, the invariant scheme runs in its quick form,
    which fails when it leaves the range of doubles. A job fails, too, if it breaks down. A
    `careful` one then stops at the end of that sweep, which `done` counts.
    """

    cdef double[::1] values
    cdef double[:, ::1] cell_terms
    cdef ptrdiff_t[::1] origins  # node (m, n) is at origins[m + 2n] + n
    cdef const double[::1] x_scales, y_scales
    cdef ptrdiff_t x_size, y_size, line_count, sweeps_per_task
    cdef bint quick
    cdef list tables
    cdef corner_t corners[4]
    cdef ptrdiff_t most_inputs
    cdef readonly ptrdiff_t failed
    cdef readonly double change, largest

    def __init__(self, kernels, u, sweeps, scales=None, careful=False):
        cdef ptrdiff_t line, size = 0, term
        self.kernels, self.total, self.quick = kernels, sweeps, scales is not None
        self.x_size, self.y_size = u.shape
        self.line_count = self.x_size + 2 * (self.y_size - 1)
        self.sweeps_per_task = 1 if careful else max(1, min(5, sweeps // 8))
        self.most_workers = 1 if careful else max(
            1, min(SLOTS // 2, sweeps, min(u.shape) // LINES_PER_STEP)
        )
        self.progress = new_block(SLOTS * SLOT_SIZE, -1, 0)
        self.origins = np.empty(self.line_count, np.intp)
        for line in range(self.line_count):
            self.origins[line] = size - self.first_on(line, 0)
            size += self.end_of(line, 0) - self.first_on(line, 0)

        self.x_scales, self.y_scales = scales or (np.ones(self.x_size), np.ones(self.y_size))
        self.values = np.empty(size + PADDING)
        self.values[size:] = 1
        self.skew(u, self.values, self.x_scales, self.y_scales)
        terms = kernels[0].cell_terms
        self.cell_terms = np.ones((len(terms), size + PADDING))
        for term in range(len(terms)):
            self.skew(terms[term], self.cell_terms[term], self.x_scales, self.y_scales)
        self.tables = []
        if not self.quick:
            for term in range(4):
                self.describe_corner(term, kernels[term])

    cdef inline ptrdiff_t first_on(self, ptrdiff_t line, ptrdiff_t margin) noexcept nogil:
        """The least n on a line, among nodes `margin` or more from the boundary."""
        return max(margin, (line - (self.x_size - 1 - margin) + 1) // 2)

    cdef inline ptrdiff_t end_of(self, ptrdiff_t line, ptrdiff_t margin) noexcept nogil:
        return min(self.y_size - margin, (line - margin + 2) // 2)

    cdef void describe_corner(self, int number, kernel) except *:
        cdef corner_t *corner = &self.corners[number]
        cdef int parity
        # Along a line m falls by two, so x terms are reversed and split by parity.
        for parity in range(min(2, self.x_size - 1)):
            half = kernel.x_terms[:, ::-1][:, parity::2]
            corner.x_terms[parity] = self.kept(padded(half, 1))
            corner.x_strides[parity] = half.shape[1] + PADDING
        corner.y_terms = self.kept(padded(kernel.y_terms, 1))
        corner.constants = self.kept(constants_of(kernel))
        corner.line = <line_fn><size_t>kernel.address
        corner.x_term_count, corner.y_term_count = len(kernel.x_terms), len(kernel.y_terms)
        self.most_inputs = max(
            self.most_inputs,
            KNOWN_CORNERS + corner.x_term_count + corner.y_term_count + self.cell_terms.shape[0],
        )

    cdef const double *kept(self, Block table) except NULL:
        self.tables.append(table)
        return table.start

    cdef void skew(
        self, const double[:, :] source, double[::1] skewed, const double[::1] x_scales,
        const double[::1] y_scales
    ) noexcept:
        cdef ptrdiff_t block, m, n
        with nogil:
            left_range()
            for block in range((source.shape[1] + 15) // 16):
                for m in range(source.shape[0]):
                    for n in range(16 * block, min(16 * block + 16, source.shape[1])):
                        skewed[self.origins[m + 2 * n] + n] = (
                            x_scales[m] * y_scales[n] * source[m, n]
                        )
            if self.quick and left_range():
                self.failed = self.cancelled = 1

    def read_into(self, double[:, ::1] u):
        """Copy the interior into `u`."""
        cdef ptrdiff_t block, m, n
        cdef const double[::1] x_factors = np.reciprocal(self.x_scales)
        cdef const double[::1] y_factors = np.reciprocal(self.y_scales)
        with nogil:
            for block in range((self.y_size + 15) // 16):
                for m in range(1, self.x_size - 1):
                    for n in range(max(1, 16 * block), min(16 * block + 16, self.y_size - 1)):
                        u[m, n] = (
                            self.values[self.origins[m + 2 * n] + n] * x_factors[m] * y_factors[n]
                        )

    def work(self):
        cdef ptrdiff_t stride = (min(self.x_size, self.y_size) + PADDING + 7) // 8 * 8, task
        # Four rows of estimates, one of old values, and the list of a line's inputs.
        cdef Block memory = new_block(5 * stride + self.most_inputs)
        cdef double *scratch = memory.start
        with nogil:
            while not shared_read(&self.cancelled):
                task = shared_add(&self.next_task, 1)
                if task * self.sweeps_per_task >= self.total:
                    break
                self.run_task(task, scratch, stride)
                if shared_read(&self.failed):
                    shared_write(&self.cancelled, 1)

    cdef void run_task(self, ptrdiff_t task, double *scratch, ptrdiff_t stride) noexcept nogil:
        cdef ptrdiff_t first = task * self.sweeps_per_task, sweep, line, begin, end = 0
        cdef ptrdiff_t sweeps = min(self.sweeps_per_task, self.total - first)
        cdef ptrdiff_t lag = REACH * (sweeps - 1), lines = self.line_count
        cdef ptrdiff_t *leader = &indices(self.progress)[(task + SLOTS - 1) % SLOTS * SLOT_SIZE]
        left_range()
        while end - lag < lines:
            begin, end = end, end + LINES_PER_STEP
            if not wait_for(leader, (task - 1) * lines + min(lines, end + REACH), &self.cancelled):
                return
            for sweep in range(sweeps):
                for line in range(max(0, begin - REACH * sweep), min(lines, end - REACH * sweep)):
                    self.relax_line(line, first + sweep + 1 == self.total, scratch, stride)
            shared_write(
                &indices(self.progress)[task % SLOTS * SLOT_SIZE],
                task * lines + min(lines, end - lag)
            )
        if self.quick and left_range():
            shared_write(&self.failed, 1)
        shared_add(&self.done, sweeps)

    cdef void relax_line(
        self, ptrdiff_t line, bint is_last_sweep, double *scratch, ptrdiff_t stride
    ) noexcept nogil:
        cdef ptrdiff_t n = self.first_on(line, 1)
        cdef stencil_t p
        p.count = self.end_of(line, 1) - n
        if p.count <= 0:
            return
        cdef double *row = &self.values[0] + n
        cdef const ptrdiff_t *at = &self.origins[line - REACH]
        p.sw, p.s, p.se = row + at[0] - 1, row + at[1] - 1, row + at[2] - 1
        p.w, p.centre, p.e = row + at[2], row + at[3], row + at[4]
        p.nw, p.n, p.ne = row + at[4] + 1, row + at[5] + 1, row + at[6] + 1
        if is_last_sweep:
            memcpy(scratch + 4 * stride, p.centre, p.count * sizeof(double))
        if self.quick:
            self.loops.relax_invariant(&p)
        else:
            self.estimate(0, line - 2 * n - 1, n - 1, p.count, p.sw, p.s, p.w, scratch, stride)
            self.estimate(1, line - 2 * n, n - 1, p.count, p.se, p.s, p.e, scratch, stride)
            self.estimate(2, line - 2 * n - 1, n, p.count, p.nw, p.n, p.w, scratch, stride)
            self.estimate(3, line - 2 * n, n, p.count, p.ne, p.n, p.e, scratch, stride)
            if not self.loops.average(p.count, scratch, stride, p.centre):
                shared_write(&self.failed, 1)
        if is_last_sweep:
            self.measure_change(line - 2 * n, n, p.count, scratch + 4 * stride, p.centre)

    cdef inline void estimate(
        self, int number, ptrdiff_t m, ptrdiff_t n, ptrdiff_t count, const double *start,
        const double *beside_x, const double *beside_y, double *scratch, ptrdiff_t stride
    ) noexcept nogil:
        """Solve the cells (m, n), (m - 2, n + 1), ... as a march from a corner would."""
        cdef const corner_t *corner = &self.corners[number]
        cdef ptrdiff_t from_end = self.x_size - 2 - m, parity = from_end % 2, term
        cdef double *unknown = scratch + number * stride
        cdef const double **inputs = <const double **>(scratch + 5 * stride)
        cdef line_t line = line_t(count, inputs, &unknown, corner.constants)
        inputs[<int>START], inputs[<int>BESIDE_X], inputs[<int>BESIDE_Y] = start, beside_x, beside_y
        inputs += <int>KNOWN_CORNERS
        for term in range(corner.x_term_count):
            inputs[term] = corner.x_terms[parity] + term * corner.x_strides[parity] + from_end // 2
        inputs += corner.x_term_count
        for term in range(corner.y_term_count):
            inputs[term] = corner.y_terms + term * (self.y_size - 1 + PADDING) + n
        inputs += corner.y_term_count
        for term in range(self.cell_terms.shape[0]):
            inputs[term] = &self.cell_terms[term, self.origins[m + 2 * n] + n]
        corner.line(&line)

    cdef void measure_change(
        self, ptrdiff_t m, ptrdiff_t n, ptrdiff_t count, const double *old, const double *new
    ) noexcept nogil:
        cdef double change = self.change, largest = self.largest, unscale
        cdef ptrdiff_t i
        for i in range(count):
            unscale = 1 / (self.x_scales[m - 2 * i] * self.y_scales[n + i])
            change = max(change, fabs((new[i] - old[i]) * unscale))
            largest = max(largest, fabs(new[i] * unscale))
        self.change, self.largest = change, largest
