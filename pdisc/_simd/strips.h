/* A tile of a cheap scheme, in strips of rows that stay in registers.
 *
 * Each vector of a strip takes what it needs from the vector before it, and only the first needs a
 * shuffle. A DEEP strip has as many vectors as the registers hold, to hide the latency of a step.
 * Rows that are stored are streams to memory, which are slow if there are more than about 24.
 *
 * The invariant scheme runs in the joint invariant w = h*k*u. With r the ratio of a row's next
 * value to its present one, a cell is w *= r, and then r += w gives the ratio for the next row.
 * These forms have less range than those of cells.h. The caller watches the floating-point
 * flags, and marches the tile again by diagonals if any is raised.
 *
 * The steps of the paper's two schemes are written here, and a user's by _scheme/strips.py. */

typedef enum { INVARIANT, STANDARD, COMPILED } form_t;

enum { DEEP = WIDTH == 8 ? 11 : 6, SHALLOW = WIDTH == 8 ? 3 : 6 };
enum { STRIP_STEPS = WIDTH == 8 ? 32 : 64 };
_Static_assert((DEEP + 1) * WIDTH <= PADDING, "strips are too tall");
_Static_assert(DEEP * WIDTH * STRIP_STEPS <= RING_SIZE, "the ring is too small");

/* Bounds for u on a tile's far edges. A zero raises no flag, and nor does a u that leaves the range
 * of doubles where w does not. */
#define SAFELY_SMALL 1e-250
#define SAFELY_LARGE 1e250

typedef struct {
    vec value[DEEP]; /* each row's latest w, or u */
    vec other[DEEP]; /* the ratio that it hands on, or the value above its latest */
} strip_t;

typedef struct {
    double *front;       /* ratios, or values, that enter the top of a strip and leave its foot */
    double *foot;        /* the last row of a full strip; for values, that is the front */
    double *ring;        /* STRIP_STEPS steps */
    const double *y_terms; /* for each term, a vector a step, with each lane's value */
    vec x_terms[MOST_STRIP_TERMS][DEEP];
} strip_context_t;

INLINE vec row_numbers(int vector, int depth)
{
    vec rows;
    UNROLLED for (int l = 0; l < WIDTH; l++)
        rows[l] = (WIDTH - 1 - l) * depth + vector;
    return rows;
}

/* While `entering`, rows that have not yet reached their first cell keep their value. */
INLINE void run_own_steps(strip_t *strip, const strip_context_t *context, ptrdiff_t begin,
                          ptrdiff_t end, const int invariant, const int depth, const int entering,
                          const int record)
{
    double *front = context->front, *foot = context->foot, *ring = context->ring;
    vec *handed_on = invariant ? strip->other : strip->value;
    for (ptrdiff_t t = begin; t < end; t++, ring += depth * WIDTH) {
        vec wrapped = shift_in(handed_on[depth - 1], front[t + 1]);
        UNROLLED for (int j = depth - 1; j >= 0; j--) {
            vec above = j ? handed_on[j - 1] : wrapped, value;
            if (invariant) {
                value = strip->value[j] * above;
                strip->other[j] = above + value;
            } else {
                vec start = strip->other[j];
                vec area = context->x_terms[0][j] * load(context->y_terms + (t - j) * WIDTH);
                value = strip->value[j] * (above / start) + area * start * start;
                strip->other[j] = above;
            }
            if (entering)
                value = choose((mask)(row_numbers(j, depth) <= (double)t), value, strip->value[j]);
            strip->value[j] = value;
            if (record)
                store(ring + j * WIDTH, value);
        }
        front[t + 2 - depth * WIDTH] = handed_on[depth - 1][0];
        if (invariant)
            foot[t + 2 - depth * WIDTH] = strip->value[depth - 1][0];
    }
}

/* The compiled steps have the inputs of the scheme's line, but in place of the values, the step
 * at which each row begins. Their outputs are the strip, the front, and the ring or NULL. */
INLINE void run_compiled_steps(const tile_t *tile, strip_t *strip, const strip_context_t *context,
                               ptrdiff_t begin, ptrdiff_t end, const int record)
{
    vec waits[DEEP];
    UNROLLED for (int j = 0; j < DEEP; j++)
        waits[j] = row_numbers(j, DEEP) - (double)begin;
    const double **in = tile->inputs + KNOWN_CORNERS;
    tile->inputs[0] = (const double *)waits;
    for (ptrdiff_t term = 0; term < tile->x_term_count; term++)
        *in++ = (const double *)context->x_terms[term];
    list_rows(in, context->y_terms + begin * WIDTH, SKEWED_TERM_SIZE, tile->y_term_count);
    double *ring = record ? context->ring : NULL;
    double *outputs[] = {(double *)strip, context->front + begin + 1, ring};
    tile->strip(&(line_t){end - begin, tile->inputs, outputs, tile->constants});
}

INLINE void run_steps(const tile_t *tile, strip_t *strip, const strip_context_t *context,
                      ptrdiff_t begin, ptrdiff_t end, const form_t form, const int depth,
                      const int entering, const int record)
{
    if (form == COMPILED)
        run_compiled_steps(tile, strip, context, begin, end, record);
    else
        run_own_steps(strip, context, begin, end, form == INVARIANT, depth, entering, record);
}

INLINE vec lanes_of(const double *rows, int vector, int depth)
{
    vec lanes;
    UNROLLED for (int l = 0; l < WIDTH; l++)
        lanes[l] = rows[(WIDTH - 1 - l) * depth + vector];
    return lanes;
}

/* A full strip of the invariant scheme that keeps no node, and is wider than it is high. Outside
 * the tile a row is 0, so it need only be put in at its first step and read at its last. */
INLINE void pass_through(const tile_t *tile, pass_t pass, const strip_context_t *context,
                         const double *side, const int depth)
{
    const ptrdiff_t height = depth * WIDTH, last = tile->cols - 1;
    strip_t strip = {0};
    NOT_UNROLLED for (ptrdiff_t first = 0; first < height; first += depth) {
        const mask lane = (mask)(row_numbers(0, depth) == (double)first);
        UNROLLED for (int j = 0; j < depth; j++) {
            strip.value[j] = choose(lane, splat(side[first + j]), strip.value[j]);
            run_own_steps(&strip, context, first + j, first + j + 1, 1, depth, 0, 0);
        }
    }
    run_own_steps(&strip, context, height, last, 1, depth, 0, 0);
    NOT_UNROLLED for (int lane = WIDTH - 1, row = 0; lane >= 0; lane--)
        UNROLLED for (int j = 0; j < depth; j++, row++) {
            run_own_steps(&strip, context, last + row, last + row + 1, 1, depth, 0, 0);
            store(context->ring, strip.value[j]);
            tile->next_side[pass.first_row + row + 1] =
                unscaled_value(tile, pass, row, last, context->ring[lane]);
        }
}

/* Any strip. It records its steps where they hold kept nodes or far edges. */
INLINE void pass_recording(const tile_t *tile, pass_t pass, strip_context_t *context,
                           const double *side, const double *x_steps, int has_kept,
                           const form_t form, const int depth)
{
    const int invariant = form == INVARIANT, full_height = depth * WIDTH;
    const ptrdiff_t first_row = pass.first_row, cols = tile->cols;
    const ptrdiff_t steps = (cols + pass.height + WIDTH - 2) / WIDTH * WIDTH;
    const int is_short = pass.height < full_height;
    const int is_plain = tile->dense && tile->kept_cols.stride > 0 && !is_streaming(tile);

    strip_t strip;
    UNROLLED for (int j = 0; j < depth; j++) {
        strip.value[j] = lanes_of(side + first_row + 1, j, depth);
        strip.other[j] = invariant ? splat(0) : lanes_of(side + first_row, j, depth);
        if (form == STANDARD)
            context->x_terms[0][j] = lanes_of(x_steps + first_row, j, depth);
        for (ptrdiff_t term = 0; form == COMPILED && term < tile->x_term_count; term++)
            context->x_terms[term][j] =
                lanes_of(tile->x_terms + term * tile->x_stride + first_row, j, depth);
    }
    for (ptrdiff_t begin = 0, end; begin < steps; begin = end) {
        const int is_inside = begin >= full_height && begin + WIDTH < cols && !is_short;
        if (is_inside && !has_kept) {
            end = (cols - 1) / WIDTH * WIDTH;
            run_steps(tile, &strip, context, begin, end, form, depth, 0, 0);
            continue;
        }
        if (is_inside && is_plain && depth == SHALLOW && form != COMPILED) {
            /* In such short turns, the stores go on while the arithmetic waits for itself. */
            for (end = begin; end + WIDTH < cols; end += WIDTH) {
                run_steps(tile, &strip, context, end, end + WIDTH, form, depth, 0, 1);
                write_steps(tile, pass, pass.ring, end, 1, 1);
            }
            continue;
        }
        end = smaller(begin + STRIP_STEPS, steps);
        if (begin < full_height)
            run_steps(tile, &strip, context, begin, end, form, depth, 1, 1);
        else
            run_steps(tile, &strip, context, begin, end, form, depth, 0, 1);
        if (has_kept)
            write_kept(tile, pass, begin, end);
        write_next_side(tile, pass, begin, end);
        if (is_short)
            write_next_front(tile, pass, begin, end);
    }
}

/* The tile comes as a copy, which the stores cannot be feared to change. */
INLINE void march_strip(const tile_t copy, strip_context_t *context, ptrdiff_t first_row,
                        const double *side, const double *x_steps, const form_t form,
                        const int depth)
{
    const tile_t *tile = &copy;
    const ptrdiff_t full_height = depth * WIDTH, cols = tile->cols;
    const ptrdiff_t height = smaller(full_height, tile->rows - first_row);
    const ptrdiff_t *rank = tile->kept_rows.rank + first_row + 1;
    const pass_t pass = {first_row, height, context->ring, full_height, depth, form == INVARIANT};
    const int has_kept = rank[height] > rank[0];
    if (form == INVARIANT && depth == DEEP && !has_kept && height == full_height && height < cols)
        pass_through(tile, pass, context, side + first_row + 1, depth);
    else
        pass_recording(tile, pass, context, side, x_steps, has_kept, form, depth);
    for (ptrdiff_t col = 0; first_row + full_height == tile->rows && col < cols; col += WIDTH) {
        vec u = unscaled(tile, pass, height - 1, col, load(context->foot + col + 1));
        store_inside(tile->next_front + 1, col, cols, u);
    }
}

/* Lanes outside the tile get harmless numbers, so that they raise no flag. For w and its ratios
 * that is 0, since any other would grow, and overflow on a coarse mesh. */
INLINE void pad(double *values, double filler)
{
    for (int i = 0; i < PADDING; i += WIDTH)
        store(values + i, splat(filler));
}

INLINE void prepare_invariant(const tile_t *tile, double *ratios, double *side, double *foot)
{
    const double *h = tile->x_terms, *k = tile->y_terms, *u = tile->front;
    for (ptrdiff_t j = 0; j < tile->cols; j += WIDTH) {
        vec w = h[0] * load(k + j) * load(u + j), next = h[0] * load(k + j + 1) * load(u + j + 1);
        store(ratios + j + 1, next / w + next);
    }
    pad(ratios + tile->cols + 1, 0);
    for (ptrdiff_t i = 0; i <= tile->rows; i += WIDTH)
        store(side + i, load(h + i) * k[0] * load(tile->side + i));
    pad(side + tile->rows + 1, 0);
    pad(foot + tile->cols + 1, 0);
}

/* For the forms that run in u itself. */
INLINE void prepare_values(const tile_t *tile, double *front, double *side, double *skewed,
                           ptrdiff_t y_term_count, int depth)
{
    memcpy(front, tile->front, (tile->cols + 1) * sizeof(double));
    pad(front + tile->cols + 1, front[tile->cols]);
    memcpy(side, tile->side, (tile->rows + 1) * sizeof(double));
    pad(side + tile->rows + 1, side[tile->rows]);
    for (ptrdiff_t term = 0; term < y_term_count; term++, skewed += SKEWED_TERM_SIZE) {
        const double *terms = tile->y_terms + term * tile->y_stride;
        pad(skewed - PADDING, 0);
        for (ptrdiff_t t = 0; t < tile->cols + (depth + 1) * WIDTH; t++)
            store(skewed + t * WIDTH,
                  shift_in(load(skewed + (t - depth) * WIDTH), t < tile->cols ? terms[t] : 0));
    }
}

INLINE int march_strips(tile_t *tile, const form_t form, const int depth)
{
    double *side = tile->scratch + RING_SIZE, *x_steps = side + TILE_ROWS + 2 * PADDING;
    double *front = x_steps + TILE_ROWS + 2 * PADDING;
    double *skewed = front + TILE_COLS + 3 * PADDING;
    double *foot = form == INVARIANT ? skewed : front;
    strip_context_t context = {front, foot, tile->scratch, skewed};
    if (form == INVARIANT)
        prepare_invariant(tile, front, side, foot);
    else
        prepare_values(tile, front, side, skewed, form == STANDARD ? 1 : tile->y_term_count, depth);
    if (form == STANDARD) {
        memcpy(x_steps, tile->x_terms, tile->rows * sizeof(double));
        pad(x_steps + tile->rows, 0);
    }
    for (ptrdiff_t row = 0; row < tile->rows; row += depth * WIDTH)
        march_strip(*tile, &context, row, side, x_steps, form, depth);
    const double least = form == COMPILED ? 0 : SAFELY_SMALL;
    return all_within(tile->next_front + 1, tile->cols, least, SAFELY_LARGE) &&
           all_within(tile->next_side + 1, tile->rows, least, SAFELY_LARGE);
}

static int march_invariant(tile_t *tile)
{
    return SHALLOW < DEEP && tile->dense ? march_strips(tile, INVARIANT, SHALLOW)
                                         : march_strips(tile, INVARIANT, DEEP);
}

static int march_standard(tile_t *tile)
{
    /* It waits for the divider, which AVX-512 leaves as wide as it was, but at a slower clock. */
    if (WIDTH == 8 && !tile->dense)
        return pdisc_avx2_loops()->march_standard(tile);
    return march_strips(tile, STANDARD, SHALLOW);
}

static int march_compiled(tile_t *tile) { return march_strips(tile, COMPILED, DEEP); }
