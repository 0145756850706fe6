/* Vectors of WIDTH doubles, on the vector extensions of GCC and Clang. */
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

typedef double vec __attribute__((vector_size(8 * WIDTH)));
typedef int64_t mask __attribute__((vector_size(8 * WIDTH)));
typedef double unaligned_vec __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));

INLINE ptrdiff_t smaller(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }
INLINE ptrdiff_t larger(ptrdiff_t a, ptrdiff_t b) { return a > b ? a : b; }

INLINE vec load(const double *from) { return *(const unaligned_vec *)from; }
INLINE void store(double *to, vec v) { *(unaligned_vec *)to = v; }

#if WIDTH == 4

INLINE vec splat(double x) { return (vec){x, x, x, x}; }
INLINE vec reversed(vec v) { return _mm256_permute4x64_pd(v, 0x1b); }
INLINE vec root(vec v) { return _mm256_sqrt_pd(v); }
INLINE void stream(double *to, vec v) { _mm256_stream_pd(to, v); }
INLINE int any(mask m) { return _mm256_movemask_pd((vec)m) != 0; }
INLINE vec choose(mask m, vec yes, vec no) { return _mm256_blendv_pd(no, yes, (vec)m); }

/* Drops lane 0 and takes in x at the top. Two short shuffles have less latency than one long. */
INLINE vec shift_in(vec v, double x)
{
    return _mm256_shuffle_pd(v, _mm256_permute2f128_pd(v, splat(x), 0x21), 0x5);
}

/* v[l][s] = from[s*pitch + l]. Loading halves spares the shuffles that cross lanes. */
INLINE void load_transposed(vec v[4], const double *from, ptrdiff_t pitch)
{
    UNROLLED for (int l = 0; l < 4; l += 2) {
        const double *p = from + l;
        vec even = _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(p)),
                                        _mm_loadu_pd(p + 2 * pitch), 1);
        vec odd = _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(p + pitch)),
                                       _mm_loadu_pd(p + 3 * pitch), 1);
        v[l] = _mm256_unpacklo_pd(even, odd);
        v[l + 1] = _mm256_unpackhi_pd(even, odd);
    }
}

#else

INLINE vec splat(double x) { return (vec){x, x}; }
INLINE vec reversed(vec v) { return (vec){v[1], v[0]}; }
INLINE int any(mask m) { return (m[0] | m[1]) != 0; }
INLINE vec choose(mask m, vec yes, vec no) { return (vec)((m & (mask)yes) | (~m & (mask)no)); }
INLINE vec shift_in(vec v, double x) { return (vec){v[1], x}; }

INLINE void stream(double *to, vec v)
{
#if defined(__x86_64__)
    _mm_stream_pd(to, v);
#else
    store(to, v);
#endif
}

INLINE vec root(vec v)
{
#if defined(__x86_64__)
    return _mm_sqrt_pd(v);
#elif defined(__aarch64__)
    return (vec)vsqrtq_f64((float64x2_t)v);
#else
    return (vec){sqrt(v[0]), sqrt(v[1])};
#endif
}

INLINE void load_transposed(vec v[2], const double *from, ptrdiff_t pitch)
{
    vec first = load(from), second = load(from + pitch);
    v[0] = (vec){first[0], second[0]};
    v[1] = (vec){first[1], second[1]};
}

#endif

INLINE vec magnitude(vec v) { return (vec)((mask)v & INT64_MAX); }

/* All bits set is a NaN. */
INLINE vec nan_unless(mask good, vec v) { return (vec)((mask)v | ~good); }

INLINE mask within(vec v, double least, double most)
{
    return (mask)(magnitude(v) >= least) & (mask)(magnitude(v) <= most);
}

INLINE int all_within(const double *values, ptrdiff_t count, double least, double most)
{
    mask bad = {0};
    ptrdiff_t i = 0;
    for (; i + WIDTH <= count; i += WIDTH)
        bad |= ~within(load(values + i), least, most);
    for (; i < count; i++)
        bad |= ~within(splat(values[i]), least, most);
    return !any(bad);
}
