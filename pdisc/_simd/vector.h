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
#define UNROLLED _Pragma("GCC unroll 16")
#define NOT_UNROLLED _Pragma("GCC unroll 1")

/* Where AVX-512 was measured, plain stores after a prefetch beat those past the cache. */
#define STREAMING_PAYS (WIDTH < 8)

typedef double vec __attribute__((vector_size(8 * WIDTH)));
typedef int64_t mask __attribute__((vector_size(8 * WIDTH)));
typedef double unaligned_vec __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));

INLINE ptrdiff_t smaller(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }
INLINE ptrdiff_t larger(ptrdiff_t a, ptrdiff_t b) { return a > b ? a : b; }

INLINE vec load(const double *from) { return *(const unaligned_vec *)from; }
INLINE void store(double *to, vec v) { *(unaligned_vec *)to = v; }

#if WIDTH == 8

INLINE vec splat(double x) { return _mm512_set1_pd(x); }
INLINE vec reversed(vec v) { return (vec){v[7], v[6], v[5], v[4], v[3], v[2], v[1], v[0]}; }
INLINE vec root(vec v) { return _mm512_sqrt_pd(v); }
INLINE void stream(double *to, vec v) { _mm512_stream_pd(to, v); }
INLINE int any(mask m) { return _mm512_movepi64_mask((__m512i)m) != 0; }

INLINE vec choose(mask m, vec yes, vec no)
{
    return (vec)_mm512_ternarylogic_epi64((__m512i)m, (__m512i)yes, (__m512i)no, 0xca); /* m?a:b */
}

INLINE vec shift_in(vec v, double x)
{
    return (vec)_mm512_alignr_epi64((__m512i)splat(x), (__m512i)v, 1);
}

INLINE void load_transposed(vec v[8], const double *from, ptrdiff_t pitch)
{
    const __m512i low = {0, 1, 8, 9, 4, 5, 12, 13}, high = {2, 3, 10, 11, 6, 7, 14, 15};
    UNROLLED for (int l = 0; l < 8; l += 4) {
        vec halves[4];
        UNROLLED for (int s = 0; s < 4; s++) {
            const double *p = from + s * pitch + l;
            halves[s] = _mm512_insertf64x4(_mm512_castpd256_pd512(_mm256_loadu_pd(p)),
                                           _mm256_loadu_pd(p + 4 * pitch), 1);
        }
        vec even = _mm512_unpacklo_pd(halves[0], halves[1]);
        vec odd = _mm512_unpackhi_pd(halves[0], halves[1]);
        vec later_even = _mm512_unpacklo_pd(halves[2], halves[3]);
        vec later_odd = _mm512_unpackhi_pd(halves[2], halves[3]);
        v[l] = _mm512_permutex2var_pd(even, low, later_even);
        v[l + 1] = _mm512_permutex2var_pd(odd, low, later_odd);
        v[l + 2] = _mm512_permutex2var_pd(even, high, later_even);
        v[l + 3] = _mm512_permutex2var_pd(odd, high, later_odd);
    }
}

#elif WIDTH == 4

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

/* Sets row[first + l] = v[l], but only from row[0] up to row[count - 1]. */
INLINE void store_inside(double *row, ptrdiff_t first, ptrdiff_t count, vec v)
{
#if WIDTH == 8
    const __m512i places = (__m512i){0, 1, 2, 3, 4, 5, 6, 7} + first;
    const __mmask8 inside = _mm512_cmplt_epu64_mask(places, _mm512_set1_epi64(count));
    _mm512_mask_storeu_pd(row + first, inside, v);
#else
    if (first >= 0 && first + WIDTH <= count)
        store(row + first, v);
    else
        for (ptrdiff_t l = larger(0, -first); l < smaller(WIDTH, count - first); l++)
            row[first + l] = v[l];
#endif
}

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
