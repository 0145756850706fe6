/* The nine-point average along one line of independent nodes. */

/* In w = h*k*u the invariant scheme's four estimates need no mesh, and over one denominator they
 * need one division. That has less range, so the caller watches the floating-point flags. */
INLINE vec invariant_average(vec sw, vec s, vec se, vec w, vec e, vec nw, vec n, vec ne)
{
    vec from_se = se * (1 + s), from_nw = nw * (1 + w), from_ne = ne - e * n;
    vec south = s * (w * (1 + sw) * from_se + e * sw), south_divisor = sw * from_se;
    vec north = n * (w * from_ne + e * from_nw), north_divisor = from_nw * from_ne;
    return (south * north_divisor + north * south_divisor) / (4 * south_divisor * north_divisor);
}

INLINE void relax_vector(stencil_t p, ptrdiff_t i)
{
    store(p.centre + i,
          invariant_average(load(p.sw + i), load(p.s + i), load(p.se + i), load(p.w + i),
                            load(p.e + i), load(p.nw + i), load(p.n + i), load(p.ne + i)));
}

static void relax_invariant(const stencil_t *given)
{
    const stencil_t p = *given;
    if (p.count < WIDTH) {
        for (ptrdiff_t i = 0; i < p.count; i++)
            p.centre[i] =
                invariant_average(splat(p.sw[i]), splat(p.s[i]), splat(p.se[i]), splat(p.w[i]),
                                  splat(p.e[i]), splat(p.nw[i]), splat(p.n[i]), splat(p.ne[i]))[0];
        return;
    }
    for (ptrdiff_t i = 0; i < p.count - WIDTH; i += WIDTH)
        relax_vector(p, i);
    /* The centre is no input, so the last vector may overlap the one before it. */
    relax_vector(p, p.count - WIDTH);
}

/* The mean of four rows of estimates, with NaN where it is not finite. */
static int average(ptrdiff_t count, const double *estimates, ptrdiff_t stride, double *centre)
{
    mask bad = {0};
    for (ptrdiff_t i = 0; i < count; i += WIDTH) {
        const double *p = estimates + i;
        vec mean = 0.25 * ((load(p) + load(p + stride)) +
                           (load(p + 2 * stride) + load(p + 3 * stride)));
        mask finite = (mask)(magnitude(mean) <= DBL_MAX);
        mean = nan_unless(finite, mean);
        if (i + WIDTH <= count) {
            store(centre + i, mean);
            bad |= ~finite;
            continue;
        }
        for (int l = 0; i + l < count; l++) {
            centre[i + l] = mean[l];
            bad[0] |= ~finite[l];
        }
    }
    return !any(bad);
}
