# The closed form's part of _kernels.pyx: filling an array with it, and comparing a march with it.


def fill_closed_form(
    double[:, :, ::1] out, const double[:, ::1] x_factors, const double[:, ::1] x_integrals,
    const double[:, ::1] y_factors, const double[:, ::1] y_integrals, bint streaming
):
    """Set out[p, m, n] = x_factors[p, m]*y_factors[p, n]/(1 - their integrals' product)**2.

    Returns whether every value is finite and clear of underflow.
    """
    cdef const loops_t *loops = chosen_loops
    cdef ptrdiff_t p, m
    cdef bint good = True
    with nogil:
        for p in range(out.shape[0]):
            for m in range(out.shape[1]):
                good &= loops.closed_form_row(
                    out.shape[2], x_factors[p, m], x_integrals[p, m], &y_factors[p, 0],
                    &y_integrals[p, 0], &out[p, m, 0], streaming
                )
        finish_stores()
    return good


cdef class Integrator:
    """Integrals of edges on one mesh of four nodes or more, up to some of its nodes, `ends`.

    Each step takes the cubic through the four nodes nearest to it.
    """

    cdef double[:, ::1] weights
    cdef double[::1] values, integrals
    cdef const ptrdiff_t[::1] ends
    cdef double above, below  # bounds on how far the integral goes from zero, on the whole edge

    def __init__(self, const double[:] nodes, ends):
        cdef ptrdiff_t steps = nodes.shape[0] - 1, i, j, first
        cdef double h, a, b, c, at
        cdef double s[4]
        self.ends, self.integrals = ends, np.empty(len(ends))
        self.weights, self.values = np.zeros((4, steps)), np.empty(steps + 3)
        for i in range(steps):
            first, h = min(max(i - 1, 0), steps - 3), nodes[i + 1] - nodes[i]
            for j in range(4):
                s[j] = (nodes[first + j] - nodes[i]) * (1 / h)
            for j in range(4):
                at, a, b, c = s[j], s[(j + 1) % 4], s[(j + 2) % 4], s[(j + 3) % 4]
                # The ends wrap around: see `run`.
                self.weights[(first + j - i + 5) % 4, i] = (
                    h * (3 - 4 * (a + b + c) + 6 * (a * b + b * c + c * a) - 12 * a * b * c)
                    / (12 * (at - a) * (at - b) * (at - c))
                )

    cdef void run(self, const loops_t *loops, const double *edge, ptrdiff_t stride) noexcept nogil:
        cdef ptrdiff_t steps = self.weights.shape[1], begin = 0, end, number
        cdef double total = 0, absolute = 0
        cdef double *values = &self.values[0]
        copy_edge(values + 1, edge, stride, steps + 1)
        # The first and last steps lack an outer neighbour, and find their fourth node there.
        values[0], values[steps + 2] = values[4], values[steps - 2]
        for number in range(self.ends.shape[0] + 1):
            end = self.ends[number] if number < self.ends.shape[0] else steps
            if end > begin:
                loops.integrate(
                    end - begin, values + begin, &self.weights[0, begin], steps, &total, &absolute
                )
            if number < self.ends.shape[0]:
                self.integrals[number] = total
            begin = end
        self.above, self.below = (absolute + total) / 2, (absolute - total) / 2


def survey(x, y, const double[:, :] x_edge, const double[:, :] y_edge, rows, cols,
           const double[:, :, :] u):
    """A quick look at a batch of marches whose values at `rows` and `cols` are `u`.

    Returns for each a bound on A*B/(2c), which is 1 where a solution blows up, and the largest
    relative difference of `u` from the closed form. Either may be NaN.
    """
    cdef const loops_t *loops = chosen_loops
    cdef Integrator a = Integrator(x, rows), b = Integrator(y, cols)
    cdef ptrdiff_t p, m, n
    cdef double scale, gap, error, worst
    found = np.empty((2, u.shape[0]))
    cdef double[:, ::1] results = found
    with nogil:
        for p in range(u.shape[0]):
            a.run(loops, &x_edge[p, 0], x_edge.strides[1])
            b.run(loops, &y_edge[p, 0], y_edge.strides[1])
            scale, worst = 1 / x_edge[p, 0], 0
            if scale > 0:
                results[0, p] = (scale * a.above * b.above + scale * a.below * b.below) / 2
            else:
                results[0, p] = -(scale * a.above * b.below + scale * a.below * b.above) / 2
            for m in range(u.shape[1]):
                for n in range(u.shape[2]):
                    gap = 1 - scale * a.integrals[m] * b.integrals[n] / 2
                    error = fabs(
                        u[p, m, n] * gap * gap
                        / (scale * x_edge[p, a.ends[m]] * y_edge[p, b.ends[n]]) - 1
                    )
                    if error > worst or isnan(error):
                        worst = error
            results[1, p] = worst
    return found
