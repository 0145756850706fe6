/* The loops for AVX2. The target is set here, so that no other file is built for it. */
#include "kernels.h"

#if defined(__x86_64__)

#include <float.h>
#include <immintrin.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2")
#endif

#define WIDTH 4
#include "template.h"

#if defined(__clang__)
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

const loops_t *pdisc_avx2_loops(void) { return __builtin_cpu_supports("avx2") ? &loops : NULL; }

#else

const loops_t *pdisc_avx2_loops(void) { return NULL; }

#endif
