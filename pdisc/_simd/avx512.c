/* The loops for AVX-512. The target is set here, so that no other file is built for it. */
#include "kernels.h"

#if defined(__x86_64__)

#include <float.h>
#include <immintrin.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx512f,avx512dq")
#endif

#define WIDTH 8
#include "template.h"

#if defined(__clang__)
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

const loops_t *pdisc_avx512_loops(void)
{
    const int has_both = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
    return has_both && pdisc_avx2_loops() ? &loops : NULL;
}

#else

const loops_t *pdisc_avx512_loops(void) { return NULL; }

#endif
