/* The closed form u = x_factor*y_factor/(1 - x_integral*y_integral)^2. */

INLINE vec closed_form_values(double x_factor, double x_integral, vec y_factor, vec y_integral)
{
    vec gap = 1 - x_integral * y_integral;
    return x_factor * y_factor / (gap * gap);
}

static int closed_form_row(ptrdiff_t count, double x_factor, double x_integral,
                           const double *y_factors, const double *y_integrals, double *row,
                           int streaming)
{
    mask good = ~(mask){0};
    __builtin_prefetch(row + count - 1, 1); /* its plain store would hold up the streaming ones */
    for (ptrdiff_t n = 0; n < count;) {
        /* Single values up to where a vector is aligned, and after the last one. */
        if (n + WIDTH > count || (uintptr_t)(row + n) % sizeof(vec)) {
            vec u = closed_form_values(x_factor, x_integral, splat(y_factors[n]),
                                       splat(y_integrals[n]));
            good &= within(u, DBL_MIN, DBL_MAX);
            row[n++] = u[0];
            continue;
        }
        for (; n + WIDTH <= count; n += WIDTH) {
            vec u = closed_form_values(x_factor, x_integral, load(y_factors + n),
                                       load(y_integrals + n));
            good &= within(u, DBL_MIN, DBL_MAX);
            if (STREAMING_PAYS && streaming) {
                stream(row + n, u);
            } else {
                __builtin_prefetch(row + n + 256, 1);
                store(row + n, u);
            }
        }
    }
    return !any(~good);
}
