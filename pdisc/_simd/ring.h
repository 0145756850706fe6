/* From skewed order back to rows.
 *
 * A tile is marched in passes of several rows, each one column behind the row before it, so that
 * the cells of a step are independent: at step t, row i of a pass is in cell column t - i. Steps
 * are recorded in a small ring, which is emptied into the output and the tile's far edges. */

enum {
    PREFETCH = 32, /* how many nodes ahead a row is fetched */
    CACHE_LINE = 8,
    STAGE_PITCH = CACHE_LINE + MOST_RING_STEPS,
};

typedef struct {
    ptrdiff_t first_row, height;
    const double *ring;
    ptrdiff_t pitch; /* from one step in the ring to the next */
    int depth;       /* 0 if a step lists its rows in order; else see lane_row */
    int scaled;      /* the ring holds h*k*u, and the second terms are 1/h and 1/k */
    ptrdiff_t unknown; /* whose values the ring holds */
} pass_t;

/* In a strip, consecutive rows lie in the same lane of `depth` consecutive vectors. */
INLINE ptrdiff_t lane_row(pass_t pass, ptrdiff_t vector, int lane)
{
    return pass.depth ? (WIDTH - 1 - lane) * pass.depth + vector : vector * WIDTH + lane;
}

INLINE ptrdiff_t place_of_row(pass_t pass, size_t row)
{
    return pass.depth ? row % pass.depth * WIDTH + (WIDTH - 1 - row / pass.depth) : row;
}

INLINE double row_scale(const tile_t *tile, pass_t pass, ptrdiff_t row)
{
    return pass.scaled ? tile->x_terms[tile->x_stride + pass.first_row + row + 1] : 1;
}

/* u at the end of cell column `col` in a row of the pass, from what the ring holds for it. */
INLINE double unscaled_value(const tile_t *tile, pass_t pass, ptrdiff_t row, ptrdiff_t col,
                             double value)
{
    if (!pass.scaled)
        return value;
    return value * row_scale(tile, pass, row) * tile->y_terms[tile->y_stride + col + 1];
}

/* The same, where the ring begins with step `begin`. */
INLINE double recorded(const tile_t *tile, pass_t pass, ptrdiff_t begin, ptrdiff_t row,
                       ptrdiff_t col)
{
    double value = pass.ring[(col + row - begin) * pass.pitch + place_of_row(pass, row)];
    return unscaled_value(tile, pass, row, col, value);
}

INLINE ptrdiff_t vectors_of(pass_t pass)
{
    return pass.depth ? pass.depth : (pass.height + WIDTH - 1) / WIDTH;
}

INLINE double *output_of(const tile_t *tile, pass_t pass)
{
    return tile->out + pass.unknown * tile->out_pitch;
}

/* In a dense output, the end of the first cell in a row of the pass. */
INLINE double *output_row(const tile_t *tile, pass_t pass, ptrdiff_t row, const int direction)
{
    const ptrdiff_t node = tile->kept_rows.origin + pass.first_row + row + 1;
    return output_of(tile, pass) + node * tile->kept_rows.stride +
           (tile->kept_cols.origin + 1) * direction;
}

/* u, from what the ring holds for a row in WIDTH columns. */
INLINE vec unscaled(const tile_t *tile, pass_t pass, ptrdiff_t row, ptrdiff_t col, vec values)
{
    if (!pass.scaled)
        return values;
    return values * row_scale(tile, pass, row) * load(tile->y_terms + tile->y_stride + col + 1);
}

/* Writes the WIDTH steps from step t on, which are `whole` if all their cells are in the tile. */
INLINE void write_steps(const tile_t *tile, pass_t pass, const double *steps, ptrdiff_t t,
                        const int direction, const int whole)
{
    const ptrdiff_t cols = tile->cols, gap = lane_row(pass, 0, 1) - lane_row(pass, 0, 0);
    NOT_UNROLLED for (ptrdiff_t vector = 0; vector < vectors_of(pass); vector++) {
        const ptrdiff_t first = lane_row(pass, vector, 0);
        double *out = output_row(tile, pass, first, direction);
        vec runs[WIDTH];
        load_transposed(runs, steps + vector * WIDTH, pass.pitch);
        UNROLLED for (int l = 0; l < WIDTH; l++, out += gap * tile->kept_rows.stride) {
            const ptrdiff_t row = first + l * gap, col = t - row;
            const ptrdiff_t count = row < pass.height ? cols : 0;
            const vec u = unscaled(tile, pass, row, col, runs[l]);
            if (pass.depth) /* diagonals have done so already */
                __builtin_prefetch(out + (col + PREFETCH) * direction, 1);
            if (direction < 0)
                store_inside(out + 1 - cols, cols - WIDTH - col, count, reversed(u));
            else if (whole)
                store(out + col, u);
            else
                store_inside(out, col, count, u);
            __asm__("" : "+r"(out)); /* one pointer that moves, where one to a lane would spill */
        }
    }
}

INLINE void write_dense(const tile_t *tile, pass_t pass, ptrdiff_t begin, ptrdiff_t end)
{
    const int is_full = pass.height == vectors_of(pass) * WIDTH;
    for (ptrdiff_t t = begin; t < end; t += WIDTH) {
        const double *steps = pass.ring + (t - begin) * pass.pitch;
        if (tile->kept_cols.stride < 0)
            write_steps(tile, pass, steps, t, -1, 0);
        else if (is_full && t >= pass.height - 1 && t + WIDTH <= tile->cols)
            write_steps(tile, pass, steps, t, 1, 1);
        else
            write_steps(tile, pass, steps, t, 1, 0);
    }
}

/* Plain stores for the part of a cache line at either end of a row. */
INLINE void write_staged(const tile_t *tile, pass_t pass, ptrdiff_t row, const double *staged,
                         ptrdiff_t col, ptrdiff_t stop)
{
    for (double *out = output_row(tile, pass, row, 1); col < stop; col++)
        out[col] = unscaled_value(tile, pass, row, col, staged[col]);
}

/* Writes whole cache lines past the cache, which spares reading them first. Rows are gathered on a
 * stage, where the part of a line that is left over waits in front of the next steps. */
INLINE void stream_dense(const tile_t *tile, pass_t pass, ptrdiff_t begin, ptrdiff_t end)
{
    const ptrdiff_t cols = tile->cols, steps = end - begin;
    double *stage = tile->stage + pass.unknown * STAGE_SIZE + CACHE_LINE;
    for (ptrdiff_t vector = 0; vector < vectors_of(pass); vector++)
        for (ptrdiff_t t = 0; t < steps; t += WIDTH) {
            vec runs[WIDTH];
            load_transposed(runs, pass.ring + t * pass.pitch + vector * WIDTH, pass.pitch);
            UNROLLED for (int l = 0; l < WIDTH; l++)
                store(stage + lane_row(pass, vector, l) * STAGE_PITCH + t, runs[l]);
        }

    for (ptrdiff_t row = 0; row < pass.height; row++, stage += STAGE_PITCH) {
        ptrdiff_t col = larger(0, begin - row), stop = smaller(cols, end - row);
        if (col >= stop)
            continue;
        double *out = output_row(tile, pass, row, 1);
        const double *staged = stage - (begin - row);
        /* The misses of plain stores would hold up the rest. */
        if (stop < cols && stop + 2 * steps >= cols) {
            __builtin_prefetch(out + cols, 1);
            __builtin_prefetch(out + pass.height * tile->kept_rows.stride - 1, 1);
        }
        const ptrdiff_t phase = (uintptr_t)out / sizeof(double) % CACHE_LINE;
        col -= (col + phase) & (CACHE_LINE - 1);
        if (col < 0) {
            col = -phase & (CACHE_LINE - 1);
            write_staged(tile, pass, row, staged, 0, smaller(col, stop));
        }
        for (; col + CACHE_LINE <= stop; col += CACHE_LINE)
            UNROLLED for (ptrdiff_t i = 0; i < CACHE_LINE; i += WIDTH)
                stream(out + col + i, unscaled(tile, pass, row, col + i, load(staged + col + i)));
        if (stop == cols)
            write_staged(tile, pass, row, staged, col, stop);
        memmove(stage - CACHE_LINE, stage + steps - CACHE_LINE, CACHE_LINE * sizeof(double));
    }
}

INLINE int is_streaming(const tile_t *tile) { return STREAMING_PAYS && tile->streaming; }

INLINE void write_sparse(const tile_t *given, pass_t pass, ptrdiff_t begin, ptrdiff_t end)
{
    const tile_t tile = *given; /* a copy, which the stores cannot be feared to change */
    const kept_t rows = tile.kept_rows, cols = tile.kept_cols;
    /* Only these rows have a cell in the steps. */
    const ptrdiff_t *rank = rows.rank + pass.first_row + 1;
    const ptrdiff_t first = smaller(pass.height, larger(0, begin + 1 - tile.cols));
    for (ptrdiff_t r = rank[first], stop = rank[smaller(pass.height, end)]; r < stop; r++) {
        const ptrdiff_t row = rows.nodes[r] - rows.origin - pass.first_row - 1;
        const ptrdiff_t last = cols.rank[smaller(tile.cols, end - row) + 1];
        double *out = output_of(&tile, pass) + r * rows.stride;
        for (ptrdiff_t c = cols.rank[larger(0, begin - row) + 1]; c < last; c++)
            out[c * cols.stride] =
                recorded(&tile, pass, begin, row, cols.nodes[c] - cols.origin - 1);
    }
}

INLINE void write_kept(const tile_t *tile, pass_t pass, ptrdiff_t begin, ptrdiff_t end)
{
    if (is_streaming(tile))
        stream_dense(tile, pass, begin, end);
    else if (tile->dense)
        write_dense(tile, pass, begin, end);
    else
        write_sparse(tile, pass, begin, end);
}

INLINE void write_next_side(const tile_t *tile, pass_t pass, ptrdiff_t begin, ptrdiff_t end)
{
    ptrdiff_t col = tile->cols - 1;
    double *side = tile->next_side + pass.unknown * EDGE_PITCH;
    for (ptrdiff_t row = larger(0, begin - col); row < smaller(pass.height, end - col); row++)
        side[pass.first_row + row + 1] = recorded(tile, pass, begin, row, col);
}

INLINE void write_next_front(const tile_t *tile, pass_t pass, ptrdiff_t begin, ptrdiff_t end)
{
    ptrdiff_t row = pass.height - 1;
    double *front = tile->next_front + pass.unknown * EDGE_PITCH;
    for (ptrdiff_t col = larger(0, begin - row); col < smaller(tile->cols, end - row); col++)
        front[col + 1] = recorded(tile, pass, begin, row, col);
}
