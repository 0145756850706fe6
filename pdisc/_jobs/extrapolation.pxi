# The passes of _solvers/tolerance.py over its levels: the kept values on successive meshes, each a
# contiguous array with the axes (problem, unknown, row, column).

cdef enum:
    BLOCK_NODES = 256  # that stay in the cache, while every way to extrapolate is tried on them


cdef Block starts_of(levels):
    cdef Block starts = new_block(len(levels))
    cdef const double[:, :, :, ::1] level
    for i, level in enumerate(levels):
        (<const double **>starts.start)[<ptrdiff_t>i] = &level[0, 0, 0, 0]
    return starts


cdef inline const double *start_of(Block starts, ptrdiff_t level) noexcept nogil:
    return (<const double **>starts.start)[level]


cdef inline void raise_peaks(double *peaks, const double *values, ptrdiff_t count) noexcept nogil:
    """Running maxima of magnitudes, which pass over NaN. Side by side, they need not wait."""
    cdef ptrdiff_t i
    for i in range(count):
        peaks[i] = fabs(values[i]) if fabs(values[i]) > peaks[i] else peaks[i]


cdef inline double highest(double *peaks, ptrdiff_t count) noexcept nogil:
    """Of so many peaks, which are then cleared."""
    cdef double found = 0
    cdef ptrdiff_t i
    for i in range(count):
        found, peaks[i] = max(found, peaks[i]), 0
    return found


def largest_magnitudes(const double[:, :, :, ::1] level):
    """For each problem, over its values that are not NaN, but no less than DBL_MIN."""
    cdef ptrdiff_t nodes = level.shape[1] * level.shape[2] * level.shape[3], p, start
    cdef double[32] peaks = [0] * 32
    found = np.empty(level.shape[0])
    cdef double[::1] sizes = found
    with nogil:
        for p in range(level.shape[0]):
            for start in range(0, nodes, 32):
                raise_peaks(peaks, &level[p, 0, 0, 0] + start, min(32, nodes - start))
            sizes[p] = max(DBL_MIN, highest(peaks, min(32, nodes)))
    return found


def largest_sums(levels, const double[:, ::1] weights, const double[::1] sizes):
    """For each row of weights, the largest weighted sum of the levels, over its problem's size.

    A node does not count if a level that has weight lacks a value there.
    """
    cdef ptrdiff_t count = len(levels), nodes = levels[0].size // max(1, sizes.shape[0])
    cdef Block starts = starts_of(levels), peaks = new_block(weights.shape[0] * BLOCK_NODES, -1, 0)
    cdef Block largest = new_block(weights.shape[0], -1, 0)
    cdef double[BLOCK_NODES] sums
    cdef const double *values
    cdef ptrdiff_t p, block, length, way, i, n
    cdef double weight, peak
    with nogil:
        for p in range(sizes.shape[0]):
            for block in range(parts_of(nodes, BLOCK_NODES)):
                length = min(<ptrdiff_t>BLOCK_NODES, nodes - block * BLOCK_NODES)
                for way in range(weights.shape[0]):
                    fill(sums, length, 0)
                    for i in range(count):
                        weight = weights[way, i]
                        values = start_of(starts, i) + p * nodes + block * BLOCK_NODES
                        for n in range(length if weight else 0):
                            sums[n] += weight * values[n]
                    raise_peaks(peaks.start + way * BLOCK_NODES, sums, length)
            for way in range(weights.shape[0]):
                peak = highest(peaks.start + way * BLOCK_NODES, min(<ptrdiff_t>BLOCK_NODES, nodes))
                largest.start[way] = max(largest.start[way], peak / sizes[p])
    return [largest.start[way] for way in range(weights.shape[0])]


def extrapolate(levels, const double[::1] own, const double[::1] change, const double[::1] floors,
                const double[:, :, :, ::1] finest):
    """The sum with the weights `own`, and its error: that with `change`, or its problem's floor.

    The sums are of offsets from the last level, which round less. Where a value is missing, that of
    the `finest` mesh stands, with an infinite error if it is a number.
    """
    cdef ptrdiff_t count = len(levels), nodes = finest.shape[1] * finest.shape[2] * finest.shape[3]
    cdef Block starts = starts_of(levels)
    found = np.zeros(levels[0].shape), np.zeros(levels[0].shape)
    cdef double[:, :, :, ::1] all_values = found[0], all_errors = found[1]
    cdef double *values = &all_values[0, 0, 0, 0]
    cdef double *errors = &all_errors[0, 0, 0, 0]
    cdef const double *fallback = &finest[0, 0, 0, 0]
    cdef const double *last = start_of(starts, count - 1)
    cdef const double *level
    cdef double for_value, for_error, offset
    cdef ptrdiff_t p, n, i
    with nogil:
        for i in range(count - 1):
            level, for_value, for_error = start_of(starts, i), own[i], change[i]
            for n in range(finest.shape[0] * nodes if for_value or for_error else 0):
                offset = level[n] - last[n]
                values[n] += for_value * offset
                errors[n] += for_error * offset
        for p in range(finest.shape[0]):
            for n in range(p * nodes, (p + 1) * nodes):
                if isnan(errors[n]) or isnan(fallback[n]):
                    values[n], errors[n] = fallback[n], fallback[n] + INFINITY
                else:
                    values[n], errors[n] = last[n] + values[n], max(fabs(errors[n]), floors[p])
    return found
