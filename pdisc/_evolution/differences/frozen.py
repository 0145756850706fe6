"""What the equation does with its coefficients frozen at a time level.

It is then E u_t = sum of A_k u^(k), where E has a 1 for each row that has a rate. Its waves
exp(ikx) show whether it is well posed (Petrovsky's condition), and its modes exp(st + mx) show how
many conditions a wall takes (Kreiss's count).
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from pdisc._formula.symbolic import names
from pdisc._jit.graph import compute, in_order
from pdisc._jit.line import line_input
from pdisc._jit.lowering import Lowering
from pdisc._runtime.arrays import Floats, Indices
from pdisc._runtime.errors import InputError

from ..coupling import block_numbers, blocks
from ..inputs.formulas import values_of
from ..inputs.walls import SIDES
from ..levels import Values
from ..problem import InitialValueProblem
from .rates import Rates
from .stencils import difference, reach

_SAMPLES = 256
_WAVES = 1j * np.array([1e7, 1e3, 1e2])  # i times wave numbers, in radians to a cell


class _Slopes:
    """The entries of A_k as graphs, by k, equation and row, in the `inputs` that they read."""

    def __init__(self, form: Rates) -> None:
        exprs = {
            (k, a, b): slope * (1 if form.constrained[a] else form.direction)
            for a, slopes in enumerate(form.slopes)
            for (b, k), slope in slopes.items()
        }
        symbols = sorted({symbol for expr in exprs.values() for symbol in names(expr)}, key=str)
        leaves = {symbol: line_input(place) for place, symbol in enumerate(symbols)}
        # The coefficients follow the rows of a level.
        jets = form.jets_in(*exprs.values()) | {
            symbol: (len(form.rows) + number, k)
            for symbol, (number, k) in form.coefficients_in(*exprs.values()).items()
        }
        self.inputs = {value: jets.get(s, s.name) for s, value in leaves.items()}
        self.entries = dict(zip(exprs, map(Lowering(leaves), exprs.values()), strict=True))
        self.steps = in_order(self.entries.values(), self.inputs)

        # Rows that no derivative in x couples can be examined apart.
        size = len(form.rows)
        coupled = np.eye(size, dtype=bool)
        for k, a, b in exprs:
            is_own_rate = form.rows[a][0] == form.rows[b][0]
            coupled[a, b] |= k > 0 or is_own_rate or form.has_constraints
        block_of, self.blocks = block_numbers(coupled), blocks(coupled)
        alone = {int(block[0]) for block in self.blocks if len(block) == 1}
        varying = {
            (k, a)
            for (k, a, b), expr in exprs.items()
            if block_of[a] == block_of[b] and names(expr) & {form.x, form.t, *jets}
        }
        # In one equation, the terms in u and u_x have no say in whether it is well posed.
        self.decided_by_data = any(k > 1 or a not in alone for k, a in varying)
        orders = {a: max((k for _, k in form.slopes[a]), default=0) for _, a in varying}
        self.waves_may_turn = any(k % 2 and k == orders[a] for k, a in varying)


slopes_of = lru_cache(maxsize=64)(_Slopes)


def require_well_posed(form: Rates, problem: InitialValueProblem, rows: Floats) -> None:
    if slopes_of(form).decided_by_data:
        Frozen.of(form, problem, rows, problem.t[0]).require_bounded_growth()
    else:  # the answer is worth keeping, since it takes longer than a short run
        values = values_of(form.system.equations.parameters, problem.parameters)
        _require_for_any_data(form, *problem.axes[0][:2], tuple(values.items()))


@lru_cache(maxsize=256)
def _require_for_any_data(
    form: Rates, first: float, second: float, parameters: tuple[tuple[str, float], ...]
) -> None:
    x = np.linspace(first, first + (second - first) * (form.order + 2), form.order + 3)
    rows = np.ones((len(form.rows) + len(form.system.coefficients), len(x)))
    Frozen(form, x, 0.0, rows, dict(parameters)).require_bounded_growth()


class Frozen:
    """`matrices[k, i]` is A_k over the spacing to the power k, at `places[i]`, ends included."""

    def __init__(
        self,
        form: Rates,
        x: Floats,
        time: float,
        rows: Floats,
        parameters: dict[str, float],
        samples: int = _SAMPLES,
    ) -> None:
        self.form, slopes, last = form, slopes_of(form), len(x) - 1
        self.blocks, self.has_rate = slopes.blocks, ~np.array(form.constrained)
        spacing, stride = (x[-1] - x[0]) / last, 1 + last // samples
        nodes = np.minimum(np.arange(0, last + stride, stride), last)
        self.places = x[nodes]
        known = {form.x.name: self.places, form.t.name: time, **parameters}

        def jet(row: int, order: int) -> Floats:
            far = reach(order, 2)
            centres = np.minimum(np.maximum(nodes, far), last - far) if far else nodes
            stencil = {j: rows[row, centres + j] for j in range(-far, far + 1)}
            return difference(stencil, order, 2, spacing**-order)

        found = {v: known[k] if isinstance(k, str) else jet(*k) for v, k in slopes.inputs.items()}
        self.matrices = np.zeros((form.order + 1, len(nodes), len(form.rows), len(form.rows)))
        with np.errstate(all="ignore"):
            compute(slopes.steps, found)
            for (k, a, b), slope in slopes.entries.items():
                self.matrices[k, :, a, b] = found[slope] / spacing**k
        self.matrices[~np.isfinite(self.matrices)] = 0  # which says nothing

    @classmethod
    def of(
        cls,
        form: Rates,
        problem: InitialValueProblem,
        rows: Floats,
        time: float,
        samples: int = _SAMPLES,
    ) -> Frozen:
        """Rows that are left out, which only constraints give, count as zero."""
        if len(rows) < len(form.rows) or problem.coefficients:
            missing = np.zeros((len(form.rows) - len(rows), rows.shape[1]))
            rows = np.concatenate([rows, missing, problem.coefficient_rows(time)])
        values = values_of(form.system.equations.parameters, problem.parameters)
        return cls(form, problem.axes[0], time, rows, values, samples)

    def require_bounded_growth(self) -> None:
        """Refuse if short waves grow ever faster: by the leading terms anywhere, or everywhere."""
        for block in self.blocks if len(self.matrices) > 1 else ():
            eigenvalues = self._growth_rates(block)
            shortest, short, long = eigenvalues.real.max(axis=2)
            if shortest.max() <= 0:
                continue
            radii = np.abs(eigenvalues).max(axis=(1, 2))
            if np.any(shortest > np.maximum(3 * short, 1e-5 * radii[0])) or np.all(
                short > np.maximum(3 * long, 1e-13 * radii[1])
            ):
                raise InputError(
                    f"The problem is ill-posed: at {self.form.x} = "
                    f"{self.places[shortest.argmax()]:.6g}, the shorter a wave, the faster it "
                    "grows, as for the heat equation backward in time. Check the signs of the "
                    "highest derivatives and of the initial data, and the direction of time."
                )

    def _growth_rates(self, block: Indices) -> Values:
        """[wave, place, eigenvalue], with the constraints eliminated."""
        matrices, free = self.matrices[:, :, block[:, None], block], self.has_rate[block]
        symbols = np.tensordot(_WAVES[:, None] ** np.arange(len(matrices)), matrices, 1)
        if not free.all():
            fixed = symbols[..., ~free, :]
            regular = np.linalg.slogdet(fixed[..., ~free])[0] != 0
            response = np.zeros_like(fixed[..., free])
            response[regular] = np.linalg.solve(
                fixed[regular][..., ~free], fixed[regular][..., free]
            )
            symbols = (
                symbols[..., free, :][..., free] - symbols[..., free, :][..., ~free] @ response
            )
        return symbols[..., 0] if free.sum() == 1 else np.linalg.eigvals(symbols)

    def _decaying_modes(self, matrices: Floats) -> tuple[int, int]:
        """How many roots m of det(sE - sum of A_k m^k) have Re m < 0 and > 0, for a large s."""
        counts = [
            _roots_on_each_side(matrices[:, block[:, None], block], self.has_rate[block])
            for block in self.blocks
        ]
        return sum(left for left, _ in counts), sum(right for _, right in counts)

    def conditions_needed(self, side: int, node: int, negligible: float = 1e-10) -> range:
        """Where a leading coefficient vanishes, modes are missing and the count is open."""
        sizes = np.abs(self.matrices)
        present = sizes[:, node] > negligible * sizes.max(axis=1)  # sin(pi) is meant to be zero
        modes = self._decaying_modes(self.matrices[:, node] * present)
        missing = max(0, _most_modes(self.form) - sum(modes))
        return range(modes[side], modes[side] + missing + 1)

    def require_conditions(self, counts: list[int]) -> None:
        for side, count in enumerate(counts):
            if count not in (needed := self.conditions_needed(side, -side)):
                few = count < needed[0]
                real = " real" if self.form.system.equations.parts else ""
                raise InputError(
                    f"The {SIDES[side]} wall has too {'few' if few else 'many'}{real} conditions: "
                    f"{count}, where the equation takes {needed[0 if few else -1]} with "
                    "these initial data, one for each wave that enters there. Give a list of "
                    "equations for each wall, as in "
                    "{'left': 'u = 0', 'right': ['u = 0', 'u_x = 0']}."
                )


@lru_cache(maxsize=64)
def _most_modes(form: Rates) -> int:
    """The degree of the determinant in m, if no coefficient vanishes."""
    slopes, size = slopes_of(form), len(form.rows)
    generic, has_rate = np.zeros((form.order + 1, size, size)), ~np.array(form.constrained)
    for place, (k, a, b) in enumerate(slopes.entries):
        generic[k, a, b] = 1.5 + np.sin(place**2)
    return sum(len(_roots(generic[:, b[:, None], b], has_rate[b])) for b in slopes.blocks)


def _roots_on_each_side(matrices: Floats, has_rate: Values) -> tuple[int, int]:
    """A constraint such as v_xx = u has roots on the axis, which either wall may take."""
    roots = _roots(matrices, has_rate)
    margin = 0 if has_rate.all() else 1e-7
    return int((roots.real < -margin).sum()), int((roots.real > margin).sum())


def _roots(matrices: Floats, has_rate: Values) -> Values:
    orders = np.flatnonzero(matrices.any(axis=(1, 2)))
    order, size = orders.max(initial=0), matrices.shape[-1]
    if not order:
        return np.empty(0)
    matrices = matrices[: order + 1].copy()
    sizes = np.abs(matrices).sum(axis=0)
    if size == 1:
        polynomial = matrices.ravel() / (2 * sizes.item()) - np.eye(order + 1)[0] * has_rate[0]
        roots = np.roots(polynomial[::-1])
        return roots[np.abs(roots) < 1e7]

    import scipy.linalg

    # Rows such as u and u_t have different units.
    sizes[~has_rate] /= (largest := sizes[~has_rate].max(axis=1, keepdims=True) + 1e-300)
    matrices[:, ~has_rate] /= largest
    sizes, (scales, _) = scipy.linalg.matrix_balance(sizes, permute=False, separate=True)
    matrices *= scales / scales[:, None]
    # Any s above the growth of all waves gives the same count. This one keeps the roots near 1.
    rate = 2 * np.abs(np.linalg.eigvals(sizes)).max() or 1.0
    matrices[:, has_rate] /= rate
    matrices[0] -= np.diag(has_rate)
    companion, leading = np.eye(order * size, k=size), np.eye(order * size)
    companion[-size:], leading[-size:, -size:] = -np.hstack(list(matrices[:-1])), matrices[-1]
    above, below = scipy.linalg.eigvals(companion, leading, homogeneous_eigvals=True)
    finite = np.abs(below) > 1e-7 * np.abs(above)
    return above[finite] / below[finite]
