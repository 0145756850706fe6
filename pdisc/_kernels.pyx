# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The march and the nine-point sweep: order, tiles and breakdown.

Callers validate. Both jobs are wavefronts: tasks are claimed in order, and each follows the one
before it at a safe distance. The tasks do not depend on the number of threads, so neither does
the result.
"""

import numpy as np

from libc.math cimport NAN, fabs, isnan
from libc.string cimport memcpy

include "_simd/loops.pxi"

TERM_PADDING = PADDING
TILE_SHAPE = (TILE_ROWS, TILE_COLS)

# Each scheme's line functions for the unknowns u11, u01, u10 and u00.
cdef dict LINES = {
    "invariant": (INVARIANT_FOR_U11, INVARIANT_FOR_U01, INVARIANT_FOR_U10, INVARIANT_FOR_U00),
    "standard": (STANDARD_FOR_U11, STANDARD_FOR_U01, STANDARD_FOR_U10, STANDARD_FOR_U00),
    "lattice": (
        LATTICE_MAIN_DIAGONAL, LATTICE_ANTIDIAGONAL, LATTICE_ANTIDIAGONAL, LATTICE_MAIN_DIAGONAL
    ),
    "mobius": (
        MOBIUS_MAIN_DIAGONAL, MOBIUS_ANTIDIAGONAL, MOBIUS_ANTIDIAGONAL, MOBIUS_MAIN_DIAGONAL
    ),
}

cdef const loops_t *chosen_loops = pdisc_avx2_loops()
if chosen_loops == NULL:
    chosen_loops = pdisc_baseline_loops()


def instruction_sets():
    """Those that this processor can run, the best last."""
    return ["baseline"] if pdisc_avx2_loops() == NULL else ["baseline", "avx2"]


def instruction_set():
    return "baseline" if chosen_loops == pdisc_baseline_loops() else "avx2"


def use_instruction_set(name):
    global chosen_loops
    if name not in instruction_sets():
        raise ValueError(f"this processor has {instruction_sets()}, not {name!r}")
    chosen_loops = pdisc_baseline_loops() if name == "baseline" else pdisc_avx2_loops()


def line_address(scheme, corner_number):
    return <size_t>chosen_loops.lines[<int>LINES[scheme][corner_number]]


cdef inline double *aligned(double[::1] memory) noexcept:
    return <double *>((<size_t>&memory[0] + 63) & ~<size_t>63)


cdef object padded(terms):
    """Terms with their last column repeated, for loops that run past the end."""
    result = np.empty((len(terms) or 1, terms.shape[1] + PADDING))
    if len(terms):
        result[:, :terms.shape[1]] = terms
        result[:, terms.shape[1]:] = terms[:, terms.shape[1] - 1:]
    return result


cdef ptrdiff_t[::1] ranks(const ptrdiff_t[::1] kept, ptrdiff_t cells):
    """How many kept nodes come before each node, and before the end."""
    cdef ptrdiff_t[::1] counts = np.empty(cells + 2, np.intp)
    cdef ptrdiff_t node, count = 0
    for node in range(cells + 2):
        counts[node] = count
        count += count < kept.shape[0] and kept[count] == node
    return counts


cdef object constants_of(kernel):
    return np.append(np.asarray(kernel.constants, dtype=float), 0.0)  # never empty


cdef class Job:
    """Work that any number of threads share by calling `work`. `done` counts up to `total`."""

    cdef const loops_t *loops
    cdef ptrdiff_t next_task, cancelled
    cdef ptrdiff_t[::1] progress
    cdef object kernels  # they own the code that line pointers point to
    cdef readonly ptrdiff_t done, total, most_workers

    def __cinit__(self):
        self.loops = chosen_loops

    def cancel(self):
        shared_write(&self.cancelled, 1)


cdef class March(Job):
    """A batch of marches. Arrays are in marching order, but for the terms of `kernel`.

    A task is a band of rows of one problem, marched tile by tile. After the job, `first_bad[p]`
    is the flat index of the first node at which problem p broke down, or the number of nodes.

    `streaming` writes past the cache. `far_edges`, shaped like the two edges, get the values
    opposite to them, all but the first.
    """

    cdef const double[:, :] x_edge, y_edge
    cdef const double[:, ::1] x_terms, y_terms, y_terms_reversed
    cdef const double[:, :, :] cell_terms
    cdef const double[::1] constants
    cdef double[:, :, :] out
    cdef double[:, ::1] fronts, far_x, far_y
    cdef const ptrdiff_t[::1] kept_rows, kept_cols, row_ranks, col_ranks
    cdef ptrdiff_t[:, ::1] bad
    cdef ptrdiff_t problems, rows, cols, bands, tiles, tasks_per_claim
    cdef line_fn line
    cdef strips_fn strips
    cdef bint streaming, keeps_far_edges, in_lanes

    def __init__(self, kernel, directions, x_edge, y_edge, kept_rows, kept_cols, out,
                 streaming=False, far_edges=None):
        along_x, along_y = directions
        self.kernels, self.streaming = kernel, streaming
        if far_edges is not None:
            self.far_x, self.far_y = far_edges
            self.keeps_far_edges = True
        self.line = <line_fn><size_t>kernel.address
        if self.line == self.loops.lines[<int>INVARIANT_FOR_U11]:
            self.strips = self.loops.march_invariant
        elif self.line == self.loops.lines[<int>STANDARD_FOR_U11]:
            self.strips = self.loops.march_standard
        self.x_terms = padded(kernel.x_terms[:, ::along_x])
        self.y_terms = padded(kernel.y_terms[:, ::along_y])
        self.y_terms_reversed = padded(kernel.y_terms[:, ::-along_y])
        self.cell_terms = kernel.cell_terms[:, ::along_x, ::along_y]
        self.constants = constants_of(kernel)

        self.x_edge, self.y_edge, self.out = x_edge, y_edge, out
        self.problems, self.rows, self.cols = len(out), x_edge.shape[1] - 1, y_edge.shape[1] - 1
        self.kept_rows, self.kept_cols = kept_rows, kept_cols
        self.row_ranks, self.col_ranks = ranks(kept_rows, self.rows), ranks(kept_cols, self.cols)

        self.bands = (self.rows + TILE_ROWS - 1) // TILE_ROWS
        self.tiles = (self.cols + TILE_COLS - 1) // TILE_COLS
        self.total = self.problems * self.rows * self.cols
        self.most_workers = self.problems * min(self.bands, self.tiles)
        self.in_lanes = (
            self.strips == self.loops.march_invariant
            and max(self.rows, self.cols) <= SMALL_SIDE
            and not self.keeps_far_edges
        )
        self.tasks_per_claim = 1 + 262144 // (self.rows * self.cols)
        if self.in_lanes:
            self.tasks_per_claim += -self.tasks_per_claim & (self.loops.width - 1)
        self.bad = np.full((self.bands, self.problems), (self.rows + 1) * (self.cols + 1), np.intp)
        if self.bands > 1:
            self.fronts = np.empty((self.problems, self.cols + 1))
            self.progress = np.zeros(self.bands * self.problems, np.intp)

    @property
    def first_bad(self):
        return np.min(self.bad, axis=0)

    def work(self):
        cdef ptrdiff_t edge_size = TILE_COLS + PADDING, first
        cdef ptrdiff_t tasks = self.bands * self.problems
        memory = np.ones(
            4 * edge_size + STAGE_SIZE + tile_scratch_size(self.cell_terms.shape[0]) + 8
        )
        cdef double *edges = aligned(memory)
        cdef tile_t tile
        tile.front, tile.next_front = edges, edges + edge_size
        tile.side, tile.next_side = edges + 2 * edge_size, edges + 3 * edge_size
        tile.stage, tile.scratch = edges + 4 * edge_size, edges + 4 * edge_size + STAGE_SIZE
        self.describe_job(&tile)
        with nogil:
            while not shared_read(&self.cancelled):
                first = shared_add(&self.next_task, self.tasks_per_claim)
                if first >= tasks:
                    break
                self.run_tasks(first, min(first + self.tasks_per_claim, tasks), &tile)
            finish_stores()

    cdef void run_tasks(self, ptrdiff_t task, ptrdiff_t end, tile_t *tile) noexcept nogil:
        cdef ptrdiff_t width = self.loops.width, cells = 0
        while task < end:
            if self.in_lanes and task + width <= end and self.march_lanes(task, tile):
                task, cells = task + width, cells + width * self.rows * self.cols
            else:
                self.march_band(task // self.problems, task % self.problems, tile)
                task, cells = task + 1, cells + tile.rows * self.cols
        shared_add(&self.done, cells)

    cdef bint march_lanes(self, ptrdiff_t first, tile_t *tile) noexcept nogil:
        cdef lanes_t lanes
        cdef ptrdiff_t problem
        lanes.x_edge, lanes.y_edge = &self.x_edge[first, 0], &self.y_edge[first, 0]
        lanes.x_stride, lanes.x_step = self.x_edge.strides[0] // 8, self.x_edge.strides[1] // 8
        lanes.y_stride, lanes.y_step = self.y_edge.strides[0] // 8, self.y_edge.strides[1] // 8
        tile.out, lanes.out_stride = &self.out[first, 0, 0], self.out.strides[0] // 8
        tile.rows, tile.cols, tile.kept_cols.rank = self.rows, self.cols, &self.col_ranks[0]
        tile.x_terms, tile.y_terms = &self.x_terms[0, 0], &self.y_terms[0, 0]
        for problem in range(first, first + self.loops.width):
            self.keep_edges(problem, 0, self.rows)
        left_range()
        return self.loops.march_invariant_lanes(tile, &lanes) and not left_range()

    cdef void describe_job(self, tile_t *tile) noexcept:
        cdef int axis
        tile.line, tile.constants = self.line, &self.constants[0]
        tile.x_stride, tile.y_stride = self.x_terms.shape[1], self.y_terms.shape[1]
        tile.cell_term_count = self.cell_terms.shape[0]
        for axis in range(3):
            tile.cell_strides[axis] = self.cell_terms.strides[axis] // 8
        tile.kept_rows.nodes, tile.kept_cols.nodes = &self.kept_rows[0], &self.kept_cols[0]
        tile.kept_rows.stride = self.out.strides[1] // 8
        tile.kept_cols.stride = self.out.strides[2] // 8
        tile.dense = (
            self.out.shape[1] > self.rows
            and self.out.shape[2] > self.cols
            and tile.kept_cols.stride in (1, -1)
        )
        tile.streaming = tile.dense and self.streaming

    cdef void march_band(self, ptrdiff_t band, ptrdiff_t problem, tile_t *tile) noexcept nogil:
        cdef ptrdiff_t row = band * TILE_ROWS, task = band * self.problems + problem
        cdef ptrdiff_t number, col, i
        cdef double *front = <double *>tile.front
        cdef double *side = <double *>tile.side
        tile.rows = min(<ptrdiff_t>TILE_ROWS, self.rows - row)
        tile.x_terms = &self.x_terms[0, row]
        tile.out = &self.out[problem, 0, 0]
        tile.kept_rows.rank, tile.kept_rows.origin = &self.row_ranks[row], row
        copy_edge(side, &self.x_edge[problem, row], self.x_edge.strides[1], tile.rows + 1)

        for number in range(self.tiles):
            col = number * TILE_COLS
            tile.cols = min(<ptrdiff_t>TILE_COLS, self.cols - col)
            if band == 0:
                if shared_read(&self.cancelled):
                    return
                copy_edge(front, &self.y_edge[problem, col], self.y_edge.strides[1], tile.cols + 1)
            else:
                if not wait_for(&self.progress[task - self.problems], number + 1, &self.cancelled):
                    return
                memcpy(front + 1, &self.fronts[problem, col + 1], tile.cols * sizeof(double))
            front[0] = side[0]
            tile.y_terms = &self.y_terms[0, col]
            tile.y_terms_reversed = &self.y_terms_reversed[0, self.cols - 1 - col]
            if tile.cell_term_count:
                tile.cell_terms = &self.cell_terms[0, row, col]
            tile.kept_cols.rank, tile.kept_cols.origin = &self.col_ranks[col], col

            if not self.march_tile(tile):
                i = (row + tile.bad_row) * (self.cols + 1) + col + tile.bad_col
                self.bad[band, problem] = min(self.bad[band, problem], i)

            if band + 1 < self.bands:
                memcpy(
                    &self.fronts[problem, col + 1], tile.next_front + 1, tile.cols * sizeof(double)
                )
                shared_write(&self.progress[task], number + 1)
            elif self.keeps_far_edges:
                memcpy(
                    &self.far_y[problem, col + 1], tile.next_front + 1, tile.cols * sizeof(double)
                )
            side[0] = front[tile.cols]
            memcpy(side + 1, tile.next_side + 1, tile.rows * sizeof(double))
        self.keep_edges(problem, row, tile.rows)
        if self.keeps_far_edges:
            memcpy(&self.far_x[problem, row + 1], side + 1, tile.rows * sizeof(double))

    cdef void keep_edges(self, ptrdiff_t problem, ptrdiff_t row, ptrdiff_t rows) noexcept nogil:
        """Write the given values that border a band."""
        cdef ptrdiff_t i
        if row == 0:
            for i in range(1, self.kept_cols.shape[0]):
                self.out[problem, 0, i] = self.y_edge[problem, self.kept_cols[i]]
        for i in range(self.row_ranks[row + (row > 0)], self.row_ranks[row + rows + 1]):
            self.out[problem, i, 0] = self.x_edge[problem, self.kept_rows[i]]

    cdef bint march_tile(self, tile_t *tile) noexcept nogil:
        """Try the quickest way first. Only the last can say where a breakdown is."""
        if isnan(tile.front[1]) or isnan(tile.side[1]):
            abandon(tile)
            return True
        if self.strips != NULL:
            left_range()
            if self.strips(tile) and not left_range():
                return True
        return self.loops.march_diagonals(tile, False) or self.loops.march_diagonals(tile, True)


cdef inline void copy_edge(
    double *to, const double *edge, ptrdiff_t byte_stride, ptrdiff_t count
) noexcept nogil:
    cdef ptrdiff_t i
    if byte_stride == 8:
        memcpy(to, edge, count * sizeof(double))
    else:
        for i in range(count):
            to[i] = edge[i * (byte_stride // 8)]


cdef void abandon(tile_t *tile) noexcept nogil:
    """Fill a tile that rests wholly on an earlier breakdown."""
    cdef ptrdiff_t i, j
    for i in range(tile.kept_rows.rank[1], tile.kept_rows.rank[tile.rows + 1]):
        for j in range(tile.kept_cols.rank[1], tile.kept_cols.rank[tile.cols + 1]):
            tile.out[i * tile.kept_rows.stride + j * tile.kept_cols.stride] = NAN
    for i in range(tile.rows):
        tile.next_side[i + 1] = NAN
    for j in range(tile.cols):
        tile.next_front[j + 1] = NAN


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
    cdef line_fn line[4]
    cdef line_t corners[4]
    cdef ptrdiff_t x_parity_offset[4]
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
        self.progress = np.zeros(SLOTS * SLOT_SIZE, np.intp)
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

    cdef void describe_corner(self, int corner, kernel) except *:
        # Along a line m falls by two, so x terms are reversed and split by parity.
        backwards = kernel.x_terms[:, ::-1]
        halves = [padded(backwards[:, parity::2]) for parity in range(min(2, self.x_size - 1))]
        cdef const double[:, ::1] x_terms = np.hstack(halves)
        cdef const double[:, ::1] y_terms = padded(kernel.y_terms)
        cdef const double[::1] constants = constants_of(kernel)
        self.tables.append((x_terms, y_terms, constants))
        self.x_parity_offset[corner] = halves[0].shape[1]
        self.line[corner] = <line_fn><size_t>kernel.address
        cdef line_t *line = &self.corners[corner]
        line.x_terms, line.x_stride = &x_terms[0, 0], x_terms.shape[1]
        line.y_terms, line.y_stride = &y_terms[0, 0], y_terms.shape[1]
        line.cell_stride, line.constants = self.cell_terms.shape[1], &constants[0]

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
        memory = np.ones(5 * stride + 8)
        cdef double *scratch = aligned(memory)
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
        cdef ptrdiff_t *leader = &self.progress[(task + SLOTS - 1) % SLOTS * SLOT_SIZE]
        left_range()
        while end - lag < lines:
            begin, end = end, end + LINES_PER_STEP
            if not wait_for(leader, (task - 1) * lines + min(lines, end + REACH), &self.cancelled):
                return
            for sweep in range(sweeps):
                for line in range(max(0, begin - REACH * sweep), min(lines, end - REACH * sweep)):
                    self.relax_line(line, first + sweep + 1 == self.total, scratch, stride)
            shared_write(
                &self.progress[task % SLOTS * SLOT_SIZE], task * lines + min(lines, end - lag)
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
            self.estimate(0, line - 2 * n - 1, n - 1, p.count, p.sw, p.s, p.w, scratch)
            self.estimate(1, line - 2 * n, n - 1, p.count, p.se, p.s, p.e, scratch + stride)
            self.estimate(2, line - 2 * n - 1, n, p.count, p.nw, p.n, p.w, scratch + 2 * stride)
            self.estimate(3, line - 2 * n, n, p.count, p.ne, p.n, p.e, scratch + 3 * stride)
            if not self.loops.average(p.count, scratch, stride, p.centre):
                shared_write(&self.failed, 1)
        if is_last_sweep:
            self.measure_change(line - 2 * n, n, p.count, scratch + 4 * stride, p.centre)

    cdef inline void estimate(
        self, int corner, ptrdiff_t m, ptrdiff_t n, ptrdiff_t count, const double *start,
        const double *beside_x, const double *beside_y, double *unknown
    ) noexcept nogil:
        """Solve the cells (m, n), (m - 2, n + 1), ... as a march from `corner` would."""
        cdef line_t line = self.corners[corner]
        cdef ptrdiff_t from_end = self.x_size - 2 - m
        line.count, line.start, line.unknown = count, start, unknown
        line.beside_x, line.beside_y = beside_x, beside_y
        line.x_terms += from_end % 2 * self.x_parity_offset[corner] + from_end // 2
        line.y_terms += n
        if self.cell_terms.shape[0]:
            line.cell_terms = &self.cell_terms[0, self.origins[m + 2 * n] + n]
        self.line[corner](&line)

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


include "_closed_form.pxi"
