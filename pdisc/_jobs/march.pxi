# The march: the order of its tiles, and what they hand to each other.

cdef enum:
    CELLS_PER_CLAIM = 262144  # small problems are claimed together, to spare the shared counter
    WHOLE_VECTORS = 16  # rows, for any line function
    NARROWEST_TILE = 128


cdef class March(Job):
    """A batch of marches. Arrays are in marching order, but for the terms of `kernel`.

    Edges have the axes (problem, unknown, node), and `out` has (problem, unknown, row, column).
    A task is a band of rows of one problem, marched tile by tile. After the job, `first_bad[p]`
    is the flat index of the first node at which problem p broke down, or the number of nodes.
    `streaming` writes past the cache. `far_edges`, shaped like the two edges, get the values
    opposite to them, all but the first. The tiles are cut to suit so many `workers`.
    """

    cdef const double[:, :, :] x_edge, y_edge, cell_terms
    cdef double[:, :, :, :] out
    cdef double[:, :, ::1] far_x, far_y
    cdef const ptrdiff_t[::1] kept_rows, kept_cols
    cdef Block x_terms, y_terms, y_terms_reversed, constants, fronts, row_ranks, col_ranks, bad
    cdef ptrdiff_t problems, rows, cols, bands, tiles, tile_rows, tile_cols, tasks_per_claim
    cdef tile_t every_tile  # what all tiles have in common
    cdef strips_fn strips
    cdef bint keeps_far_edges, in_lanes

    def __init__(self, kernel, ptrdiff_t along_x, ptrdiff_t along_y, x_edge, y_edge, kept_rows,
                 kept_cols, out, bint streaming=False, ptrdiff_t workers=1, far_edges=None):
        cdef ptrdiff_t task
        self.kernels, self.x_edge, self.y_edge, self.out = kernel, x_edge, y_edge, out
        if far_edges is not None:
            self.far_x, self.far_y = far_edges
            self.keeps_far_edges = True
        self.problems = self.out.shape[0]
        self.rows, self.cols = self.x_edge.shape[2] - 1, self.y_edge.shape[2] - 1
        self.kept_rows, self.kept_cols = kept_rows, kept_cols
        self.row_ranks = ranks(self.kept_rows, self.rows)
        self.col_ranks = ranks(self.kept_cols, self.cols)
        self.describe_scheme(kernel, along_x, along_y)
        self.describe_output(streaming)

        self.cut_tiles(workers if self.problems == 1 else 1)
        self.total = self.problems * self.rows * self.cols
        self.most_workers = self.problems * min(self.bands, self.tiles)
        self.in_lanes = (
            self.strips == self.loops.march_invariant
            and max(self.rows, self.cols) <= SMALL_SIDE
            and not self.keeps_far_edges
        )
        self.tasks_per_claim = 1 + (self.problems > 1) * CELLS_PER_CLAIM // (self.rows * self.cols)
        if self.in_lanes:  # round up to whole vectors
            self.tasks_per_claim += -self.tasks_per_claim & (self.loops.width - 1)
        self.bad = new_block(self.bands * self.problems)
        for task in range(self.bands * self.problems):
            indices(self.bad)[task] = (self.rows + 1) * (self.cols + 1)
        if self.bands > 1:
            self.fronts = new_block(self.problems * self.out.shape[1] * (self.cols + 1), 0)
            self.progress = new_block(self.bands * self.problems, -1, 0)

    cdef void cut_tiles(self, ptrdiff_t workers) noexcept:
        """Strips round by their tile, so theirs is fixed. Other cells round alike in any tile."""
        self.tile_rows, self.tile_cols = TILE_ROWS, TILE_COLS
        cdef ptrdiff_t bands = parts_of(self.rows, TILE_ROWS // WHOLE_VECTORS * WHOLE_VECTORS)
        if self.strips == NULL and bands > 1:
            # Each thread gets as many bands, and can begin one tile after the thread before it.
            workers = min(workers, bands)
            bands = parts_of(bands, workers) * workers
            self.tile_rows = parts_of(self.rows, bands * WHOLE_VECTORS) * WHOLE_VECTORS
            if workers > 1:
                self.tile_cols = max(<ptrdiff_t>NARROWEST_TILE, parts_of(self.cols, 4 * workers))
                self.tile_cols = min(<ptrdiff_t>TILE_COLS, self.tile_cols)
        self.bands = parts_of(self.rows, self.tile_rows)
        self.tiles = parts_of(self.cols, self.tile_cols)

    cdef void describe_scheme(self, kernel, ptrdiff_t along_x, ptrdiff_t along_y) except *:
        cdef tile_t *tile = &self.every_tile
        cdef const double[:, :] x_terms = kernel.x_terms, y_terms = kernel.y_terms
        cdef int axis
        tile.line, tile.unknowns = <line_fn><size_t>kernel.address, self.out.shape[1]
        if tile.line == self.loops.lines[<int>INVARIANT_FOR_U11]:
            self.strips = self.loops.march_invariant
        elif tile.line == self.loops.lines[<int>STANDARD_FOR_U11]:
            self.strips = self.loops.march_standard
        elif kernel.strip_address:
            self.strips, tile.strip = self.loops.march_compiled, <line_fn><size_t>kernel.strip_address
        self.x_terms, self.y_terms = padded(x_terms, along_x), padded(y_terms, along_y)
        self.y_terms_reversed, self.constants = padded(y_terms, -along_y), constants_of(kernel)
        tile.constants = self.constants.start
        tile.x_term_count, tile.x_stride = x_terms.shape[0], self.rows + PADDING
        tile.y_term_count, tile.y_stride = y_terms.shape[0], self.cols + PADDING
        tile.cell_term_count = len(kernel.cell_terms)
        if tile.cell_term_count:
            self.cell_terms = kernel.cell_terms[:, ::along_x, ::along_y]
            for axis in range(3):
                tile.cell_strides[axis] = self.cell_terms.strides[axis] // 8

    cdef void describe_output(self, bint streaming) noexcept:
        cdef tile_t *tile = &self.every_tile
        tile.kept_rows.nodes, tile.kept_cols.nodes = &self.kept_rows[0], &self.kept_cols[0]
        tile.out_pitch = self.out.strides[1] // 8
        tile.kept_rows.stride = self.out.strides[2] // 8
        tile.kept_cols.stride = self.out.strides[3] // 8
        tile.dense = (
            self.out.shape[2] > self.rows
            and self.out.shape[3] > self.cols
            and tile.kept_cols.stride in (1, -1)
        )
        tile.streaming = tile.dense and streaming and tile.kept_cols.stride > 0

    @property
    def first_bad(self):
        found = np.empty(self.problems, np.intp)
        cdef ptrdiff_t[::1] first = found
        cdef ptrdiff_t task, problem
        for task in range(self.bands * self.problems):
            problem = task % self.problems
            if task == problem or indices(self.bad)[task] < first[problem]:
                first[problem] = indices(self.bad)[task]
        return found

    def work(self):
        cdef tile_t tile = self.every_tile
        cdef ptrdiff_t tasks = self.bands * self.problems, first
        cdef ptrdiff_t edge = tile.unknowns * EDGE_PITCH, stage = tile.unknowns * STAGE_SIZE
        cdef ptrdiff_t terms = tile.x_term_count + tile.y_term_count + tile.cell_term_count
        cdef Block lists = new_block((KNOWN_CORNERS + 1) * tile.unknowns + terms)
        cdef ptrdiff_t rings = tile.unknowns + tile.cell_term_count
        cdef ptrdiff_t scratch = tile_scratch_size(rings, tile.y_term_count if tile.strip else 1)
        cdef Block memory = new_block(4 * edge + scratch + stage, 0)
        cdef ptrdiff_t longest = min(<ptrdiff_t>TILE_COLS, max(self.rows, self.cols)), k
        for k in range(4 * tile.unknowns):
            fill(memory.start + k * EDGE_PITCH, longest + PADDING, 1)
        fill(memory.start + 4 * edge, rings * RING_SIZE if self.strips == NULL else 0, 1)
        tile.outputs = <double **>lists.start
        tile.inputs = <const double **>lists.start + tile.unknowns
        tile.front, tile.next_front = memory.start, memory.start + edge
        tile.side, tile.next_side = memory.start + 2 * edge, memory.start + 3 * edge
        tile.scratch, tile.stage = memory.start + 4 * edge, memory.start + 4 * edge + scratch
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
        lanes.x_edge, lanes.y_edge = &self.x_edge[first, 0, 0], &self.y_edge[first, 0, 0]
        lanes.x_stride, lanes.x_step = self.x_edge.strides[0] // 8, self.x_edge.strides[2] // 8
        lanes.y_stride, lanes.y_step = self.y_edge.strides[0] // 8, self.y_edge.strides[2] // 8
        tile.out, lanes.out_stride = &self.out[first, 0, 0, 0], self.out.strides[0] // 8
        tile.rows, tile.cols, tile.kept_cols.rank = self.rows, self.cols, indices(self.col_ranks)
        tile.x_terms, tile.y_terms = self.x_terms.start, self.y_terms.start
        for problem in range(first, first + self.loops.width):
            self.keep_edges(problem, 0, self.rows)
        left_range()  # clears the flags
        return self.loops.march_invariant_lanes(tile, &lanes) and not left_range()

    cdef void march_band(self, ptrdiff_t band, ptrdiff_t problem, tile_t *tile) noexcept nogil:
        cdef ptrdiff_t row = band * self.tile_rows, task = band * self.problems + problem
        cdef ptrdiff_t before = task - self.problems, number, col, k, node
        cdef double *side = <double *>tile.side
        tile.rows = min(self.tile_rows, self.rows - row)
        tile.x_terms = self.x_terms.start + row
        tile.out = &self.out[problem, 0, 0, 0]
        tile.kept_rows.rank, tile.kept_rows.origin = indices(self.row_ranks) + row, row
        for k in range(tile.unknowns):
            copy_edge(
                side + k * EDGE_PITCH, &self.x_edge[problem, k, row], self.x_edge.strides[2],
                tile.rows + 1,
            )
        for number in range(self.tiles):
            col = number * self.tile_cols
            if band == 0:
                if shared_read(&self.cancelled):
                    return
            elif not wait_for(indices(self.progress) + before, number + 1, &self.cancelled):
                return
            tile.cols = min(self.tile_cols, self.cols - col)
            tile.y_terms = self.y_terms.start + col
            tile.y_terms_reversed = self.y_terms_reversed.start + (self.cols - 1 - col)
            if tile.cell_term_count:
                tile.cell_terms = &self.cell_terms[0, row, col]
            tile.kept_cols.rank, tile.kept_cols.origin = indices(self.col_ranks) + col, col
            for k in range(tile.unknowns):
                self.take_front(tile, band, problem, k)

            if not self.march_tile(tile):
                node = (row + tile.bad_row) * (self.cols + 1) + col + tile.bad_col
                indices(self.bad)[task] = min(indices(self.bad)[task], node)

            for k in range(tile.unknowns):
                self.hand_on(tile, band, problem, k)
            if band + 1 < self.bands:
                shared_write(indices(self.progress) + task, number + 1)
        self.keep_edges(problem, row, tile.rows)
        for k in range(tile.unknowns if self.keeps_far_edges else 0):
            copy_edge(&self.far_x[problem, k, row + 1], side + k * EDGE_PITCH + 1, 8, tile.rows)

    cdef inline double *front_of(self, ptrdiff_t problem, ptrdiff_t k) noexcept nogil:
        """The last row that any band has reached, which is where bands meet."""
        return self.fronts.start + (problem * self.out.shape[1] + k) * (self.cols + 1)

    cdef void take_front(
        self, tile_t *tile, ptrdiff_t band, ptrdiff_t problem, ptrdiff_t k
    ) noexcept nogil:
        cdef double *front = <double *>tile.front + k * EDGE_PITCH
        cdef ptrdiff_t col = tile.kept_cols.origin + 1
        front[0] = tile.side[k * EDGE_PITCH]
        if band == 0:
            copy_edge(front + 1, &self.y_edge[problem, k, col], self.y_edge.strides[2], tile.cols)
        else:
            copy_edge(front + 1, self.front_of(problem, k) + col, 8, tile.cols)

    cdef void hand_on(
        self, tile_t *tile, ptrdiff_t band, ptrdiff_t problem, ptrdiff_t k
    ) noexcept nogil:
        """Give one unknown's last row to the next band, and its last column to the next tile."""
        cdef ptrdiff_t col = tile.kept_cols.origin + 1, start = k * EDGE_PITCH
        cdef double *side = <double *>tile.side + start
        if band + 1 < self.bands:
            copy_edge(self.front_of(problem, k) + col, tile.next_front + start + 1, 8, tile.cols)
        elif self.keeps_far_edges:
            copy_edge(&self.far_y[problem, k, col], tile.next_front + start + 1, 8, tile.cols)
        side[0] = tile.front[start + tile.cols]
        copy_edge(side + 1, tile.next_side + start + 1, 8, tile.rows)

    cdef void keep_edges(self, ptrdiff_t problem, ptrdiff_t row, ptrdiff_t rows) noexcept nogil:
        """Write the given values that border a band."""
        cdef const ptrdiff_t *rank = indices(self.row_ranks)
        cdef ptrdiff_t i, k
        for k in range(self.out.shape[1]):
            if row == 0:
                for i in range(1, self.kept_cols.shape[0]):
                    self.out[problem, k, 0, i] = self.y_edge[problem, k, self.kept_cols[i]]
            for i in range(rank[row + (row > 0)], rank[row + rows + 1]):
                self.out[problem, k, i, 0] = self.x_edge[problem, k, self.kept_rows[i]]

    cdef bint march_tile(self, tile_t *tile) noexcept nogil:
        """Try the quickest way first. Only the last can say where a breakdown is."""
        if isnan(tile.front[1]) or isnan(tile.side[1]):
            abandon(tile)
            return True
        if self.strips != NULL:
            left_range()
            if self.strips(tile) and (tile.strip != NULL or not left_range()):
                return True
        return self.loops.march_diagonals(tile, False) or self.loops.march_diagonals(tile, True)


cdef void abandon(tile_t *tile) noexcept nogil:
    """Fill a tile that rests wholly on an earlier breakdown."""
    cdef ptrdiff_t i, j, k
    cdef double *out
    for k in range(tile.unknowns):
        out = tile.out + k * tile.out_pitch
        for i in range(tile.kept_rows.rank[1], tile.kept_rows.rank[tile.rows + 1]):
            for j in range(tile.kept_cols.rank[1], tile.kept_cols.rank[tile.cols + 1]):
                out[i * tile.kept_rows.stride + j * tile.kept_cols.stride] = NAN
        for i in range(tile.rows):
            tile.next_side[k * EDGE_PITCH + i + 1] = NAN
        for j in range(tile.cols):
            tile.next_front[k * EDGE_PITCH + j + 1] = NAN


cdef Block ranks(const ptrdiff_t[::1] kept, ptrdiff_t cells):
    """How many kept nodes come before each node, and before the end."""
    cdef Block counts = new_block(cells + 2, 0)
    cdef ptrdiff_t node, count = 0
    for node in range(cells + 2):
        indices(counts)[node] = count
        count += count < kept.shape[0] and kept[count] == node
    return counts
