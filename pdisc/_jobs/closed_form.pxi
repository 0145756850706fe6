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
    """The running integral of edges on one mesh of four nodes or more.

    Each step takes the cubic through the four nodes nearest to it.
    """

    cdef Block memory
    cdef double *weights
    cdef double *values
    cdef double *integrals
    cdef ptrdiff_t steps
    cdef double above, below  # how far the integral goes from zero, on the whole edge

    def __cinit__(self, const double[:] nodes):
        cdef ptrdiff_t steps = nodes.shape[0] - 1, i
        cdef double h, over_h, a, b, shared, before, beyond, end
        self.steps, self.memory = steps, new_block(6 * steps + 4, 0)
        self.weights, self.values = self.memory.start, self.memory.start + 4 * steps
        self.integrals = self.values + steps + 3
        self.take(&nodes[0], nodes.strides[0])
        cdef const double *x = self.values
        cdef double *w = self.weights
        for i in range(steps):
            # The integrals over (0, 1) of Lagrange's cubics on the nodes -a, 0, 1 and 1 + b.
            h = x[i + 2] - x[i + 1]
            over_h = 1 / h
            a, b = (x[i + 1] - x[i]) * over_h, (x[i + 3] - x[i + 2]) * over_h
            shared = -1 / (12 * (a * (a + 1)) * (b * (b + 1)) * (a + b + 1))
            before = (1 + 2 * b) * (b * (b + 1)) * shared
            beyond = (1 + 2 * a) * (a * (a + 1)) * shared
            end = 0.5 + a * before - (1 + b) * beyond
            w[i], w[steps + i] = h * before, h * (1 - before - beyond - end)
            w[2 * steps + i], w[3 * steps + i] = h * end, h * beyond

    cdef void take(self, const double *edge, ptrdiff_t stride) noexcept nogil:
        """The first and last steps lack an outer neighbour, and find their fourth node there."""
        copy_edge(self.values + 1, edge, stride, self.steps + 1)
        self.values[0], self.values[self.steps + 2] = self.values[4], self.values[self.steps - 2]

    cdef void run(self, const double *edge, ptrdiff_t stride) noexcept nogil:
        cdef ptrdiff_t steps = self.steps, i
        cdef double total = 0, above = 0, below = 0
        cdef double *v = self.values
        cdef const double *w = self.weights
        self.take(edge, stride)
        self.integrals[0] = 0
        for i in range(steps):
            total += (w[i] * v[i] + w[steps + i] * v[i + 1]) + (
                w[2 * steps + i] * v[i + 2] + w[3 * steps + i] * v[i + 3]
            )
            self.integrals[i + 1], above, below = total, max(above, total), max(below, -total)
        self.above, self.below = above, below

    cdef void extremes(self, const ptrdiff_t[::1] kept, ptrdiff_t *places) noexcept nogil:
        """The places among the kept nodes of the greatest and least integrals, and the last."""
        cdef ptrdiff_t i
        places[0], places[1], places[2] = 0, 0, kept.shape[0] - 1
        for i in range(1, kept.shape[0]):
            if self.integrals[kept[i]] > self.integrals[kept[places[0]]]:
                places[0] = i
            if self.integrals[kept[i]] < self.integrals[kept[places[1]]]:
                places[1] = i

    cdef inline double value(self, ptrdiff_t node) noexcept nogil:
        return self.values[node + 1]


def survey(x, y, const double[:, :] x_edge, const double[:, :] y_edge, const ptrdiff_t[::1] rows,
           const ptrdiff_t[::1] cols, const double[:, :, :] u):
    """A quick look at a batch of marches whose values at `rows` and `cols` are `u`.

    Returns for each the greatest A*B/(2c), which is 1 where a solution blows up, and the largest
    relative difference of `u` from the closed form. Either may be NaN. A scheme's error comes from
    those of A and B, so along each row it is largest where B is extreme or has gone farthest, and
    likewise along each column. Only those rows and columns are compared.
    """
    cdef Integrator a = Integrator(x), b = Integrator(y)
    cdef ptrdiff_t p, i, line
    cdef ptrdiff_t m[3]
    cdef ptrdiff_t n[3]
    cdef double scale, worst
    found = np.empty((2, u.shape[0]))
    cdef double[:, ::1] results = found
    with nogil:
        for p in range(u.shape[0]):
            a.run(&x_edge[p, 0], x_edge.strides[1])
            b.run(&y_edge[p, 0], y_edge.strides[1])
            scale, worst = 1 / x_edge[p, 0], 0
            if scale > 0:
                results[0, p] = max(scale * a.above * b.above, scale * a.below * b.below) / 2
            else:
                results[0, p] = max(-scale * a.above * b.below, -scale * a.below * b.above) / 2
            a.extremes(rows, m)
            b.extremes(cols, n)
            for line in range(3):
                # The first row and column are data, and an extreme is often the last.
                if n[line] and (line == 2 or n[line] != n[2]):
                    for i in range(1, rows.shape[0]):
                        worst = worse(worst, u[p, i, n[line]], scale, a, rows[i], b, cols[n[line]])
                if m[line] and (line == 2 or m[line] != m[2]):
                    for i in range(1, cols.shape[0]):
                        worst = worse(worst, u[p, m[line], i], scale, a, rows[m[line]], b, cols[i])
            results[1, p] = worst
    return found


cdef inline double worse(
    double worst, double u, double scale, Integrator a, ptrdiff_t m, Integrator b, ptrdiff_t n
) noexcept nogil:
    cdef double gap = 1 - scale * a.integrals[m] * b.integrals[n] / 2
    cdef double error = fabs(u * gap * gap / (scale * a.value(m) * b.value(n)) - 1)
    return error if error > worst or isnan(error) else worst
