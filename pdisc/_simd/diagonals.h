/* A tile of any scheme, by handing its anti-diagonals to the scheme's line function. */

/* Long diagonals amortize the call. But each row of a pass is a stream to or from memory when
 * nodes are stored or cells have terms, and then short diagonals and long runs are better. */
enum {
    TALL_HEIGHT = TILE_ROWS,
    TALL_STEPS = 4,
    LOW_HEIGHT = MOST_STAGED_ROWS,
    LOW_STEPS = 24,
    LEAD = 8, /* a step has the node above its first row in front of it, and stays aligned */
};
_Static_assert(TALL_STEPS * (TALL_HEIGHT + LEAD + PADDING) <= RING_SIZE, "the ring is too small");
_Static_assert(LOW_STEPS * (LOW_HEIGHT + LEAD + PADDING) <= RING_SIZE, "the ring is too small");

/* Copies the cells' terms for some steps into the order of the ring. */
static void skew_cell_terms(const tile_t *tile, pass_t pass, ptrdiff_t begin, ptrdiff_t end,
                            double *skewed)
{
    const ptrdiff_t row_stride = tile->cell_strides[1], col_stride = tile->cell_strides[2];
    for (ptrdiff_t term = 0; term < tile->cell_term_count; term++, skewed += RING_SIZE) {
        const double *terms =
            tile->cell_terms + term * tile->cell_strides[0] + pass.first_row * row_stride;
        for (ptrdiff_t row = 0; row < pass.height; row += WIDTH) {
            ptrdiff_t last_row = smaller(row + WIDTH, pass.height) - 1;
            int whole = col_stride == 1 && last_row == row + WIDTH - 1;
            for (ptrdiff_t t = begin; t < end; t += WIDTH) {
                double *to = skewed + (t - begin) * pass.pitch;
                if (whole && t >= last_row && t + WIDTH - row <= tile->cols) {
                    const double *from = terms + row * row_stride + t - row;
                    vec steps[WIDTH];
                    load_transposed(steps, from, row_stride - 1);
                    UNROLLED for (int s = 0; s < WIDTH; s++) {
                        __builtin_prefetch(from + s * row_stride + PREFETCH);
                        store(to + s * pass.pitch + row, steps[s]);
                    }
                    continue;
                }
                for (ptrdiff_t i = row; i <= last_row; i++)
                    for (ptrdiff_t s = larger(0, i - t); s < WIDTH && t + s - i < tile->cols; s++)
                        to[s * pass.pitch + i] = terms[i * row_stride + (t + s - i) * col_stride];
            }
        }
    }
}

/* Makes NaN of every value of a step that is not finite or rests on one that is not, and keeps
 * the earliest of them, by row and then by column. */
static void mark_breakdown(tile_t *tile, const line_t *line, ptrdiff_t first_row,
                           ptrdiff_t first_col)
{
    for (ptrdiff_t i = 0; i < line->count; i++) {
        if (isfinite(line->unknown[i] - line->unknown[i] + (line->beside_x[i] - line->beside_x[i]) +
                     (line->beside_y[i] - line->beside_y[i])))
            continue;
        line->unknown[i] = NAN;
        if (tile->bad_row == 0 || first_row + i < tile->bad_row) {
            tile->bad_row = first_row + i;
            tile->bad_col = first_col - i;
        }
    }
}

INLINE void march_pass(tile_t *tile, ptrdiff_t first_row, const double *front,
                       const ptrdiff_t full_height, const ptrdiff_t ring_steps, int careful)
{
    const ptrdiff_t height = smaller(full_height, tile->rows - first_row), cols = tile->cols;
    const ptrdiff_t pitch = full_height + LEAD + PADDING, steps = cols + height - 1;
    double *ring = tile->scratch + LEAD, *skewed_terms = ring + RING_SIZE;
    const double *side = tile->side + first_row;
    const pass_t pass = {first_row, height, ring, pitch, 0, 0};
    line_t line = {.x_stride = tile->x_stride, .y_stride = tile->y_stride,
                   .cell_stride = RING_SIZE, .constants = tile->constants};

    double *older = ring + (ring_steps - 2) * pitch, *old = older + pitch;
    older[-1] = side[0];
    old[-1] = front[1];
    old[0] = side[1];
    for (ptrdiff_t begin = 0; begin < steps; begin += ring_steps) {
        ptrdiff_t end = smaller(begin + ring_steps, steps);
        if (tile->cell_term_count)
            skew_cell_terms(tile, pass, begin, end, skewed_terms);
        for (ptrdiff_t t = begin; t < end; t++) {
            double *now = ring + (t - begin) * pitch;
            ptrdiff_t row = larger(0, t - cols + 1);
            line.count = smaller(t + 1, height) - row;
            line.start = older + row - 1;
            line.beside_x = old + row;
            line.beside_y = old + row - 1;
            line.unknown = now + row;
            line.x_terms = tile->x_terms + first_row + row;
            line.y_terms = tile->y_terms_reversed - (t - row);
            line.cell_terms = skewed_terms + (t - begin) * pitch + row;
            if (t + 2 <= cols)
                now[-1] = front[t + 2];
            tile->line(&line);
            if (careful)
                mark_breakdown(tile, &line, first_row + row + 1, t - row + 1);
            if (t + 1 < height)
                now[t + 1] = side[t + 2];
            older = old;
            old = now;
        }
        write_kept(tile, pass, begin, end);
        write_next_side(tile, pass, begin, end);
        write_next_front(tile, pass, begin, end);
    }
}

/* A value that is not finite spreads to the far edges, so the quick march looks only there. */
static int march_diagonals(tile_t *tile, int careful)
{
    tile->bad_row = 0;
    if (tile->dense || tile->cell_term_count) {
        /* A pass writes the next front behind the place where it reads. */
        for (ptrdiff_t row = 0; row < tile->rows; row += LOW_HEIGHT)
            march_pass(tile, row, row ? tile->next_front : tile->front, LOW_HEIGHT, LOW_STEPS,
                       careful);
    } else {
        march_pass(tile, 0, tile->front, TALL_HEIGHT, TALL_STEPS, careful);
    }
    return all_within(tile->next_front + 1, tile->cols, 0, DBL_MAX) &&
           all_within(tile->next_side + 1, tile->rows, 0, DBL_MAX);
}
