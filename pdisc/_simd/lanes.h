/* Small problems of the invariant scheme side by side, one to a lane.
 *
 * A strip spends much of a small tile entering and leaving it, and lanes have no such cost. The
 * arithmetic is that of strips.h, to the bit, and the caller watches the flags in the same way. */

_Static_assert((2 * SMALL_SIDE + 2) * WIDTH <= SKEWED_TERM_SIZE, "a small problem must fit");
_Static_assert((SMALL_SIDE + 1) * WIDTH <= STAGE_SIZE, "and its side on the stage");

/* Takes `height` rows from their first w to their last, and keeps all of the last row in `foot`. */
INLINE void march_rows(const int height, vec *side, vec *ratios, vec *foot, ptrdiff_t cols)
{
    vec w[8];
    UNROLLED for (int i = 0; i < height; i++)
        w[i] = side[i];
    for (ptrdiff_t j = 0; j < cols; j++) {
        vec ratio = ratios[j];
        UNROLLED for (int i = 0; i < height; i++) {
            w[i] *= ratio;
            ratio += w[i];
        }
        ratios[j] = ratio;
        foot[j + 1] = w[height - 1];
    }
    UNROLLED for (int i = 0; i < height; i++)
        side[i] = w[i];
}

INLINE vec across(const double *first, ptrdiff_t stride)
{
    vec lanes;
    UNROLLED for (int l = 0; l < WIDTH; l++)
        lanes[l] = first[l * stride];
    return lanes;
}

static int march_invariant_lanes(const tile_t *tile, const lanes_t *lanes)
{
    const ptrdiff_t rows = tile->rows, cols = tile->cols;
    const double *h = tile->x_terms, *over_h = h + tile->x_stride;
    const double *k = tile->y_terms, *over_k = k + tile->y_stride;
    vec *side = (vec *)tile->stage, *ratios = (vec *)tile->scratch, *foot = ratios + cols;

    for (ptrdiff_t i = 0; i <= rows; i++)
        side[i] = h[i] * k[0] * across(lanes->x_edge + i * lanes->x_step, lanes->x_stride);
    vec w = side[0];
    for (ptrdiff_t j = 1; j <= cols; j++) {
        vec next = h[0] * k[j] * across(lanes->y_edge + j * lanes->y_step, lanes->y_stride);
        ratios[j - 1] = next / w + next;
        w = next;
    }

    const kept_t kept_rows = tile->kept_rows, kept_cols = tile->kept_cols;
    for (ptrdiff_t row = 1, r = 1; row <= rows; r++) {
        const ptrdiff_t end = kept_rows.nodes[r] + 1;
        for (; row + 8 <= end; row += 8)
            march_rows(8, side + row, ratios, foot, cols);
        for (; row + 3 <= end; row += 3)
            march_rows(3, side + row, ratios, foot, cols);
        for (; row < end; row++)
            march_rows(1, side + row, ratios, foot, cols);
        for (ptrdiff_t c = 1; c < kept_cols.rank[cols + 1]; c++) {
            vec u = foot[kept_cols.nodes[c]] * over_h[row - 1] * over_k[kept_cols.nodes[c]];
            double *to = tile->out + r * kept_rows.stride + c * kept_cols.stride;
            UNROLLED for (int l = 0; l < WIDTH; l++)
                to[l * lanes->out_stride] = u[l];
        }
    }

    mask bad = {0};
    for (ptrdiff_t i = 1; i <= rows; i++)
        bad |= ~within(side[i] * over_h[i] * over_k[cols], SAFELY_SMALL, SAFELY_LARGE);
    for (ptrdiff_t j = 1; j <= cols; j++)
        bad |= ~within(foot[j] * over_h[rows] * over_k[j], SAFELY_SMALL, SAFELY_LARGE);
    return !any(bad);
}
