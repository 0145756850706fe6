/* A tile of any scheme, by handing its anti-diagonals to the scheme's line function. */

/* Long diagonals amortize the call. But each row of a pass is a stream to or from memory when
 * nodes are stored or cells have terms, and then short diagonals and long runs are better,
 * unless the tile is small. */
enum {
    TALL_HEIGHT = TILE_ROWS,
    TALL_STEPS = 8,
    SYSTEM_STEPS = 4, /* so that all its rings stay in the cache */
    LOW_HEIGHT = WIDTH == 8 ? 64 : MOST_STAGED_ROWS,
    LOW_STEPS = WIDTH == 8 ? 8 : 24,
    LEAD = 8, /* a step has the node above its first row in front of it, and stays aligned */
    OVERRUN = 32, /* and room after it for the last vector of a line */
};
_Static_assert(TALL_STEPS * (TALL_HEIGHT + LEAD + OVERRUN) <= RING_SIZE, "the ring is too small");
_Static_assert(LOW_STEPS * (LOW_HEIGHT + LEAD + OVERRUN) <= RING_SIZE, "the ring is too small");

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

/* Makes NaN of every node of a step with a value that is not finite, or that rests on one, and
 * keeps the earliest of them, by row and then by column. */
static void mark_breakdown(tile_t *tile, const line_t *line, ptrdiff_t first_row,
                           ptrdiff_t first_col)
{
    for (ptrdiff_t i = 0; i < line->count; i++) {
        int good = 1;
        for (ptrdiff_t k = 0; k < tile->unknowns; k++) {
            const double *const *known = line->inputs + KNOWN_CORNERS * k;
            good &= isfinite(line->outputs[k][i]) && isfinite(known[BESIDE_X][i]) &&
                    isfinite(known[BESIDE_Y][i]);
        }
        if (good)
            continue;
        for (ptrdiff_t k = 0; k < tile->unknowns; k++)
            line->outputs[k][i] = NAN;
        if (tile->bad_row == 0 || first_row + i < tile->bad_row) {
            tile->bad_row = first_row + i;
            tile->bad_col = first_col - i;
        }
    }
}

/* Fetches a cache line for every eighth row, in turn, so memory works while cells are solved. */
INLINE void prefetch_output(const tile_t *tile, pass_t pass, ptrdiff_t unknown, ptrdiff_t t)
{
    const ptrdiff_t direction = tile->kept_cols.stride, first = t % CACHE_LINE;
    const double *ahead = output_row(tile, pass, first, direction) + unknown * tile->out_pitch +
                          (t - first + PREFETCH / 2) * direction;
    for (ptrdiff_t row = first; row < pass.height; row += CACHE_LINE) {
        __builtin_prefetch(ahead, 1);
        ahead += CACHE_LINE * (tile->kept_rows.stride - direction);
    }
}

/* Lists so many rows of a table, and returns the end of the list. */
INLINE const double **list_rows(const double **list, const double *first, ptrdiff_t stride,
                                ptrdiff_t count)
{
    for (; count > 0; count--, first += stride) {
        *list++ = first;
        __asm__(""); /* the lists are so short that a vectorized loop would only cost time */
    }
    return list;
}

INLINE void march_pass(tile_t *tile, ptrdiff_t first_row, const double *front,
                       const ptrdiff_t full_height, const ptrdiff_t ring_steps,
                       const ptrdiff_t unknowns, int careful)
{
    const ptrdiff_t height = smaller(full_height, tile->rows - first_row), cols = tile->cols;
    const ptrdiff_t pitch = (height + LEAD - 1) / LEAD * LEAD + LEAD + OVERRUN;
    const ptrdiff_t steps = cols + height - 1;
    double *ring = tile->scratch + LEAD, *skewed_terms = ring + unknowns * RING_SIZE;
    const double *side = tile->side + first_row;
    const pass_t pass = {first_row, height, ring, pitch};
    line_t line = {0, tile->inputs, tile->outputs, tile->constants};

    double *older = ring + (ring_steps - 2) * pitch, *old = older + pitch;
    for (ptrdiff_t k = 0; k < unknowns; k++) {
        older[k * RING_SIZE - 1] = side[k * EDGE_PITCH];
        old[k * RING_SIZE - 1] = front[k * EDGE_PITCH + 1];
        old[k * RING_SIZE] = side[k * EDGE_PITCH + 1];
    }
    for (ptrdiff_t begin = 0; begin < steps; begin += ring_steps) {
        ptrdiff_t end = smaller(begin + ring_steps, steps);
        if (tile->cell_term_count)
            skew_cell_terms(tile, pass, begin, end, skewed_terms);
        for (ptrdiff_t t = begin; t < end; t++) {
            double *now = ring + (t - begin) * pitch;
            ptrdiff_t row = larger(0, t - cols + 1);
            const double **in = tile->inputs;
            for (ptrdiff_t k = 0; k < unknowns; k++, in += KNOWN_CORNERS) {
                in[START] = older + k * RING_SIZE + row - 1;
                in[BESIDE_X] = old + k * RING_SIZE + row;
                in[BESIDE_Y] = old + k * RING_SIZE + row - 1;
                tile->outputs[k] = now + k * RING_SIZE + row;
                if (t + 2 <= cols)
                    now[k * RING_SIZE - 1] = front[k * EDGE_PITCH + t + 2];
            }
            in = list_rows(in, tile->x_terms + first_row + row, tile->x_stride, tile->x_term_count);
            in = list_rows(in, tile->y_terms_reversed - (t - row), tile->y_stride,
                           tile->y_term_count);
            list_rows(in, skewed_terms + (t - begin) * pitch + row, RING_SIZE,
                      tile->cell_term_count);
            line.count = smaller(t + 1, height) - row;
            tile->line(&line);
            for (ptrdiff_t k = 0; k < unknowns && tile->dense && !is_streaming(tile); k++)
                prefetch_output(tile, pass, k, t);
            if (careful)
                mark_breakdown(tile, &line, first_row + row + 1, t - row + 1);
            for (ptrdiff_t k = 0; k < unknowns && t + 1 < height; k++)
                now[k * RING_SIZE + t + 1] = side[k * EDGE_PITCH + t + 2];
            older = old;
            old = now;
        }
        for (pass_t part = pass; part.unknown < unknowns; part.unknown++, part.ring += RING_SIZE) {
            write_kept(tile, part, begin, end);
            write_next_side(tile, part, begin, end);
            write_next_front(tile, part, begin, end);
        }
    }
}

INLINE void march_passes(tile_t *tile, const ptrdiff_t unknowns, int careful)
{
    const int has_streams = tile->dense || tile->cell_term_count;
    const int is_low = has_streams && (tile->rows > SMALL_SIDE / 2 || is_streaming(tile));
    const ptrdiff_t height = is_low ? LOW_HEIGHT : TALL_HEIGHT;
    const ptrdiff_t tall_steps = has_streams || unknowns == 1 ? TALL_STEPS : SYSTEM_STEPS;
    /* A pass writes the next front behind the place where it reads. */
    for (ptrdiff_t row = 0; row < tile->rows; row += height)
        march_pass(tile, row, row ? tile->next_front : tile->front, height,
                   is_low ? LOW_STEPS : tall_steps, unknowns, careful);
}

/* A value that is not finite spreads to the far edges, so the quick march looks only there. */
static int march_diagonals(tile_t *tile, int careful)
{
    tile->bad_row = 0;
    if (tile->unknowns == 1)
        march_passes(tile, 1, careful); /* a copy of the code without loops over the unknowns */
    else
        march_passes(tile, tile->unknowns, careful);
    int good = 1;
    for (ptrdiff_t k = 0; k < tile->unknowns; k++)
        good &= all_within(tile->next_front + k * EDGE_PITCH + 1, tile->cols, 0, DBL_MAX) &&
                all_within(tile->next_side + k * EDGE_PITCH + 1, tile->rows, 0, DBL_MAX);
    return good;
}
