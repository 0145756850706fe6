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
                const pair_t spread[PAIRS] = {SHUFFLED(c[0], 0, 0, 1, 1), SHUFFLED(c[0], 2, 2, 3, 3),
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

#endif
