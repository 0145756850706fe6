# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, binding=False
"""The compiled jobs, one to a file of _jobs, on the innermost loops of _simd.

Callers validate. The march and the sweep are wavefronts: tasks are claimed in order, and each
follows the one before it at a safe distance. The tasks do not depend on the number of threads, so
neither does the result.
"""

import numpy as np

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, isnan
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

include "_jobs/declarations.pxi"

TERM_PADDING = PADDING
TILE_SHAPE = (TILE_ROWS, TILE_COLS)

# Each scheme's line functions for the unknowns u11, u01, u10 and u00.
cdef dict LINES = {
    "invariant": (INVARIANT_FOR_U11, INVARIANT_FOR_U01, INVARIANT_FOR_U10, INVARIANT_FOR_U00),
    "standard": (STANDARD_FOR_U11, STANDARD_FOR_U01, STANDARD_FOR_U10, STANDARD_FOR_U00),
    "lattice": (
        LATTICE_MAIN_DIAGONAL, LATTICE_ANTIDIAGONAL, LATTICE_ANTIDIAGONAL, LATTICE_MAIN_DIAGONAL
    ),
    "mobius": (
        MOBIUS_MAIN_DIAGONAL, MOBIUS_ANTIDIAGONAL, MOBIUS_ANTIDIAGONAL, MOBIUS_MAIN_DIAGONAL
    ),
}

cdef const loops_t *chosen_loops
cdef str chosen_name


cdef const loops_t *loops_named(name):
    if name == "baseline":
        return pdisc_baseline_loops()
    return pdisc_avx2_loops() if name == "avx2" else pdisc_avx512_loops()


def instruction_sets():
    """Those that this processor can run, the best last."""
    return [name for name in ("baseline", "avx2", "avx512") if loops_named(name) != NULL]


def instruction_set():
    return chosen_name


def strip_shape():
    """The lanes of a vector, the vectors of a strip, and the most terms of an axis."""
    return chosen_loops.width, chosen_loops.strip_depth, MOST_STRIP_TERMS


def use_instruction_set(name):
    global chosen_loops, chosen_name
    if name not in instruction_sets():
        raise ValueError(f"this processor has {instruction_sets()}, not {name!r}")
    chosen_loops, chosen_name = loops_named(name), name


use_instruction_set(instruction_sets().pop())


def line_address(scheme, corner_number):
    return <size_t>chosen_loops.lines[<int>LINES[scheme][corner_number]]


include "_jobs/job.pxi"
include "_jobs/march.pxi"
include "_jobs/sweeps.pxi"
include "_jobs/closed_form.pxi"
include "_jobs/scans.pxi"
include "_jobs/extrapolation.pxi"
