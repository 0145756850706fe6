/* What _kernels.pyx and the innermost loops say to each other. */
#ifndef PDISC_KERNELS_H
#define PDISC_KERNELS_H

#include <stddef.h>

enum {
    TILE_ROWS = 264, /* a whole number of strips at each vector width */
    TILE_COLS = 1024,
    PADDING = 96,     /* entries past the end of an array that a loop may touch */
    EDGE_PITCH = TILE_COLS + PADDING, /* from one unknown's edge of a tile to the next one's */
    RING_SIZE = 3072, /* entries in a ring of diagonals */
    SMALL_SIDE = 256, /* the most cells along a side of a problem that is marched in a lane */
    MOST_RING_STEPS = 64,
    MOST_STAGED_ROWS = TILE_ROWS / 3,
    STAGE_SIZE = MOST_STAGED_ROWS * (MOST_RING_STEPS + 8),
    MOST_STRIP_TERMS = 4, /* of x, and of y */
    SKEWED_TERM_SIZE = 8 * (TILE_COLS + 2 * PADDING), /* a term of y, in vectors of up to eight */
};

/* `count` computations that do not depend on each other. Number i reads inputs[...][i] and the
 * constants, and writes outputs[...][i]. _problem/discretization.py says what the lists hold for
 * the cells of a scheme, and what a function of this kind must promise. */
typedef struct {
    ptrdiff_t count;
    const double *const *inputs;
    double *const *outputs;
    const double *constants;
} line_t;

/* The places of an unknown's values among a cell's inputs. */
enum { START, BESIDE_X, BESIDE_Y, KNOWN_CORNERS };

typedef void (*line_fn)(const line_t *);

/* The kept nodes of one axis. rank[i] of them come before the tile's node i, and kept node r is
 * the tile's node nodes[r] - origin. */
typedef struct {
    const ptrdiff_t *rank, *nodes;
    ptrdiff_t origin, stride;
} kept_t;

/* A rectangle of cells, indexed in marching order. Rows run along y. */
typedef struct {
    ptrdiff_t rows, cols, unknowns;
    const double *front, *side;     /* known: u[0, 0..cols] and u[0..rows, 0] */
    double *next_front, *next_side; /* found: u[rows, 1..cols] and u[1..rows, cols] */

    line_fn line, strip;   /* `strip` may be NULL; see run_compiled_steps */
    const double **inputs; /* room for the line's two lists */
    double **outputs;
    const double *x_terms, *y_terms, *constants;
    const double *y_terms_reversed; /* column j is at [-j] */
    ptrdiff_t x_term_count, y_term_count, x_stride, y_stride;
    const double *cell_terms;
    ptrdiff_t cell_term_count, cell_strides[3];

    double *out;
    ptrdiff_t out_pitch; /* from one unknown to the next */
    kept_t kept_rows, kept_cols;
    int dense;     /* every node is kept, and rows of `out` are contiguous */
    int streaming; /* and run forward, and `out` is too large to stay in the cache */

    double *scratch, *stage; /* STAGE_SIZE for each unknown */
    ptrdiff_t bad_row, bad_col; /* set by a careful march; bad_row is 0 if all is well */
} tile_t;

/* A ring for each unknown and each cell term, and then the rows and columns of strips.h. */
static inline ptrdiff_t tile_scratch_size(ptrdiff_t rings, ptrdiff_t skewed_terms)
{
    return RING_SIZE * rings + 2 * TILE_ROWS + TILE_COLS + 7 * PADDING +
           SKEWED_TERM_SIZE * skewed_terms;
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
    int width, strip_depth; /* the lanes of a vector, and the vectors of a strip */
    line_fn lines[LINE_COUNT];
    int (*march_invariant_lanes)(const tile_t *, const lanes_t *);
    strips_fn march_invariant, march_standard, march_compiled;
    int (*march_diagonals)(tile_t *, int careful);
    void (*relax_invariant)(const stencil_t *);
    int (*average)(ptrdiff_t count, const double *estimates, ptrdiff_t stride, double *centre);
    int (*closed_form_row)(ptrdiff_t count, double x_factor, double x_integral,
                           const double *y_factors, const double *y_integrals, double *row,
                           int streaming);
} loops_t;

/* NULL where the processor lacks the instruction set. */
const loops_t *pdisc_baseline_loops(void);
const loops_t *pdisc_avx2_loops(void);
const loops_t *pdisc_avx512_loops(void);

#endif
