/* From skewed order back to rows.
 *
 * A tile is marched in passes of several rows, each one column behind the row before it, so that
 * the cells of a step are independent: at step t, row i of a pass is in cell column t - i. Steps
 * are recorded in a small ring, which is emptied into the output and the tile's far edges. */

enum { PREFETCH = 64 }; /* how many nodes ahead of a store its row is fetched */

typedef struct {
    ptrdiff_t first_row, height;
    const double *ring;
    ptrdiff_t pitch; /* from one step in the ring to the next */
    int depth;       /* 0 if a step lists its rows in order; else see lane_row */
    int scaled;      /* the ring holds h*k*u, and the second terms are 1/h and 1/k */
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

/* u at the end of cell column `col` in a row of the pass. The ring begins with step `begin`. */
INLINE double recorded(const tile_t *tile, pass_t pass, ptrdiff_t begin, ptrdiff_t row,
                       ptrdiff_t col)
{
    double value = pass.ring[(col + row - begin) * pass.pitch + place_of_row(pass, row)];
    if (!pass.scaled)
        return value;
    return value * row_scale(tile, pass, row) * tile->y_terms[tile->y_stride + col + 1];
}

INLINE void write_dense(const tile_t *tile, pass_t pass, ptrdiff_t begin, ptrdiff_t end,
                        const int direction)
{
    const ptrdiff_t cols = tile->cols, row_stride = tile->kept_rows.stride;
    const double *col_scales = tile->y_terms + tile->y_stride + 1;
    double *corner = tile->out + (tile->kept_rows.origin + pass.first_row + 1) * row_stride +
                     (tile->kept_cols.origin + 1) * direction;
    ptrdiff_t vectors = pass.depth ? pass.depth : (pass.height + WIDTH - 1) / WIDTH;

    for (ptrdiff_t vector = 0; vector < vectors; vector++) {
        ptrdiff_t ends[2] = {lane_row(pass, vector, 0), lane_row(pass, vector, WIDTH - 1)};
        ptrdiff_t least_row = smaller(ends[0], ends[1]), last_row = larger(ends[0], ends[1]);
        /* Between these steps all lanes are inside the tile. */
        ptrdiff_t inside = last_row < pass.height ? last_row : end;
        ptrdiff_t outside = smaller(end, cols + least_row) - WIDTH;
        double scales[WIDTH];
        UNROLLED for (int l = 0; l < WIDTH; l++)
            scales[l] = row_scale(tile, pass, lane_row(pass, vector, l));

        for (ptrdiff_t t = begin; t < end; t += WIDTH) {
            vec runs[WIDTH];
            load_transposed(runs, pass.ring + (t - begin) * pass.pitch + vector * WIDTH,
                            pass.pitch);
            if (__builtin_expect(t >= inside && t <= outside, 1)) {
                UNROLLED for (int l = 0; l < WIDTH; l++) {
                    ptrdiff_t row = lane_row(pass, vector, l), col = t - row;
                    vec u = pass.scaled ? runs[l] * scales[l] * load(col_scales + col) : runs[l];
                    double *to = corner + row * row_stride + col * direction;
                    __builtin_prefetch(to + PREFETCH * direction, 1);
                    store(direction > 0 ? to : to - (WIDTH - 1), direction > 0 ? u : reversed(u));
                }
                continue;
            }
            for (int l = 0; l < WIDTH; l++) {
                ptrdiff_t row = lane_row(pass, vector, l);
                if (row >= pass.height)
                    continue;
                ptrdiff_t stop = smaller(cols, smaller(end, t + WIDTH) - row);
                for (ptrdiff_t col = larger(0, t - row); col < stop; col++)
                    corner[row * row_stride + col * direction] =
                        recorded(tile, pass, begin, row, col);
            }
        }
    }
}

INLINE void write_sparse(const tile_t *tile, pass_t pass, ptrdiff_t begin, ptrdiff_t end)
{
    const kept_t rows = tile->kept_rows, cols = tile->kept_cols;
    ptrdiff_t stop = rows.rank[pass.first_row + pass.height + 1];
    for (ptrdiff_t r = rows.rank[pass.first_row + 1]; r < stop; r++) {
        ptrdiff_t row = rows.nodes[r] - rows.origin - pass.first_row - 1;
        ptrdiff_t first = larger(0, begin - row), last = smaller(tile->cols, end - row);
        if (first >= last)
            continue;
        for (ptrdiff_t c = cols.rank[first + 1]; c < cols.rank[last + 1]; c++)
            tile->out[r * rows.stride + c * cols.stride] =
                recorded(tile, pass, begin, row, cols.nodes[c] - cols.origin - 1);
    }
}

INLINE void write_kept(const tile_t *tile, pass_t pass, ptrdiff_t begin, ptrdiff_t end)
{
    if (!tile->dense)
        write_sparse(tile, pass, begin, end);
    else if (tile->kept_cols.stride > 0)
        write_dense(tile, pass, begin, end, 1);
    else
        write_dense(tile, pass, begin, end, -1);
}

INLINE void write_next_side(const tile_t *tile, pass_t pass, ptrdiff_t begin, ptrdiff_t end)
{
    ptrdiff_t col = tile->cols - 1;
    for (ptrdiff_t row = larger(0, begin - col); row < end - col; row++)
        tile->next_side[pass.first_row + row + 1] = recorded(tile, pass, begin, row, col);
}

INLINE void write_next_front(const tile_t *tile, pass_t pass, ptrdiff_t begin, ptrdiff_t end)
{
    ptrdiff_t row = pass.height - 1;
    for (ptrdiff_t col = larger(0, begin - row); col < end - row; col++)
        tile->next_front[col + 1] = recorded(tile, pass, begin, row, col);
}
