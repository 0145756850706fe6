"""One step of u' = f(u) in the frame: by classical Runge-Kutta, or by an implicit method."""

ctypedef void (*factor_fn)(int *, int *, int *, int *, double *, int *, int *, int *) noexcept nogil

cdef enum:  # the levels
    STATE
    STAGE  # and five more, of which the last is the result of a step
    RESULT = STAGE + 5
    KNOWN
    CHANGE
    PRODUCT
    LAB
    LEAKED

cdef enum:
    STAGES = 6

cdef double ROUNDING = 2e-14  # relative to the values: an error that no step can be asked to beat
# Newton's method may leave this share of the allowed error. Over the many steps of a small tol that
# would add up to more than their own errors, so it then goes on for as long as it gains.
cdef double NEWTON_SHARE = 0.2, SMALL_SHARE = 0.002, SMALL_TOL = 1e-8


cdef void *lapack(name) except NULL:
    """A routine of SciPy's LAPACK, found at run time so that the build needs no SciPy."""
    from scipy.linalg import cython_lapack

    capsule = cython_lapack.__pyx_capi__[name]
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef inline void substitute(const double *factors, const int *pivots, Py_ssize_t size,
                            Py_ssize_t band, double *x) noexcept nogil:
    """Solve with dgbtrf's factors, whose diagonal is inverted. Both arrays go on with zeros.

    LAPACK's dgbtrs calls BLAS for each column, and takes several times as long on so narrow a band.
    """
    cdef Py_ssize_t i, j, rows = 3 * band + 1
    cdef const double *diagonal
    cdef double value
    memset(x + size, 0, 2 * band * sizeof(double))
    for j in range(size):
        diagonal, value = factors + j * rows + 2 * band, x[pivots[j] - 1]
        x[pivots[j] - 1] = x[j]
        x[j] = value
        for i in range(1, band + 1):
            (<volatile double *>x)[j + i] -= diagonal[i] * value  # vectors would straddle stores
    for j in range(size - 1, -1, -1):
        diagonal, value = factors + j * rows + 2 * band, x[j]
        for i in range(2 * band):
            value -= diagonal[(2 * band - i) * (rows - 1)] * x[j + 2 * band - i]
        x[j] = value * diagonal[0]


@cython.no_gc_clear
cdef class Methods(Sweeper):
    cdef Ends ends
    cdef bint has_leaks, is_exacting
    cdef Py_ssize_t halo, block_count
    cdef Py_ssize_t *block_of  # rows that the group mixes are measured together
    cdef Py_ssize_t *rate_of  # for a block such as that of u_t, the block of u; else -1
    cdef Py_ssize_t *constrained  # for each row, whether it has a constraint and no rate
    cdef double *allowed  # for each block, the square of the error that the last measure allowed
    cdef double tol, duration
    # From rest, the relative error does not fall with the step. So a row is not judged until this
    # time, which is a moment after it was last seen at rest.
    cdef double *unjudged_until
    cdef double *coming  # each row's largest rate at the goal, if the level stayed as it is
    cdef double *lab  # the level as the user sees it
    cdef object callback  # a Python function of the time, which renews what callables give
    cdef public object error  # what that raised
    cdef bint failed
    cdef double asked_time

    cdef int size, band
    cdef double *matrix
    cdef double *packed
    cdef int *pivots
    cdef Py_ssize_t *position
    cdef double factored  # the matrix holds I - factored*J; 0 if it is out of date
    cdef double contraction
    cdef factor_fn dgbtrf
    cdef double[:, ::1] tableau

    cdef void fill(self, double *level, double clock) noexcept nogil:
        """Set the clock and the ghost values, and make `level` the first source."""
        self.constants[<int>CLOCK], self.sources[0] = clock, level
        if self.callback is not None and not self.failed:
            self.scalars(TIMES)
            if self.results[<int>TIME] != self.asked_time:
                self.asked_time = self.results[<int>TIME]
                with gil:
                    self.call_back(self.asked_time)
        self.extend(level, GHOSTS)

    cdef void extend(self, double *level, Kind at_walls) noexcept nogil:
        cdef Py_ssize_t a, k
        cdef double *row
        if self.ends == FITTED:
            self.scalars(at_walls)
        for a in range(self.unknowns):
            row = level + a * self.pitch
            for k in range(self.halo):
                if self.ends == PERIODIC:
                    row[-1 - k], row[self.count + k] = row[self.count - 1 - k], row[k]
                elif self.ends == MIRRORED:
                    row[-1 - k], row[self.count + k] = row[1 + k], row[self.count - 2 - k]
                else:
                    row[-1 - k] = self.results[a * self.halo + k]
                    row[self.count + k] = self.results[(self.unknowns + a) * self.halo + k]
            if self.has_leaks:
                row, k = self.levels[<int>LEAKED] + a * self.pitch, 2 * self.unknowns * self.halo + a
                row[0], row[self.count - 1] = self.results[k], self.results[k + self.unknowns]

    cdef void call_back(self, double time) noexcept:
        try:
            self.callback(time)
        except BaseException as error:  # it cannot pass through C, so the caller raises it
            self.error, self.failed = error, True

    cdef void euler(self, int target, int start, double factor, int at,
                    double clock, Kind kind=EULER) noexcept nogil:
        """target = start + factor*f(at); or, for the kind RESIDUAL, that less `at`."""
        self.fill(self.levels[at], clock)
        self.sources[1], self.targets[0] = self.levels[start], self.levels[target]
        self.constants[<int>FACTOR] = factor
        self.sweep(kind, STORED)

    cdef double measured(self, Kind kind, const double *level) noexcept nogil:
        """An error over what is allowed: tol times the standard deviation of `level`.

        Unlike atol + rtol*|u|, that ratio is the same for all observers.
        """
        cdef Py_ssize_t a, block
        cdef double error, allowed, size, rise, spread, ratio = 0
        cdef bint judged
        cdef double *sums = self.results
        for a in range(self.unknowns):
            self.constants[<int>SCALARS + a] = level[a * self.pitch]  # near the mean
        self.sweep(kind, SUMMED)
        for block in range(self.block_count):
            error, judged, allowed = 0, False, 1e-290  # the squares of smaller values underflow
            for a in range(self.unknowns):
                if self.block_of[a] == block and not self.constrained[a]:
                    size = fabs(level[a * self.pitch]) + fabs(self.lab[a * self.pitch])
                    error += sums[3 * a]
                    judged |= self.constants[<int>GOAL] > self.unjudged_until[a]
                    # A level that is flat is measured against its rise in this step.
                    rise = level[a * self.pitch] - self.levels[<int>STATE][a * self.pitch]
                    spread = fabs(sums[3 * a + 2] - sums[3 * a + 1] ** 2 / self.count)
                    allowed += self.tol**2 * spread
                    size += self.coming[a] * min(self.constants[<int>FACTOR],
                                                 1 / self.constants[<int>DAMPING])
                    allowed += self.count * ((self.tol * rise) ** 2 + (ROUNDING * size) ** 2)
            if self.rate_of[block] >= 0:  # near rest, u_t matters only by what it does to u
                allowed += self.allowed[self.rate_of[block]] / self.duration**2
            self.allowed[block] = allowed
            if not isfinite(error + allowed):
                return INFINITY
            if judged:
                ratio = max(ratio, error / allowed)
        return sqrt(ratio)

    cdef double explicit_step(self, double span, bint checked) noexcept nogil:
        """The classical method. If `checked`, its error by Zonneveld's fifth stage."""
        cdef int k
        self.euler(STAGE, STATE, span / 2, STATE, 0)
        self.euler(STAGE + 1, STATE, span / 2, STAGE, span / 2)
        self.euler(STAGE + 2, STATE, span, STAGE + 1, span / 2)
        self.fill(self.levels[STAGE + 2], span)
        for k in range(4):
            self.sources[k + 1] = self.levels[STATE + k]
        self.targets[0], self.targets[1] = self.levels[<int>RESULT], self.levels[STAGE + 3]
        self.sweep(FINISH, STORED)
        if not checked:
            return 0
        self.fill(self.levels[STAGE + 3], 0.75 * span)
        self.sources[5] = self.levels[<int>RESULT]
        return self.measured(ERROR, self.levels[<int>RESULT])

    def prepare_implicit(self, double[:, ::1] tableau, int band):
        """A periodic mesh is folded, as 0, n - 1, 1, n - 2, ..., which keeps the matrix banded."""
        cdef Py_ssize_t i, place
        self.tableau, self.band, self.size = tableau, band, self.count * self.unknowns
        self.dgbtrf = <factor_fn>lapack("dgbtrf")
        self.packed = <double *>self.allocate(self.size + 2 * band)
        self.pivots = <int *>self.allocate(self.size)
        self.position = <Py_ssize_t *>self.allocate(self.count)
        for i in range(self.count):
            place = min(2 * i, 2 * (self.count - i) - 1) if self.ends == PERIODIC else i
            self.position[i] = place * self.unknowns
        self.matrix = <double *>self.allocate((3 * band + 1) * <Py_ssize_t>(self.size + 2 * band))

    cdef bint factor(self, int at, double factor, double clock) noexcept nogil:
        """Factor I - factor*J. Columns a band apart share no row, so one product finds them all."""
        cdef int colours = 2 * self.band + 1, rows = 3 * self.band + 1, status
        cdef Py_ssize_t colour, row, column
        cdef double *probe = self.levels[<int>CHANGE]
        cdef double *product = self.levels[<int>PRODUCT]
        self.factored, self.contraction = 0, 1
        self.fill(self.levels[at], clock)
        for colour in range(colours):
            memset(self.packed, 0, self.size * sizeof(double))
            column = colour
            while column < self.size:
                self.packed[column] = 1
                column += colours
            self.unpack(probe)
            self.sources[1], self.targets[0] = probe, product
            self.extend(probe, GHOST_TANGENT)
            self.constants[<int>FACTOR] = factor
            self.sweep(TANGENT, STORED)
            self.pack(product)
            column = colour - colours if colour > self.band else colour
            for row in range(self.size):
                if row > column + self.band:
                    column += colours
                if 0 <= column < self.size:
                    self.matrix[column * rows + 2 * self.band + row - column] = self.packed[row]
        self.dgbtrf(&self.size, &self.size, &self.band, &self.band, self.matrix, &rows,
                    self.pivots, &status)
        for row in range(self.size):
            self.matrix[row * rows + 2 * self.band] = 1 / self.matrix[row * rows + 2 * self.band]
        if status == 0:
            self.factored = factor
        return status == 0

    cdef void pack(self, const double *level) noexcept nogil:
        cdef Py_ssize_t a, i
        for a in range(self.unknowns):
            for i in range(self.count):
                self.packed[self.position[i] + a] = level[a * self.pitch + i]

    cdef void unpack(self, double *level) noexcept nogil:
        cdef Py_ssize_t a, i
        for a in range(self.unknowns):
            for i in range(self.count):
                level[a * self.pitch + i] = self.packed[self.position[i] + a]

    cdef double solve_change(self, int at) noexcept nogil:
        """Divide the level CHANGE by the matrix, and measure it against the level `at`."""
        self.pack(self.levels[<int>CHANGE])
        # The usual bands are constants here, so that the C compiler unrolls the inner loops.
        if self.band == 4:
            substitute(self.matrix, self.pivots, self.size, 4, self.packed)
        elif self.band == 6:
            substitute(self.matrix, self.pivots, self.size, 6, self.packed)
        else:
            substitute(self.matrix, self.pivots, self.size, self.band, self.packed)
        self.unpack(self.levels[<int>CHANGE])
        self.sources[0], self.sources[1] = self.levels[at], self.levels[<int>CHANGE]
        return self.measured(MEASURE, self.levels[at])

    cdef void add(self, int target, double weight, int source) noexcept nogil:
        cdef Py_ssize_t i
        cdef double *into = self.levels[target]
        cdef double *added = self.levels[source]
        for i in range((self.unknowns - 1) * self.pitch + self.count):
            into[i] += weight * added[i]

    cdef void combine(self, int target, const double *weights, int stages) noexcept nogil:
        """target = state + the sum of weights[k]*(stage k - state)"""
        cdef Py_ssize_t i, k, length = (self.unknowns - 1) * self.pitch + self.count
        cdef double *into = self.levels[target]
        cdef double *state = self.levels[<int>STATE]
        cdef double *stage
        cdef double weight
        memcpy(into, state, length * sizeof(double))
        for k in range(stages):
            stage, weight = self.levels[STAGE + k], weights[k]
            for i in range(length if weight else 0):
                into[i] += weight * (stage[i] - state[i])

    cdef bint solve_stage(self, int at, double factor, double clock, int renewals) noexcept nogil:
        """Solve at = KNOWN + factor*f(at) by Newton's method, on an old matrix if it serves."""
        cdef double size, last = INFINITY
        cdef int iteration
        for iteration in range(10 * renewals):
            if not fabs(self.factored - factor) < 0.1 * factor:
                if not renewals or not self.factor(at, factor, clock):
                    return False
                renewals, last = renewals - 1, INFINITY
            self.euler(CHANGE, KNOWN, factor, at, clock, RESIDUAL)
            size = self.solve_change(at)
            if size < last:
                self.add(at, 1, CHANGE)
            # Until it is measured again, the rate of convergence is taken to be a little worse.
            self.contraction = size / last if last < INFINITY else self.contraction**0.8
            self.contraction = max(self.contraction, 1e-8)
            if not self.is_exacting:
                if size * min(1, 1.25 * self.contraction) <= NEWTON_SHARE:
                    return True
            elif size * min(1, 1.25 * self.contraction + 1e-3) <= SMALL_SHARE or (
                size <= NEWTON_SHARE and last < INFINITY
            ):
                return True
            if self.contraction > 0.2 and last < INFINITY or size == INFINITY:
                self.factored = 0
            last = size
        return False

    cdef double implicit_step(self, double span, bint checked) noexcept nogil:
        """A diagonally implicit step, and its error. The tableau is described in runge_kutta.py."""
        cdef Py_ssize_t k
        if self.contraction > 0.01:  # a new matrix then costs less than the iterations it saves
            self.factored = 0
        self.euler(STAGE, STATE, span, STATE, 0)
        for k in range(1, STAGES):
            self.combine(KNOWN, &self.tableau[k, 0], k)
            self.combine(STAGE + k, &self.tableau[STAGES + k, 0], k)
            if not self.solve_stage(STAGE + k, self.tableau[k, k] * span,
                                    self.tableau[0, k] * span, 2 if checked else 20):
                return INFINITY
        if not checked:
            return 0
        self.combine(CHANGE, &self.tableau[<int>STAGES, 0], STAGES)
        self.add(CHANGE, -1, STATE)
        for k in range(self.unknowns):
            if self.constrained[k]:
                memset(self.levels[<int>CHANGE] + k * self.pitch, 0, self.count * sizeof(double))
        return self.solve_change(RESULT)  # the division damps the stiff part of the estimate

    cdef bint meet_constraints(self, bint are_linear) noexcept nogil:
        """Solve for the constrained rows of STATE, down to rounding, by Newton's method."""
        cdef Py_ssize_t iteration, a, i
        cdef double change, size, share, last = INFINITY
        for iteration in range(60):
            if not (are_linear and iteration) and not self.factor(STATE, 0, 0):
                return False
            self.euler(CHANGE, STATE, 0, STATE, 0, RESIDUAL)
            self.solve_change(STATE)
            share = 0
            for a in range(self.unknowns):
                change = size = 0
                for i in range(a * self.pitch, a * self.pitch + self.count * self.constrained[a]):
                    self.levels[<int>STATE][i] += self.levels[<int>CHANGE][i]
                    change += fabs(self.levels[<int>CHANGE][i])
                    size += fabs(self.levels[<int>STATE][i])
                if not isfinite(size):
                    return False
                share = max(share, change / (size + 1e-9 * self.count))
            if share < 1e-12 or last / 2 < share < 1e-6 or (are_linear and iteration > 0):
                return True
            last = share
        return False
