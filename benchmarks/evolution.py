"""`evolve` against py-pde, a Numba loop and SciPy: evolution.py [steps | accuracy | stiff]."""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numba
import numpy as np
import scipy.sparse
import sympy
from scipy.integrate import solve_ivp
from timing import best_times, duration, print_table

import pdisc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from evolution_cases import BURGERS, KDV, cole_hopf, period, two_solitons

NU = 0.1
Call = Callable[[], np.ndarray]
burgers = partial(pdisc.evolve, BURGERS, parameters={"nu": NU})


@numba.njit(fastmath=True, inline="always")
def _rate(u: np.ndarray, i: int, a: float, b: float) -> float:
    """Burgers's equation at the node i + 2, to order 4, with u*u_x as `evolve` writes it."""
    near, far = u[i + 3] + u[i + 1], u[i + 4] + u[i]
    flux = 8 * (near + u[i + 2]) * (u[i + 3] - u[i + 1]) - (far + u[i + 2]) * (u[i + 4] - u[i])
    return b * (16 * near - far - 30 * u[i + 2]) - a * flux


@numba.njit(inline="always")
def _wrap(u: np.ndarray, n: int) -> None:
    u[0], u[1], u[n + 2], u[n + 3] = u[n], u[n + 1], u[2], u[3]


@numba.njit(fastmath=True)
def numba_burgers(initial: np.ndarray, step: float, steps: int) -> np.ndarray:
    """Classical Runge-Kutta, with one vectorized loop and one store to a stage."""
    n = len(initial) - 1
    h = 2 * np.pi / n
    a, b = step / (36 * h), step * NU / (12 * h * h)
    u, one, two, three = np.empty(n + 4), np.empty(n + 4), np.empty(n + 4), np.empty(n + 4)
    u[2 : n + 2] = initial[:-1]
    for _ in range(steps):
        _wrap(u, n)
        for i in range(n):
            one[i + 2] = u[i + 2] + 0.5 * _rate(u, i, a, b)
        _wrap(one, n)
        for i in range(n):
            two[i + 2] = u[i + 2] + 0.5 * _rate(one, i, a, b)
        _wrap(two, n)
        for i in range(n):
            three[i + 2] = u[i + 2] + _rate(two, i, a, b)
        _wrap(three, n)
        for i in range(n):
            rises = one[i + 2] + 2 * two[i + 2] + three[i + 2] - u[i + 2]
            u[i + 2] = (rises + 0.5 * _rate(three, i, a, b)) * (1 / 3)
    return u[2 : n + 2]


def py_pde_burgers(cells: int, step: float, steps: int) -> Call:
    """Its compiled stepper alone, which is of order 2 in space."""
    import pde

    grid = pde.CartesianGrid([[0, 2 * np.pi]], cells, periodic=True)
    field = pde.ScalarField(grid, np.sin(grid.axes_coords[0]))
    equation = pde.PDE({"u": f"{NU}*laplace(u) - u*d_dx(u)"})
    stepper = pde.RungeKuttaSolver(equation, backend="numba", adaptive=False).make_stepper(
        field, step
    )

    def run() -> np.ndarray:
        state = field.copy()
        stepper(state, 0, step * steps)
        return state.data

    return run


def first_call(call: Callable[[], object]) -> str:
    start = time.perf_counter()
    call()
    return duration(time.perf_counter() - start)


def steps_table() -> None:
    """Whole calls of `evolve`, with their checks, on one thread unless stated."""
    rows, compiling = [], {}
    for cells in (1024, 16384, 2**20):
        x, steps = period(cells), max(100, 2 * 10**7 // cells)
        step = 0.4 * min(x[1] ** 2 / NU, x[1])
        run = partial(burgers, x, [0, step * steps], np.sin(x), step=step, workers=1)
        calls = {
            "evolve": partial(run, group=None),
            "evolve, Galilean": partial(run, group="auto"),
            "evolve, all threads": partial(run, group=None, workers=None),
            "evolve, order 2": partial(run, group=None, order=2),
            "Numba": partial(numba_burgers, np.sin(x), step, steps),
        }
        if cells == 16384:  # it compiles again for each mesh
            start = time.perf_counter()
            calls["py-pde"] = py_pde_burgers(cells, step, steps)
            calls["py-pde"]()
            compiling["py-pde"] = duration(time.perf_counter() - start)
        compiling = {
            name: first_call(call) for name, call in calls.items() if name not in compiling
        } | compiling
        assert np.abs(calls["evolve"]().u[-1, :-1] - calls["Numba"]()).max() < 1e-10
        times = best_times(calls, seconds_each=1.5)
        over_py_pde = (
            f"{times['py-pde'] / times['evolve, order 2']:.1f}x" if "py-pde" in times else ""
        )
        rows.append(
            [
                f"{cells:,}",
                f"{1e9 * times['evolve'] / (cells * steps):.2f} ns",
                f"{times['Numba'] / times['evolve']:.2f}x",
                f"{times['Numba'] / times['evolve, all threads']:.2f}x",
                over_py_pde,
                f"{times['evolve, Galilean'] / times['evolve'] - 1:+.0%}",
            ]
        )
    headings = [
        "Cells",
        "Step, to a node",
        "Over Numba",
        "On all threads",
        "Over py-pde",
        "Cost of the symmetry",
    ]
    print_table(headings, rows)
    print_table(["Burgers", "First call, which compiles"], compiling.items())


def difference_matrix(
    cells: int, length: float, derivative: int, order: int
) -> scipy.sparse.csr_array:
    far = (derivative + 1) // 2 + order // 2 - 1
    weights = sympy.finite_diff_weights(derivative, range(-far, far + 1), 0)[-1][-1]
    each = np.arange(cells)
    entries = np.repeat(np.array(weights, float) * (cells / length) ** derivative, cells)
    columns = np.concatenate([(each + j) % cells for j in range(-far, far + 1)])
    return scipy.sparse.csr_array((entries, (np.tile(each, 2 * far + 1), columns)))


def scipy_run(
    x: np.ndarray, t: list[float], u: np.ndarray, linear: dict[int, float], order: int, method: str
) -> Callable[[float], np.ndarray]:
    """u_t + u*u_x = sum of linear[k]*u^(k), by the differences of `evolve`, as sparse products."""
    matrix = partial(difference_matrix, len(x) - 1, x[-1] - x[0], order=order)
    first, rest = matrix(1) / 3, sum(factor * matrix(k) for k, factor in linear.items())

    def rate(_: float, v: np.ndarray) -> np.ndarray:
        return rest @ v - v * (first @ v) - first @ (v * v)

    def jacobian(_: float, v: np.ndarray) -> scipy.sparse.csc_matrix:
        diagonal = scipy.sparse.diags(v)
        return scipy.sparse.csc_matrix(
            rest - scipy.sparse.diags(first @ v) - diagonal @ first - 2 * first @ diagonal
        )

    options = {"jac": jacobian} if method in ("Radau", "BDF") else {}

    def run(tol: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            found = solve_ivp(rate, t, u[:-1], method, t[1:], rtol=tol, atol=tol, **options)
        return found.y[:, -1] if found.success else np.full(len(u) - 1, np.inf)

    return run


def loosest(
    run: Callable[[float], np.ndarray], exact: np.ndarray, error: float, seconds: float = 5
) -> Call | None:
    """The run at the loosest tolerance that meets the error, unless it is too slow."""
    for tol in 10.0 ** -np.arange(2.5, 10, 0.25):
        start = time.perf_counter()
        if np.abs(run(tol) - exact[:-1]).max() <= error:
            return partial(run, tol)
        if time.perf_counter() - start > seconds:
            break
    return None


def race(title: str, own: dict[str, Call | None], others: dict[str, Call | None]) -> list[str]:
    """`solve_ivp` does not check its result, so `evolve` runs without its check and with it."""
    checked = {f"{name}, checked": partial(call, check=True) for name, call in own.items() if call}
    calls = {name: call for name, call in (own | checked | others).items() if call}
    times = best_times(calls, seconds_each=0.5)
    row, theirs = [title], min((name for name in others if name in times), key=times.get)
    for names in (checked, own):
        mine = min((name for name in names if name in times), key=times.get)
        row.append(f"{duration(times[mine])} ({mine}): {times[theirs] / times[mine]:.1f}x")
    return [*row, f"{duration(times[theirs])} ({theirs})"]


def last_level(
    tol: float,
    equation: str,
    x: np.ndarray,
    t: list[float],
    u: np.ndarray,
    order: int,
    check: bool = False,
) -> np.ndarray:
    return pdisc.evolve(
        equation, x, t, u, group=None, order=order, tol=tol, parameters={"nu": NU}, check=check
    ).u[-1, :-1]


def accuracy_table() -> None:
    """Each side takes its best order, and the coarsest mesh and loosest tolerance that will do."""
    rows = []
    for title, equation, ends, t, exact, linear, error in (
        ("Burgers, to 1e-4", BURGERS, (0, 2 * np.pi), [0, 2], cole_hopf, {2: NU}, 1e-4),
        ("KdV, to 1e-2", KDV, (-40, 40), [-4, 4], two_solitons, {3: -1}, 1e-2),
    ):
        own, others = {}, {}
        for order in (4, 8):
            for cells in range(48, 1000, 8):
                x = np.linspace(*ends, cells + 1)
                u, wanted = exact(x, t[0]) if t[0] else np.sin(x), exact(x, t[1])
                run = partial(last_level, equation=equation, x=x, t=t, u=u, order=order)
                if np.abs(run(1e-8) - wanted[:-1]).max() < 0.8 * error:
                    break
            own[f"order {order}, {cells} cells"] = loosest(run, wanted, error)
            for method in ("RK23", "RK45", "DOP853", "BDF", "Radau"):
                run = scipy_run(x, t, u, linear, order, method)
                others[f"{method}, order {order}"] = loosest(run, wanted, error, seconds=0.5)
        rows.append(race(title, own, others))
    print_table(["Problem", "evolve", "check=False", "Best solve_ivp"], rows)


def stiff_table() -> None:
    rows = []
    for cells in (1024, 4096):
        x, t = np.linspace(0, 32 * np.pi, cells + 1), [0, 30]
        u = np.cos(x / 16) * (1 + np.sin(x / 16))
        run = partial(
            last_level, equation="u_t + u*u_x + u_xx + u_xxxx = 0", x=x, t=t, u=u, order=4
        )
        wanted = np.append(run(1e-10), 0)
        others = {
            method: loosest(scipy_run(x, t, u, {2: -1, 4: -1}, 4, method), wanted, 1e-5)
            for method in ("Radau", "BDF")
        }
        title = f"Kuramoto-Sivashinsky, {cells} cells, to 1e-5 in time"
        rows.append(race(title, {"implicit": loosest(run, wanted, 1e-5)}, others))
    print_table(["Problem", "evolve", "check=False", "solve_ivp with a sparse Jacobian"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdisc.AccuracyWarning)  # the search begins on coarse meshes
    tables = {"steps": steps_table, "accuracy": accuracy_table, "stiff": stiff_table}
    for name in sys.argv[1:] or tables:
        tables[name]()
