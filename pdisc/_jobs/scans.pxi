# Single passes over small arrays, for which NumPy would need several calls of microseconds each.


def is_monotone(const double[:] nodes):
    """Whether all steps have one sign, and a size that is finite and clear of underflow."""
    cdef double direction = 1 if nodes[1] > nodes[0] else -1
    cdef ptrdiff_t i
    cdef bint good = True
    for i in range(nodes.shape[0] - 1):
        good &= DBL_MIN <= direction * (nodes[i + 1] - nodes[i]) <= DBL_MAX
    return good


def mean_square_bend(const double[:] nodes):
    """The second differences of the steps, over the step: squared, and averaged along the axis."""
    cdef ptrdiff_t last = nodes.shape[0] - 1, i
    cdef double total = 0, step, bend
    for i in range(1, last - 1):
        step = nodes[i + 1] - nodes[i]
        bend = ((nodes[i + 2] - nodes[i + 1]) + (nodes[i] - nodes[i - 1])) / step - 2
        total += bend * bend * step
    return total / (nodes[last - 1] - nodes[1])


def is_usable(const double[::1] values, bint allow_zero):
    """Whether all values are finite and, unless that is allowed, clear of zero."""
    cdef double least = 0 if allow_zero else DBL_MIN
    cdef ptrdiff_t i
    cdef bint good = True
    for i in range(values.shape[0]):
        good &= least <= fabs(values[i]) <= DBL_MAX
    return good


def largest_kink(const double[:, :, :] edges):
    """The largest second difference along any edge, as a part of that edge's range."""
    cdef double worst = 0, kink, low, high, before, here, after
    cdef ptrdiff_t p, k, i
    with nogil:
        for p in range(edges.shape[0]):
            for k in range(edges.shape[1]):
                before, here = edges[p, k, 0], edges[p, k, 1]
                kink, low, high = 0, min(before, here), max(before, here)
                for i in range(2, edges.shape[2]):
                    after = edges[p, k, i]
                    kink = max(kink, fabs(after - 2 * here + before))
                    low, high, before, here = min(low, after), max(high, after), here, after
                if kink > 1e-6 * max(high, -low):  # less may be the rounding of a constant edge
                    worst = max(worst, kink / (high - low))
    return worst


def compare(const double[:, :, :, :] u, const ptrdiff_t[::1] rows, const ptrdiff_t[::1] cols,
            const double[:, :, :, ::1] other):
    """Compare `u` at some of its rows and columns with `other`, for each problem and unknown.

    Returns an array of the largest difference, which is infinite if a value is NaN, and the least
    and the greatest of those values of `u`; and the largest difference over their range, of all.
    """
    found = np.empty((3, u.shape[0], u.shape[1]))
    cdef double[:, :, ::1] results = found
    cdef double gap, low, high, span, value, difference, worst = 0
    cdef const char *row
    cdef const double *other_row
    cdef ptrdiff_t step = u.strides[3], p, k, m, n
    cdef bint missing
    with nogil:
        for p in range(u.shape[0]):
            for k in range(u.shape[1]):
                gap, low, high, missing = 0, INFINITY, -INFINITY, False
                for m in range(rows.shape[0]):
                    row, other_row = <const char *>&u[p, k, rows[m], 0], &other[p, k, m, 0]
                    for n in range(cols.shape[0]):
                        value = (<const double *>(row + cols[n] * step))[0]
                        difference = fabs(value - other_row[n])
                        missing |= isnan(difference)
                        gap, low, high = max(gap, difference), min(low, value), max(high, value)
                gap = INFINITY if missing else gap
                results[0, p, k], results[1, p, k], results[2, p, k] = gap, low, high
                if gap:
                    span = high - low
                    worst = max(worst, gap / span if 0 < span < INFINITY else INFINITY)
    return found, worst


def steps_of(const double[:] nodes, bint with_inverses=False):
    """The steps between the nodes as a row of a table, and if wanted their inverses as another."""
    found = np.empty((1 + with_inverses, nodes.shape[0] - 1))
    cdef double[:, ::1] table = found
    cdef ptrdiff_t i
    for i in range(table.shape[1]):
        table[0, i] = nodes[i + 1] - nodes[i]
    for i in range(with_inverses * table.shape[1]):
        table[1, i] = 1 / table[0, i]
    return found


def cut_steps(const double[:] nodes, const double[::1] fractions):
    """The points at these fractions of each step, and then the last node."""
    cdef ptrdiff_t steps = nodes.shape[0] - 1, parts = fractions.shape[0], i, j
    found = np.empty(steps * parts + 1)
    cdef double[::1] points = found
    cdef double start, step
    for i in range(steps):
        start, step = nodes[i], nodes[i + 1] - nodes[i]
        for j in range(parts):
            points[i * parts + j] = start + step * fractions[j]
    points[steps * parts] = nodes[steps]
    return found


def spreads(const double[:, ::1] values):
    """Each row's mean distance from its mean. Values that are not finite count as zero."""
    found = np.empty(values.shape[0])
    cdef double[::1] results = found
    cdef double share = 1.0 / values.shape[1], mean, total
    cdef ptrdiff_t row, i
    with nogil:
        for row in range(values.shape[0]):
            mean = total = 0
            for i in range(values.shape[1]):
                mean += share * finite_or_zero(values[row, i])
            for i in range(values.shape[1]):
                total += share * fabs(finite_or_zero(values[row, i]) - mean)
            results[row] = total
    return found


cdef inline double finite_or_zero(double value) noexcept nogil:
    return value if fabs(value) <= DBL_MAX else 0


def off_chords(const double[:, ::1] values, const ptrdiff_t[::1] reaches, double split,
               const double[::1] spreads):
    """Where any row is off its chord by a tenth of its spread and 2% of itself; None if nowhere.

    The chord of place i is from i - reach to i + reach, and i lies at the fraction `split` of it.
    The `reaches` repeat along a row, and a place with the reach 0 has no chord.
    """
    cdef ptrdiff_t period = reaches.shape[0], count = 0, row, step, start, i
    found = np.zeros(values.shape[1], np.bool_)
    cdef unsigned char[::1] is_off = found
    cdef const double *v
    cdef double least, left, chord
    with nogil:
        for row in range(values.shape[0]):
            least = 0.1 * spreads[row]
            for step in range(values.shape[1] // period):
                start = step * period
                v = &values[row, start]
                for i in range(period):
                    left = v[i - reaches[i]]
                    chord = left + split * (v[i + reaches[i]] - left)
                    if reaches[i] and not fabs(v[i] - chord) <= least + 0.02 * fabs(v[i]):
                        is_off[start + i], count = True, count + 1
    return found if count else None
