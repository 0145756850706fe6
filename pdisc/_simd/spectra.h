/* Sums of spectra, each times a table of multipliers. A spectrum is an array of complex numbers,
 * whose length is a multiple of MODES_AT_ONCE. */
#ifndef PDISC_SPECTRA_H
#define PDISC_SPECTRA_H

#include <stddef.h>

enum { MODES_AT_ONCE = 8, PAIRS = MODES_AT_ONCE / 2 };

/* What a spectrum is multiplied by. A real or imaginary table has one double for each mode. */
enum { TIMES_ONE, TIMES_MINUS_ONE, TIMES_REAL, TIMES_IMAGINARY, TIMES_COMPLEX };

typedef struct {
    int kind;
    const double *table, *spectrum;
} term_t;

typedef double pair_t __attribute__((vector_size(32), aligned(8), may_alias)); /* of modes */

#if defined(__clang__)
#define SHUFFLED(v, ...) __builtin_shufflevector(v, v, __VA_ARGS__)
#else
typedef long long places_t __attribute__((vector_size(32)));
#define SHUFFLED(v, ...) __builtin_shuffle(v, (places_t){__VA_ARGS__})
#endif
#define TURNED(z) (SHUFFLED(z, 1, 0, 3, 2) * (pair_t){-1, 1, -1, 1}) /* i z */
#define EACH_PAIR _Pragma("GCC unroll 4") for (int p = 0; p < PAIRS; p++)

/* The target may be one of the spectra. */
static inline __attribute__((always_inline)) void add_inline(double *target, const term_t *terms,
                                                             ptrdiff_t count, ptrdiff_t modes)
{
    for (ptrdiff_t first = 0; first < modes; first += MODES_AT_ONCE) {
        pair_t sum[PAIRS];
        EACH_PAIR sum[p] = (pair_t){0};
        for (const term_t *term = terms; term < terms + count; term++) {
            const pair_t *z = (const pair_t *)(term->spectrum + 2 * first);
            if (term->kind == TIMES_COMPLEX) {
                const pair_t *c = (const pair_t *)(term->table + 2 * first);
                EACH_PAIR sum[p] +=
                    SHUFFLED(c[p], 0, 0, 2, 2) * z[p] + SHUFFLED(c[p], 1, 1, 3, 3) * TURNED(z[p]);
            } else if (term->kind >= TIMES_REAL) {
                const pair_t *c = (const pair_t *)(term->table + first);
                const pair_t spread[PAIRS] = {
                    SHUFFLED(c[0], 0, 0, 1, 1), SHUFFLED(c[0], 2, 2, 3, 3),
                    SHUFFLED(c[1], 0, 0, 1, 1), SHUFFLED(c[1], 2, 2, 3, 3)};
                if (term->kind == TIMES_REAL) {
                    EACH_PAIR sum[p] += spread[p] * z[p];
                } else {
                    EACH_PAIR sum[p] += spread[p] * TURNED(z[p]);
                }
            } else if (term->kind == TIMES_ONE) {
                EACH_PAIR sum[p] += z[p];
            } else {
                EACH_PAIR sum[p] -= z[p];
            }
        }
        EACH_PAIR((pair_t *)(target + 2 * first))[p] = sum[p];
    }
}

#if defined(__x86_64__)
__attribute__((target("avx2"))) static void add_with_avx2(double *target, const term_t *terms,
                                                          ptrdiff_t count, ptrdiff_t modes)
{
    add_inline(target, terms, count, modes);
}
#endif

static void add_terms(double *target, const term_t *terms, ptrdiff_t count, ptrdiff_t modes)
{
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2")) {
        add_with_avx2(target, terms, count, modes);
        return;
    }
#endif
    add_inline(target, terms, count, modes);
}

/* The sum of |z|^2 over the modes, each times its weight. */
static double weighted_squares(const double *z, const double *weights, ptrdiff_t modes)
{
    double sums[MODES_AT_ONCE] = {0}, total = 0;
    for (ptrdiff_t first = 0; first < modes; first += MODES_AT_ONCE, z += 2 * MODES_AT_ONCE)
        for (int i = 0; i < MODES_AT_ONCE; i++)
            sums[i] += weights[first + i] * (z[2 * i] * z[2 * i] + z[2 * i + 1] * z[2 * i + 1]);
    for (int i = 0; i < MODES_AT_ONCE; i++)
        total += sums[i];
    return total;
}

/* Two real slabs a and b are transformed at once, as a + ib. Of theirs, only the modes up to half
 * the last axis are stored, and the others are the conjugates of those opposite. */
typedef struct {
    ptrdiff_t pairs, rows, length, pitch; /* the last in modes, from one slab to the next */
} pairing_t;

typedef double complex_t __attribute__((vector_size(16), may_alias));
#define TIMES_I(z) ((complex_t){-(z)[1], (z)[0]})
#define CONJUGATE(z) ((z) * (complex_t){1, -1})

static inline __attribute__((always_inline)) void pair_up(const pairing_t *of, complex_t *slabs,
                                                          complex_t *paired, int joining)
{
    const ptrdiff_t rows = of->rows, n = of->length, half = n / 2;
    for (ptrdiff_t pair = 0; pair < of->pairs; pair++, paired += rows * n)
        for (ptrdiff_t row = 0; row < rows; row++) {
            complex_t *a = slabs + 2 * pair * of->pitch + row * (half + 1), *b = a + of->pitch;
            complex_t *z = paired + row * n, *opposite = paired + (row ? rows - row : 0) * n;
            for (ptrdiff_t k = 0; k <= half; k++) {
                if (joining) {
                    const complex_t first = a[k], second = TIMES_I(b[k]);
                    z[k] = first + second;
                    if (0 < k && k < n - half)
                        opposite[n - k] = CONJUGATE(first - second);
                } else {
                    const complex_t here = 0.5 * z[k];
                    const complex_t there = 0.5 * CONJUGATE(opposite[k ? n - k : 0]);
                    a[k] = here + there;
                    b[k] = TIMES_I(there - here);
                }
            }
        }
}

static void join_slabs(void *pairing, double *slabs, double *paired)
{
    pair_up(pairing, (complex_t *)slabs, (complex_t *)paired, 1);
}

static void part_slabs(void *pairing, double *paired, double *slabs)
{
    pair_up(pairing, (complex_t *)slabs, (complex_t *)paired, 0);
}

#endif
