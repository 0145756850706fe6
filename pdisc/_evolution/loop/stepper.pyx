# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, cpow=True
"""Many Runge-Kutta steps at once. All that it knows of the equation and the group is in the lines.

Each choice that it makes rests on a number that is the same for all observers. Steps change by
powers of 2^(1/4), so that rounding cannot steer them either.
"""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport INFINITY, ceil, exp2, fabs, floor, isfinite, isnan, log2, sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset


cpdef enum Kind:  # the lines, which lines.py describes
    TIMES
    GHOSTS
    ENTER
    LEAVE
    VELOCITY
    NEWTON
    EULER
    FINISH
    ERROR
    LOOK
    RESIDUAL
    TANGENT
    GHOST_TANGENT
    MEASURE
    KINDS

cpdef enum Scalar:  # the lines' first constants; one for each row follows, and then the user's
    NOW  # the time of the level, and the first node and the spacing of its mesh
    LEFT
    SPACING
    CELLS
    GOAL  # a later time
    CLOCK  # the frame's time since NOW
    FACTOR  # of the right side
    DRIFT  # the velocity of a periodic mesh in the frame
    DAMPING  # the bound on the spectral radius, which scales any artificial damping
    FIRST  # the frame's parameters, less their values at the identity
    SECOND
    MEAN  # of the velocity in the frame, and its slope from node to node
    SLOPE
    SCALARS

cdef enum:  # the outputs of TIMES
    SPAN  # the frame's time from NOW to GOAL
    PACE  # of the frame's time, at CLOCK
    TIME  # the user's time at CLOCK, how far the first node has moved by then, and the spacing
    SHIFT
    NEW_SPACING

cpdef enum Source:
    FIXED = 6  # the sources before it are levels
    LEAKS  # what is added to each rate at the first and the last node

cpdef enum Row:  # of the source FIXED
    NUMBERS  # of the nodes
    WRAPPED_NUMBERS  # the same, but within the period
    COEFFICIENTS  # the first of them

cpdef enum Ends:  # how a level goes on beyond the nodes that are stepped
    PERIODIC  # all but the last
    MIRRORED  # all
    FITTED  # all but those on the walls, which the line GHOSTS gives

cpdef enum Status:
    RUNNING
    ARRIVED
    NOT_FINITE
    STEP_VANISHED
    CHATTERS
    NO_FRAME
    NO_CONVERGENCE
    NO_CONSTRAINED_VALUES
    NEEDS_MATRIX

include "sweeps.pxi"
include "methods.pxi"

WIDEST_HALO = PADDING - 16

# Steps times the spectral radius. The classical method is stable in a half disc of radius 2.6, and
# up to 2.78 on both axes.
cdef double STABLE = 2.5, BARELY_STABLE = 2.75
cdef double IMPLICIT_COST = 128  # of a step, in explicit ones
cdef Py_ssize_t LONGEST_GAP = 64  # in steps, between two looks at the level


@cython.final
@cython.no_gc_clear
cdef class Stepper(Methods):
    """`layout` is a `runge_kutta.Layout`. Load the lines and set the fixed rows before a step."""

    cdef bint framed, entered, stiff, has_constraints, constraints_are_linear, is_consistent
    cdef bint is_forced, has_switches
    cdef public bint may_be_implicit
    cdef double end, fixed_step, stiffening, lost_shift
    cdef double step, radius  # in the user's time, so that they pass from one frame to the next
    cdef double pace, previewed
    cdef Py_ssize_t first_node, depths, bound_count
    cdef Py_ssize_t *bound_places  # the row and the column of each bound
    cdef double *powers
    cdef Py_ssize_t pending, gap, until_look, capped, patience, tiny_steps
    cdef readonly Py_ssize_t steps, implicit_steps
    # The last time at which all was finite, and where the solution then changed fastest.
    cdef readonly double sound_time, busiest
    # The largest lasting sawtooth, and what is needed to tell that it lasts.
    cdef double sawtooth, rough_time, rough_place, earlier_time
    cdef Py_ssize_t rough_row, earlier_step, first_step
    cdef double *earlier  # each row's sawtooth at that time
    cdef double *inherited  # and the largest that came from the data, or from a jump in time
    cdef double *ranges

    def __init__(self, layout, constants, const double[:, ::1] rows, double end, *, double tol,
                 double step, double stiffening, callback, workers):
        cdef Py_ssize_t a, k, unknowns = rows.shape[0]
        self.ends, self.framed, self.halo = layout.ends, layout.framed, layout.halo
        self.first_node = self.ends == FITTED
        count = rows.shape[1] - self.first_node - (self.ends != MIRRORED)
        super().__init__(constants, count, unknowns, layout.fixed_rows, workers)
        self.tol, self.fixed_step, self.stiffening = max(tol, ROUNDING), step, stiffening
        self.is_exacting = tol < SMALL_TOL and not step
        self.has_leaks, self.sources[<int>LEAKS] = layout.has_leaks, self.levels[<int>LEAKED]
        self.callback, self.asked_time = callback, INFINITY
        self.block_of = self.copied(layout.block_of)
        self.rate_of, self.block_count = self.copied(layout.rate_of), len(layout.rate_of)
        self.constrained = self.copied(layout.constrained)
        self.has_constraints = any(layout.constrained)
        self.constraints_are_linear = layout.constraints_are_linear
        self.depths, self.bound_count = layout.depths, len(layout.bounds)
        self.bound_places = self.copied([k for place in layout.bounds for k in place])
        self.ranges = <double *>self.allocate(unknowns)
        self.unjudged_until = <double *>self.allocate(unknowns)
        self.coming = <double *>self.allocate(unknowns)
        self.has_switches = layout.has_switches
        self.is_forced, self.previewed = layout.is_forced, INFINITY
        self.earlier = <double *>self.allocate(unknowns)
        self.inherited = <double *>self.allocate(unknowns)
        self.allowed = <double *>self.allocate(self.block_count)
        self.powers = <double *>self.allocate(2 * self.block_count)
        self.lab = self.levels[<int>LAB if self.framed else <int>STATE]
        for a in range(unknowns):
            self.unjudged_until[a] = -INFINITY
            memcpy(self.lab + a * self.pitch, &rows[a, self.first_node], 8 * self.count)
        self.end, self.duration = end, end - self.constants[<int>NOW]
        self.may_be_implicit, self.gap = True, 1
        self.patience = 512  # steps that cost four implicit ones
        self.sound_time, self.busiest = self.constants[<int>NOW], self.constants[<int>LEFT]

    cdef Py_ssize_t *copied(self, numbers) except NULL:
        cdef Py_ssize_t k
        cdef Py_ssize_t *copy = <Py_ssize_t *>self.allocate(len(numbers))
        for k in range(len(numbers)):
            copy[k] = numbers[k]
        return copy

    @property
    def roughest(self):
        """The largest lasting sawtooth over the range, its place and time, and whether it grew."""
        grew = self.sawtooth > 2 * self.inherited[self.rough_row]
        return self.roughness(), self.rough_place, self.rough_time, grew

    def read_level(self, double[:, ::1] rows):
        """The first so many rows at all nodes, once `advance` has returned ARRIVED."""
        cdef Py_ssize_t a
        for a in range(rows.shape[0]):
            memcpy(&rows[a, 0], self.lab + a * self.pitch - self.first_node, 8 * rows.shape[1])

    def jump_to(self, double time):
        self.constants[<int>NOW], self.first_step = time, self.steps
        self.entered = self.is_consistent = False
        self.until_look, self.factored = 0, 0

    def first_stage_at_fault(self):
        """The nodes at which the earliest such stage of the last attempt is not finite."""
        cdef Py_ssize_t i
        for level in (*range(STAGE, RESULT + 1), STATE):
            if bad := [i % self.pitch for i in range(self.unknowns * self.pitch)
                       if i % self.pitch < self.count and not isfinite(self.levels[level][i])]:
                return [self.place_of(i) for i in bad]
        return []

    def advance(self, double goal, double pause, double work):
        """Go on for about this many explicit steps, or until `goal`, or just past `pause`."""
        cdef Status status = RUNNING
        with nogil:
            while status == RUNNING and work > 0 and not self.failed:
                if self.constants[<int>NOW] < min(goal, pause):
                    status = self.attempt(goal)
                if status == RUNNING and self.constants[<int>NOW] >= min(goal, pause):
                    status = self.arrive(self.constants[<int>NOW] >= goal)
                work -= IMPLICIT_COST if self.stiff else 1
        return status

    cdef double place_of(self, Py_ssize_t node) noexcept nogil:
        node += self.first_node
        return self.constants[<int>LEFT] + node * self.constants[<int>SPACING]

    cdef bint enter(self) noexcept nogil:
        """Find the frame in which the mean velocity vanishes, and take the level there."""
        cdef double *c = self.constants
        cdef double speed = 0, last = INFINITY, n = self.count
        cdef int iteration
        if not self.framed:
            if self.routines[<int>VELOCITY].function:
                self.fill(self.levels[<int>STATE], 0)
                self.sweep(VELOCITY, SUMMED)
                c[<int>DRIFT] = self.results[0] / n
            return True
        c[<int>FIRST] = c[<int>SECOND] = 0
        for iteration in range(50):
            self.sources[0], self.targets[0], c[<int>CLOCK] = self.lab, self.levels[<int>STATE], 0
            self.sweep(ENTER, STORED)
            self.fill(self.levels[<int>STATE], 0)
            self.sweep(VELOCITY, SUMMED)
            c[<int>MEAN] = self.results[0] / n
            c[<int>SLOPE] = 12 * self.results[1] / (n * (n * n - 1))  # by least squares
            if iteration == 0:
                speed = sqrt(self.results[2] / n)
            self.scalars(NEWTON)
            if self.results[2] <= 1e-14 * speed or not self.results[2] < last:
                break
            c[<int>FIRST], c[<int>SECOND], last = self.results[0], self.results[1], self.results[2]
        else:
            return False
        # The residual has stopped falling: at rounding, or else for want of a root.
        speed += n * c[<int>SPACING] / self.duration
        return self.results[2] <= 1e-7 * speed

    cdef double perron_root(self, const double *bounds) noexcept nogil:
        """Of a matrix without negative entries, from above: (trace of M^12)^(1/12).

        Unlike a norm, that does not change when an unknown is scaled.
        """
        cdef Py_ssize_t n = self.block_count, start, i, power
        cdef double trace = 0
        cdef double *old = self.powers
        cdef double *new = self.powers + n
        if n == 1:
            return bounds[0] if self.bound_count else 0
        for start in range(n):
            for i in range(n):
                old[i] = i == start
            for power in range(12):
                memset(new, 0, n * sizeof(double))
                for i in range(self.bound_count):
                    new[self.bound_places[2 * i]] += bounds[i] * old[self.bound_places[2 * i + 1]]
                old, new = new, old
            trace += old[start]
        return trace ** (1.0 / 12)

    cdef double roughness(self) noexcept nogil:
        return self.sawtooth / self.ranges[self.rough_row] if self.sawtooth else 0

    cdef void note_roughness(self, Py_ssize_t row) noexcept nogil:
        """A jump that diffusion smooths within some steps does no harm, so roughness must last."""
        cdef double now = self.constants[<int>NOW], lasting = self.results[4 * row]
        cdef bint is_first = self.steps == self.first_step
        cdef Py_ssize_t a
        if not (is_first or now >= self.end or (now - self.earlier_time) * self.radius > 20
                or self.has_constraints and self.steps > self.earlier_step + 8):
            return
        if now < self.end:
            lasting = min(lasting, self.earlier[row])
        if not is_first and lasting > self.roughness() * self.ranges[row]:
            self.sawtooth, self.rough_row = lasting, row
            self.rough_time, self.rough_place = now, self.place_of(self.places[4 * row])
        self.earlier_time, self.earlier_step = now, self.steps
        for a in range(self.unknowns):
            self.earlier[a] = self.results[4 * a]
            if is_first:
                self.inherited[a] = max(self.inherited[a], self.earlier[a])

    cdef bint look(self) noexcept nogil:
        """Bound the spectral radius, and note how rough the level is. False if it is not finite."""
        cdef Py_ssize_t a, roughest = 0, first_bound = 4 * self.unknowns + 2 * self.depths
        cdef double roughness = 0, share, radius, highest, lowest
        cdef double now = self.constants[<int>NOW]
        cdef double *found = self.results
        cdef double *row
        self.fill(self.levels[<int>STATE], 0)
        self.sweep(LOOK, LARGEST)
        for a in range(self.unknowns):
            if not isfinite(found[4 * a] + found[4 * a + 3]):
                if not self.steps:
                    self.busiest = self.place_of(self.places[4 * a + 3])
                return False
            row = self.levels[<int>STATE] + a * self.pitch - 1  # from the left wall on
            highest = max(found[4 * a + 1], row[0], row[self.count + 1])
            lowest = min(-found[4 * a + 2], row[0], row[self.count + 1])
            self.ranges[a] = max(self.ranges[a], highest - lowest,
                                 1e-9 * (fabs(highest) + fabs(self.lab[a * self.pitch])))
            if found[4 * a + 3] == 0 and not self.fixed_step:
                self.unjudged_until[a] = now + 1e-3 * self.tol * (self.constants[<int>GOAL] - now)
            share = found[4 * a] / self.ranges[a] if self.ranges[a] else 0
            if share > roughness:
                roughness, roughest = share, a
        for a in range(4 * self.unknowns, first_bound, 2):
            if found[a + 1] > 0.01 * fabs(found[a]):  # a depth is negative in earnest
                self.busiest = self.place_of(self.places[a + 1])
                return False
        self.sound_time = self.constants[<int>NOW]
        self.busiest = self.place_of(self.places[4 * roughest + 3])
        self.note_roughness(roughest)

        radius = self.perron_root(found + first_bound) * self.pace
        if not isfinite(radius):  # as for sqrt(u) at 0; the control of the error must do
            radius = self.radius
        if self.stiff or not fabs(radius - self.radius) <= 0.02 * radius:
            self.gap = 1
        else:
            self.gap = min(2 * self.gap, LONGEST_GAP)
        self.radius, self.until_look = radius, self.gap
        return True

    cdef double span_to(self, double goal) noexcept nogil:
        """The frame's time from now to `goal`: infinite, if the frame ends before."""
        self.constants[<int>GOAL], self.constants[<int>CLOCK] = goal, 0
        self.scalars(TIMES)
        self.pace = self.results[<int>PACE]
        return self.results[<int>SPAN] if self.results[<int>SPAN] > 0 else INFINITY

    cdef Status prepare(self) noexcept nogil:
        """Meet the constraints, and enter the frame."""
        if self.has_constraints and not self.is_consistent:
            if self.matrix == NULL:
                return NEEDS_MATRIX
            if not self.meet_constraints(self.constraints_are_linear):
                return NO_CONSTRAINED_VALUES
            self.is_consistent = True
        if not self.entered and not self.enter():
            return NO_FRAME
        self.entered = True
        return RUNNING

    cdef Status arrive(self, bint is_goal) noexcept nogil:
        """Make the level fit to be read. At a mere pause, do nothing that could change the steps."""
        cdef Status status
        if is_goal:
            self.is_consistent = False  # the steps meet the constraints only as tol asks
            status = self.prepare()
            if status != RUNNING:
                return status
            self.span_to(self.constants[<int>NOW])
            if not self.look():
                return NOT_FINITE
        elif not self.framed:
            self.fill(self.levels[<int>STATE], 0)
        return ARRIVED

    cdef Status attempt(self, double goal) noexcept nogil:
        cdef Status status = self.prepare()
        if status != RUNNING:
            return status
        cdef double whole = self.span_to(goal)
        cdef bint is_new_goal = self.is_forced and not self.fixed_step and goal != self.previewed
        if (self.until_look <= 0 or is_new_goal) and not self.look():
            return NOT_FINITE
        self.constants[<int>DAMPING] = self.radius / self.pace
        if self.fixed_step:
            return self.fixed_attempt(goal)
        if is_new_goal:
            self.preview(goal, whole)
        return self.controlled_attempt(goal, whole)

    cdef void preview(self, double goal, double whole) noexcept nogil:
        """A pulse begins with the rounding of its formula, which no step can follow from rest."""
        cdef Py_ssize_t a
        self.previewed = goal
        if whole == INFINITY:
            return
        self.fill(self.levels[<int>STATE], whole)
        self.sweep(LOOK, LARGEST)
        for a in range(self.unknowns):
            self.coming[a] = self.results[4 * a + 3] if isfinite(self.results[4 * a + 3]) else 0

    cdef Status fixed_attempt(self, double goal) noexcept nogil:
        """Equal steps from one kept time to the next, no longer than was asked."""
        cdef double now = self.constants[<int>NOW], span
        if not self.pending:
            self.pending = <Py_ssize_t>ceil((goal - now) / self.fixed_step * (1 - 1e-9))
        if self.pending > 1:
            goal = now + (goal - now) / self.pending
        span = self.span_to(goal)
        if span == INFINITY:
            return NO_FRAME if goal > now else STEP_VANISHED
        self.stiff = span / self.pace * self.radius * self.stiffening > BARELY_STABLE
        self.stiff |= self.has_constraints
        if not self.stiff:
            self.explicit_step(span, False)
        elif self.matrix == NULL:
            return NEEDS_MATRIX
        elif self.implicit_step(span, False):
            return NO_CONVERGENCE
        self.pending -= 1
        return self.accept(goal, span)

    cdef Status controlled_attempt(self, double goal, double whole) noexcept nogil:
        cdef double now = self.constants[<int>NOW], span, error, growth
        cdef double cap = STABLE * self.pace / (self.radius * self.stiffening)
        if not self.step:  # the first
            span = whole if whole < INFINITY else (goal - now) * self.pace
            self.step = max(min(cap, 0.01 * whole, span), 1e-7 * span if whole < INFINITY else 0)
            self.step /= self.pace
        cdef double wanted = self.step * self.pace
        span = min(wanted, whole)
        cdef bint stiff = span > (0.3 if self.stiff else 0.9) * IMPLICIT_COST * cap
        stiff = self.has_constraints or stiff and self.may_be_implicit
        if stiff and self.matrix == NULL:
            return NEEDS_MATRIX
        self.stiff = stiff
        if not stiff:
            span = min(span, cap)
        if whole > 1.01 * span:
            self.constants[<int>CLOCK] = whole / 2 if whole < 1.9 * span else span
            self.scalars(TIMES)
            if not now < self.results[<int>TIME] < goal:  # beyond the end of the frame's time
                return self.reject(span / 4)
            goal = self.results[<int>TIME]
            whole = self.span_to(goal)  # the same, but for the rounding of the time
            if whole == INFINITY:
                return self.reject(span / 4)

        error = self.implicit_step(whole, True) if stiff else self.explicit_step(whole, True)
        growth = exp2(min(max(floor(-log2(error) - 0.6), -8), 8) / 4)  # the estimate is of order 4
        if error > 1:
            return self.reject(whole * growth)
        if stiff and growth < 1.3:
            growth = min(growth, 1)  # not worth a new matrix
        self.step = max(whole * growth, wanted if growth >= 1 else 0) / self.pace

        # When stability and not accuracy limits the steps, try an implicit one, ever more rarely.
        self.capped = self.capped + 1 if span == cap and not stiff else 0
        if self.capped >= self.patience:
            self.step, self.capped = IMPLICIT_COST * cap / self.pace, 0
            self.patience *= 2
        # Steps that are not zero, but would never arrive, as when sign(u) chatters.
        cdef bint may_chatter = self.has_switches and span < 0.1 * cap
        cdef double shortest = (1e-6 if may_chatter else 1e-9) * self.duration
        self.tiny_steps = max(self.tiny_steps + (1 if goal - now < shortest else -4), 0)
        if self.tiny_steps > 100_000:
            return CHATTERS if may_chatter else STEP_VANISHED
        return self.accept(goal, whole)

    cdef Status reject(self, double shorter) noexcept nogil:
        self.step, self.capped, self.until_look = shorter / self.pace, 0, 0
        if self.step > 1e-15 * fabs(self.constants[<int>NOW]) + 1e-200:
            return RUNNING
        return STEP_VANISHED

    cdef Status accept(self, double goal, double span) noexcept nogil:
        """Come back from the frame."""
        cdef double *c = self.constants
        cdef double *result = self.levels[<int>RESULT]
        if self.framed:
            self.fill(result, span)
            self.targets[0] = self.lab
            self.sweep(LEAVE, STORED, 1)
        else:
            self.levels[<int>RESULT], self.levels[<int>STATE] = self.levels[<int>STATE], result
            self.lab = result
        c[<int>CLOCK] = span
        self.scalars(TIMES)
        self.step *= self.pace / self.results[<int>PACE]
        self.radius *= self.results[<int>PACE] / self.pace
        cdef double shift = self.results[<int>SHIFT] + self.lost_shift  # Kahan's summation
        self.lost_shift = shift - ((c[<int>LEFT] + shift) - c[<int>LEFT])
        c[<int>LEFT] += shift
        c[<int>NOW], c[<int>SPACING] = goal, self.results[<int>NEW_SPACING]
        self.steps += 1
        self.implicit_steps += self.stiff
        self.until_look -= LONGEST_GAP if self.stiff else 1
        self.entered = False
        if not (c[<int>SPACING] > 0 and isfinite(shift)):
            return NO_FRAME if self.framed else NOT_FINITE
        return RUNNING
