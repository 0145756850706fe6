/* All innermost loops, for vectors of WIDTH doubles. Included once per instruction set. */
#include "kernels.h"
#include "vector.h"

#include "cells.h"
#include "closed_form.h"
#include "ring.h"

#include "diagonals.h"
#include "strips.h"
#include "sweep.h"

#include "lanes.h"

static const loops_t loops = {
    .width = WIDTH,
    .strip_depth = DEEP,
    .lines = {
        [INVARIANT_FOR_U11] = invariant_for_u11_line,
        [INVARIANT_FOR_U01] = invariant_for_u01_line,
        [INVARIANT_FOR_U10] = invariant_for_u10_line,
        [INVARIANT_FOR_U00] = invariant_for_u00_line,
        [STANDARD_FOR_U11] = standard_for_u11_line,
        [STANDARD_FOR_U01] = standard_for_u01_line,
        [STANDARD_FOR_U10] = standard_for_u10_line,
        [STANDARD_FOR_U00] = standard_for_u00_line,
        [LATTICE_MAIN_DIAGONAL] = lattice_main_diagonal_line,
        [LATTICE_ANTIDIAGONAL] = lattice_antidiagonal_line,
        [MOBIUS_MAIN_DIAGONAL] = mobius_main_diagonal_line,
        [MOBIUS_ANTIDIAGONAL] = mobius_antidiagonal_line,
    },
    .march_invariant = march_invariant,
    .march_invariant_lanes = march_invariant_lanes,
    .march_standard = march_standard,
    .march_compiled = march_compiled,
    .march_diagonals = march_diagonals,
    .relax_invariant = relax_invariant,
    .average = average,
    .closed_form_row = closed_form_row,
};
