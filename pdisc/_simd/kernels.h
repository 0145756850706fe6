/* What _kernels.pyx and the innermost loops say to each other. */
#ifndef PDISC_KERNELS_H
#define PDISC_KERNELS_H

#include <stddef.h>

enum {
    TILE_ROWS = 264, /* a whole number of strips at either vector width */
    TILE_COLS = 1024,
    PADDING = 32,     /* entries past the end of an array that a loop may touch */
    RING_SIZE = 3072, /* entries in a ring of diagonals */
    SMALL_SIDE = 256, /* the most cells along a side of a problem that is marched in a lane */
    MOST_RING_STEPS = 64,
    MOST_STAGED_ROWS = TILE_ROWS / 3,
    STAGE_SIZE = MOST_STAGED_ROWS * (MOST_RING_STEPS + 8),
};

/* `count` cells that do not depend on each other. Cell i has the known values start[i],
 * beside_x[i] and beside_y[i], at the corner that the march comes from and at its neighbours
 * along x and y. Its term t is x_terms[t*x_stride + i], and likewise for y and for the cell.
 * solvers/_cell.py states what a function of this kind must promise. */
typedef struct {
    ptrdiff_t count;
    const double *start, *beside_x, *beside_y;
    double *unknown;
    const double *x_terms, *y_terms, *cell_terms;
    ptrdiff_t x_stride, y_stride, cell_stride;
    const double *constants;
} line_t;

typedef void (*line_fn)(const line_t *);

/* The kept nodes of one axis. rank[i] of them come before the tile's node i, and kept node r is
 * the tile's node nodes[r] - origin. */
typedef struct {
    const ptrdiff_t *rank, *nodes;
    ptrdiff_t origin, stride;
} kept_t;

/* A rectangle of cells, indexed in marching order. Rows run along y. */
typedef struct {
    ptrdiff_t rows, cols;
    const double *front, *side;     /* known: u[0, 0..cols] and u[0..rows, 0] */
    double *next_front, *next_side; /* found: u[rows, 1..cols] and u[1..rows, cols] */

    line_fn line;
    const double *x_terms, *y_terms, *constants;
    const double *y_terms_reversed; /* column j is at [-j] */
    ptrdiff_t x_stride, y_stride;
    const double *cell_terms;
    ptrdiff_t cell_term_count, cell_strides[3];

    double *out;
    kept_t kept_rows, kept_cols;
    int dense;     /* every node is kept, and rows of `out` are contiguous */
    int streaming; /* and `out` is too large to stay in the cache */

    double *scratch, *stage;
    ptrdiff_t bad_row, bad_col; /* set by a careful march; bad_row is 0 if all is well */
} tile_t;

static inline ptrdiff_t tile_scratch_size(ptrdiff_t cell_term_count)
{
    return RING_SIZE * (1 + cell_term_count) + 6 * (TILE_COLS + 4 * PADDING) + 4 * TILE_ROWS;
}

/* As many problems as a vector has lanes. A stride leads to the next problem, a step to the next
 * node. */
typedef struct {
    const double *x_edge, *y_edge;
    ptrdiff_t x_stride, y_stride, out_stride, x_step, y_step;
} lanes_t;

/* The eight neighbours of `count` nodes that do not depend on each other. */
typedef struct {
    ptrdiff_t count;
    const double *sw, *s, *se, *w, *e, *nw, *n, *ne;
    double *centre;
} stencil_t;

enum {
    INVARIANT_FOR_U11,
    INVARIANT_FOR_U01,
    INVARIANT_FOR_U10,
    INVARIANT_FOR_U00,
    STANDARD_FOR_U11,
    STANDARD_FOR_U01,
    STANDARD_FOR_U10,
    STANDARD_FOR_U00,
    LATTICE_MAIN_DIAGONAL,
    LATTICE_ANTIDIAGONAL,
    MOBIUS_MAIN_DIAGONAL,
    MOBIUS_ANTIDIAGONAL,
    LINE_COUNT
};

typedef int (*strips_fn)(tile_t *);

/* Functions that return int give 1 if every value that they found can be trusted. */
typedef struct {
    int width;
    line_fn lines[LINE_COUNT];
    int (*march_invariant_lanes)(const tile_t *, const lanes_t *);
    strips_fn march_invariant, march_standard;
    int (*march_diagonals)(tile_t *, int careful);
    void (*relax_invariant)(const stencil_t *);
    int (*average)(ptrdiff_t count, const double *estimates, ptrdiff_t stride, double *centre);
    int (*closed_form_row)(ptrdiff_t count, double x_factor, double x_integral,
                           const double *y_factors, const double *y_integrals, double *row,
                           int streaming);
    void (*integrate)(ptrdiff_t count, const double *values, const double *weights,
                      ptrdiff_t stride, double *sum, double *absolute_sum);
} loops_t;

/* NULL where the processor lacks the instruction set. */
const loops_t *pdisc_baseline_loops(void);
const loops_t *pdisc_avx2_loops(void);

#endif
