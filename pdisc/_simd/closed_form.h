/* The closed form u = x_factor*y_factor/(1 - x_integral*y_integral)^2, and its integrals. */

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
            if (streaming)
                stream(row + n, u);
            else
                store(row + n, u);
        }
    }
    return !any(~good);
}

/* Adds up `count` steps, where step i is the sum over j < 4 of weights[j*stride + i]*values[i + j]. */
static void integrate(ptrdiff_t count, const double *values, const double *weights,
                      ptrdiff_t stride, double *sum, double *absolute_sum)
{
    const double *w0 = weights, *w1 = w0 + stride, *w2 = w1 + stride, *w3 = w2 + stride;
    vec sums = {0}, absolute_sums = {0};
    ptrdiff_t i = 0;
    for (; i + WIDTH <= count; i += WIDTH) {
        const double *v = values + i;
        vec steps = (load(w0 + i) * load(v) + load(w1 + i) * load(v + 1)) +
                    (load(w2 + i) * load(v + 2) + load(w3 + i) * load(v + 3));
        sums += steps;
        absolute_sums += magnitude(steps);
    }
    double total = *sum, absolute_total = *absolute_sum;
    for (; i < count; i++) {
        const double *v = values + i;
        double step = (w0[i] * v[0] + w1[i] * v[1]) + (w2[i] * v[2] + w3[i] * v[3]);
        total += step;
        absolute_total += fabs(step);
    }
    UNROLLED for (int l = 0; l < WIDTH; l++) {
        total += sums[l];
        absolute_total += absolute_sums[l];
    }
    *sum = total;
    *absolute_sum = absolute_total;
}
