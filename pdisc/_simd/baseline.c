/* The loops for any processor: SSE2 on x86-64, NEON on aarch64. */
#define WIDTH 2
#include "template.h"

const loops_t *pdisc_baseline_loops(void) { return &loops; }
