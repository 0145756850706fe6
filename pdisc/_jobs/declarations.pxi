# The declarations of kernels.h and threads.h, where they are explained.

cdef extern from "kernels.h" nogil:
    enum:
        TILE_ROWS, TILE_COLS, PADDING, SMALL_SIDE, STAGE_SIZE, EDGE_PITCH, RING_SIZE
        MOST_STRIP_TERMS
        START, BESIDE_X, BESIDE_Y, KNOWN_CORNERS
        INVARIANT_FOR_U11, INVARIANT_FOR_U01, INVARIANT_FOR_U10, INVARIANT_FOR_U00
        STANDARD_FOR_U11, STANDARD_FOR_U01, STANDARD_FOR_U10, STANDARD_FOR_U00
        LATTICE_MAIN_DIAGONAL, LATTICE_ANTIDIAGONAL, MOBIUS_MAIN_DIAGONAL, MOBIUS_ANTIDIAGONAL
        LINE_COUNT

    ctypedef struct line_t:
        ptrdiff_t count
        const double **inputs
        double **outputs
        const double *constants

    ctypedef void (*line_fn)(const line_t *) noexcept nogil

    ctypedef struct kept_t:
        const ptrdiff_t *rank
        const ptrdiff_t *nodes
        ptrdiff_t origin, stride

    ctypedef struct tile_t:
        ptrdiff_t rows, cols, unknowns
        const double *front
        const double *side
        double *next_front
        double *next_side
        line_fn line, strip
        const double **inputs
        double **outputs
        const double *x_terms
        const double *y_terms
        const double *constants
        const double *y_terms_reversed
        ptrdiff_t x_term_count, y_term_count, x_stride, y_stride
        const double *cell_terms
        ptrdiff_t cell_term_count
        ptrdiff_t cell_strides[3]
        double *out
        ptrdiff_t out_pitch
        kept_t kept_rows, kept_cols
        int dense, streaming
        double *scratch
        double *stage
        ptrdiff_t bad_row, bad_col

    ptrdiff_t tile_scratch_size(ptrdiff_t rings, ptrdiff_t skewed_terms)

    ctypedef struct lanes_t:
        const double *x_edge
        const double *y_edge
        ptrdiff_t x_stride, y_stride, out_stride, x_step, y_step

    ctypedef struct stencil_t:
        ptrdiff_t count
        const double *sw
        const double *s
        const double *se
        const double *w
        const double *e
        const double *nw
        const double *n
        const double *ne
        double *centre

    ctypedef int (*strips_fn)(tile_t *) noexcept nogil

    ctypedef struct loops_t:
        int width, strip_depth
        line_fn lines[LINE_COUNT]
        int (*march_invariant_lanes)(const tile_t *, const lanes_t *) noexcept nogil
        strips_fn march_invariant, march_standard, march_compiled
        int (*march_diagonals)(tile_t *, int) noexcept nogil
        void (*relax_invariant)(const stencil_t *) noexcept nogil
        int (*average)(ptrdiff_t, const double *, ptrdiff_t, double *) noexcept nogil
        int (*closed_form_row)(
            ptrdiff_t, double, double, const double *, const double *, double *, int
        ) noexcept nogil

    const loops_t *pdisc_baseline_loops()
    const loops_t *pdisc_avx2_loops()
    const loops_t *pdisc_avx512_loops()

cdef extern from "threads.h" nogil:
    ptrdiff_t shared_add(ptrdiff_t *, ptrdiff_t)
    ptrdiff_t shared_read(const ptrdiff_t *)
    void shared_write(ptrdiff_t *, ptrdiff_t)
    bint wait_for(const ptrdiff_t *, ptrdiff_t, const ptrdiff_t *)
    bint left_range()
    void finish_stores()
