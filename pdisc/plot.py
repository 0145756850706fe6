"""Pictures of solutions, errors, convergence and meshes. Needs the plot extra (Matplotlib).

Each function draws on `ax`, or else on a new figure, and returns the axes.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._evolution.ode.trajectory import Trajectory
from ._evolution.results import Evolution
from ._files.grids import AnyResult, grid_of, variables_of
from ._formula.data import Data, as_function, is_function, number_array
from ._formula.spelling import match_names, printable
from ._problem.mesh import checked_nodes, kept_nodes
from ._runtime.arrays import Floats, Indices, first_unusable, real_array
from ._runtime.errors import InputError, import_extra, one_of
from ._runtime.labels import by_labels
from ._solvers.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["blow_up", "convergence", "error", "mesh", "solution"]

_MOST_PIXELS = 1000  # along an axis
_MOST_FACETS = 100
_MOST_MESH_LINES = 60
_MOST_PATHS = 16  # of the nodes of a moving mesh, over the colours
_OWN_CURVE = "pdisc curve"

_Member = int | tuple[int, ...] | None
_Element = Mapping[str, Any] | Callable[..., tuple[ArrayLike, ArrayLike]]


def solution(
    sol: AnyResult,
    *,
    ax: Axes | None = None,
    member: _Member = None,
    unknown: str | None = None,
    **style: Any,
) -> Axes:
    """Draw ``u`` in colour, or as a surface if `ax` is three-dimensional, or an ODE's as a curve.

    Nodes without a value are left blank, and a blow-up curve is drawn if there is one. The result
    of `evolve` is drawn over space and time, with the paths of some nodes if its mesh moves. In
    two dimensions one kept time is drawn, by default the last, and in three the middle slice of
    that. Of complex values, the modulus is drawn.

    Parameters
    ----------
    sol : result of any solver
    ax : matplotlib.axes.Axes, optional
    member : int or tuple of int, optional
        Which problem of a batch; or, with several axes in space, which kept time.
    unknown : str, optional
        Which unknown of a system. By default the first, or for ODEs all.
    **style
        For Matplotlib's `pcolormesh`, `plot_surface` or `plot`, such as ``cmap`` and ``norm``.

    Examples
    --------
    >>> import numpy as np, pdisc
    >>> x = np.linspace(1, 2, 101)
    >>> sol = pdisc.march(x, x, pdisc.solutions.secant, scheme="lattice")
    >>> pdisc.plot.solution(sol).get_xlabel()
    '$x$'
    """
    index = _checked_member(sol, member)
    if isinstance(sol, Trajectory):
        names = sol.unknowns if unknown is None else [unknown]
        try:
            return _curves(ax, sol, dict(_drawn(name, sol[name]) for name in names), style)
        except KeyError as fault:
            raise InputError(f"unknown={unknown!r} cannot be drawn. {fault.args[0]}") from None
    name = _checked_unknown(sol, unknown)
    label, values = _drawn(name, sol[name][index])
    ax = _field(ax, sol, values, label, style, member)
    if isinstance(sol, Solution) and sol.blow_up is not None and ax.name != "3d":
        blow_up(sol, ax=ax, member=member)
    return ax


def error(
    sol: AnyResult,
    exact: Data | ArrayLike | Mapping[str, Data | ArrayLike] | None = None,
    *,
    ax: Axes | None = None,
    member: _Member = None,
    unknown: str | None = None,
    **style: Any,
) -> Axes:
    """Draw ``abs(u - exact)``, or ``sol.error_estimate()`` if the exact solution is not known.

    `exact` is a callable or formula of the independent variables, or an array like the values; for
    a system, it may be a dict of them. The other arguments are those of `solution`.
    """
    index, name = _checked_member(sol, member), _checked_unknown(sol, unknown)
    if isinstance(exact, Mapping):
        exact = match_names(exact, [name]).get(name)
        if exact is None:
            raise InputError(f"exact has no entry for {name!r}: add one, or give unknown=.")
    if exact is None:
        errors, label = sol.error_estimate(), "estimated error"
        if len(sol.unknowns) > 1:
            errors = np.moveaxis(errors, -1 - len(variables_of(sol)), 0)[sol.unknowns.index(name)]
    else:
        errors, label = np.abs(sol[name] - _exact_values(sol, exact, sol[name].shape)), "error"
    if len(sol.unknowns) > 1:
        label += f" of {_symbol(name)}"
    if isinstance(sol, Trajectory):
        return _curves(ax, sol, {label: errors}, style)
    return _field(ax, sol, errors[index], label, {"cmap": "magma_r", **style}, member)


def blow_up(sol: Solution, *, ax: Axes | None = None, member: _Member = None, **style: Any) -> Axes:
    """Draw the curve on which a solution becomes infinite. `style` is for Matplotlib's `plot`.

    `sol` comes from ``on_breakdown="mask"``, or from ``BreakdownError.solution``.
    """
    index = _checked_member(sol, member)
    if not isinstance(sol, Solution) or sol.blow_up is None:
        raise InputError(f"sol has no blow-up curve to draw. Its message is: {sol.message}")
    ax = _axes(ax)
    if not ax.has_data():
        ax.set(xlim=sorted(sol.x[[0, -1]]), ylim=sorted(sol.y[[0, -1]]), **_axis_labels(sol))
    if np.isfinite(sol.blow_up[index]).any():
        colour = {} if "c" in style else {"color": "tab:red"}
        ax.plot(*sol.blow_up[index].T, **{**colour, "label": "blow-up", **style})
        _legend(ax, loc="upper right")  # the search for the best place is slow over a fine mesh
    return ax


def convergence(
    steps: ArrayLike,
    errors: ArrayLike | Mapping[str, ArrayLike],
    *,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Draw errors against mesh steps on logarithmic axes, with the fitted order in the legend.

    Parameters
    ----------
    steps : array_like, shape (K,)
    errors : array_like of shape (K,), or a mapping from labels to such arrays
    ax : matplotlib.axes.Axes, optional
    label : str, optional
        The name of a single curve.

    Examples
    --------
    >>> import pdisc
    >>> ax = pdisc.plot.convergence([0.1, 0.05], {"lattice": [4e-3, 1e-3]})
    >>> ax.get_legend().get_texts()[0].get_text()
    'lattice, order 2.00'
    """
    h = _positive("steps", steps)
    if h.ndim != 1 or len(np.unique(h)) < 2:
        raise InputError("steps must be a list of two or more different mesh steps.")
    given = errors if isinstance(errors, Mapping) else {label or "": errors}
    curves = {name: _positive("errors", values) for name, values in given.items()}
    if not curves or any(values.shape != h.shape for values in curves.values()):
        raise InputError(f"errors must have {len(h)} values to a curve, one for each step.")
    ax = _axes(ax)
    for name, values in curves.items():
        order = f"order {np.polyfit(np.log(h), np.log(values), 1)[0]:.2f}"
        ax.loglog(h, values, "o-", label=f"{name}, {order}" if name else order, gid=_OWN_CURVE)
    ax.set(xlabel="step", ylabel="error")
    ax.set_xticks([], minor=True)  # their labels collide over the short range of a usual study
    ticks = np.unique(h)[:: 1 + len(h) // 7]
    ax.set_xticks(ticks, [f"{step:.2g}" for step in ticks])
    ax.grid(True, alpha=0.3)
    _legend(ax)
    return ax


def mesh(
    x: ArrayLike,
    y: ArrayLike,
    element: _Element | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a mesh before and after a group element acts on it.

    Parameters
    ----------
    x, y : array_like, shapes (M,) and (N,)
        The nodes. Of a fine mesh, some 60 lines are drawn each way.
    element : mapping or callable, optional
        Formulas in x and y for the new ``"x"`` and ``"y"``, or a function of two arrays that
        returns both. A coordinate without a formula stays as it is.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import numpy as np, pdisc
    >>> x = np.linspace(0, 1, 9)
    >>> ax = pdisc.plot.mesh(x, x, {"x": "exp(x)", "y": "y + y^2"})
    """
    axes = [checked_nodes(name, nodes) for name, nodes in (("x", x), ("y", y))]
    before = np.array(
        np.meshgrid(
            *(nodes[_thinned(len(nodes), _MOST_MESH_LINES)] for nodes in axes), indexing="ij"
        )
    )
    after = None if element is None else _moved(element, before)
    ax = _axes(ax)
    _draw_mesh(ax, before, "0.6", "before")
    if after is not None:
        _draw_mesh(ax, after, "tab:blue", "after")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    ax.set(xlabel="$x$", ylabel="$y$")
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        return import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    if not isinstance(ax, import_extra("matplotlib.axes", "plot").Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    return ax


def _legend(ax: Axes, **options: Any) -> None:
    """Matplotlib would drop a label that starts with _, and read any two $ as mathematics."""
    handles = ax.get_legend_handles_labels()[0]
    handles += [line for line in ax.lines if line.get_gid() == _OWN_CURVE and line not in handles]
    if handles:
        texts = ax.legend(handles, ["?"] * len(handles), **options).get_texts()
        for text, handle in zip(texts, handles, strict=True):
            label = printable(str(handle.get_label()))
            text.set(text=label, parse_math=_holds_mathematics(label))


def _holds_mathematics(label: str) -> bool:
    """Whether the dollar signs hug formulas that Matplotlib can draw, as in ``$L^2$ norm``."""
    if "$" in re.sub(r"\\\$|\$(?!\s)[^$]+(?<!\s)\$(?!\d)", "", label):
        return False
    try:
        for line in label.splitlines():
            import_extra("matplotlib.mathtext", "plot").MathTextParser("path").parse(line)
    except ValueError:
        return False
    return True


def _symbol(name: str) -> str:
    return f"${name}$" if len(name) == 1 and name.isascii() else name


def _drawn(name: str, values: Any) -> tuple[str, Floats]:
    """A label, and real values."""
    if np.iscomplexobj(values):
        return f"|{_symbol(name)}|", np.abs(values)
    return _symbol(name), values


def _axis_labels(sol: AnyResult) -> dict[str, str]:
    return dict(zip(("xlabel", "ylabel"), map(_symbol, variables_of(sol)), strict=False))


def _checked_unknown(sol: AnyResult, unknown: str | None) -> str:
    return sol.unknowns[0] if unknown is None else one_of("unknown", unknown, sol.unknowns)


def _checked_member(sol: AnyResult, member: _Member) -> tuple[int, ...]:
    if not isinstance(sol, AnyResult):
        raise InputError(
            f"sol must be a pdisc.Solution, or another solver's result, not {type(sol).__name__}."
        )
    if isinstance(sol, Evolution) and len(sol.nodes) > 1 and member is not None:
        if not isinstance(member, int | np.integer) or not -len(sol.t) <= member < len(sol.t):
            raise InputError(f"member={member!r} numbers none of the {len(sol.t)} kept times.")
        return ()
    batch = sol[sol.unknowns[0]].shape[:-2] if isinstance(sol, Solution) else ()
    index = () if member is None else member if isinstance(member, tuple) else (member,)
    if len(index) == len(batch) and all(
        isinstance(i, int | np.integer) and -size <= i < size
        for i, size in zip(index, batch, strict=True)
    ):
        return tuple(map(int, index))
    if not batch:
        raise InputError("sol is not a batch: leave out member=.")
    first = 0 if len(batch) == 1 else (0,) * len(batch)
    raise InputError(f"sol is a batch of shape {batch}: choose one problem, as in member={first}.")


def _exact_values(sol: AnyResult, exact: Any, shape: tuple[int, ...]) -> Floats:
    if is_function(exact):
        values = as_function("exact", exact, variables_of(sol), allow_complex=True)(*grid_of(sol))
    else:
        axes = (sol.x, sol.y) if isinstance(sol, Solution) else ()
        wanted = dict(zip(variables_of(sol), axes, strict=False))
        values = number_array("exact", by_labels("exact", exact, wanted), True)
    if values.shape not in ((), shape[-2:], shape):
        raise InputError(f"exact has the shape {values.shape}, but sol.u has {shape}.")
    return values


def _thinned(count: int, most: int) -> Indices:
    return kept_nodes(count, max(1, -(-(count - 1) // most)))


def _field(
    ax: Any,
    sol: Solution | Evolution,
    values: Floats,
    label: str,
    style: dict[str, Any],
    member: Any,
) -> Axes:
    ax = _axes(ax)
    x, y, *further = grid_of(sol)
    if further:
        last = int(np.isfinite(x.reshape(len(x), -1)[:, 0]).sum()) - 1
        if (k := last if member is None else member % len(x)) > last:
            raise InputError(f"The run did not reach that time. {sol.message}")
        plane = (k, ..., x.shape[-1] // 2) if len(further) > 1 else (k, ...)
        where = zip(variables_of(sol)[2:], further, strict=True)
        ax.set_title(", ".join(f"{_symbol(name)} = {at[plane][0, 0]:.4g}" for name, at in where))
        x, y, values = x[plane], y[plane], values[plane]
    reached = int(np.isfinite(x[:, 0]).sum())  # after a breakdown, later times have no nodes
    if reached == 1:
        ax.plot(x[0], values[0])
        ax.set(xlabel=_axis_labels(sol)["xlabel"], ylabel=label)
        return ax
    most = _MOST_FACETS if ax.name == "3d" else _MOST_PIXELS
    kept = np.ix_(_thinned(reached, most), _thinned(x.shape[1], most))
    x, y, shown = x[kept], y[kept], np.ma.masked_invalid(values[kept])
    if ax.name == "3d":
        style = {"cmap": "viridis", "rstride": 1, "cstride": 1, "antialiased": False, **style}
        ax.plot_surface(x, y, shown.filled(np.nan), **style)
        ax.set(**_axis_labels(sol), zlabel=label)
        return ax
    if not {"norm", "vmin", "vmax"} & style.keys() and (least := _logarithmic_from(shown)):
        # An error is zero on the given edges, which a logarithm would leave blank.
        shown, style = np.ma.maximum(shown, least), {"norm": "log", **style}
    style = {"rasterized": True, **style}
    if isinstance(sol, Solution) or further:
        picture = ax.pcolormesh(x[:, 0], y[0], shown.T, **{"shading": "nearest", **style})
    else:  # on a mesh that bends, the colours are blended between the nodes
        picture = ax.pcolormesh(x, y, shown, **{"shading": "gouraud", **style})
        if np.any(x != x[0]):
            paths = _thinned(x.shape[1], _MOST_PATHS)
            ax.plot(x[:, paths], y[:, paths], color="white", linewidth=0.6, alpha=0.7)
    ax.figure.colorbar(picture, ax=ax, label=label)
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), **_axis_labels(sol))
    return ax


def _curves(
    ax: Axes | None, sol: Trajectory, curves: Mapping[str, Floats], style: dict[str, Any]
) -> Axes:
    """Lines that break at poles, in a range that the values near those do not swamp."""
    ax, has_poles = _axes(ax), False
    for label, u in curves.items():
        # At a pole the sign changes, by a step that goes against those before and after it.
        rise = np.sign(np.diff(u))
        against = (rise[1:-1] != rise[:-2]) & (rise[1:-1] != rise[2:])
        growing = (np.abs(u[1:-2]) > np.abs(u[:-3])) & (np.abs(u[2:-1]) > np.abs(u[3:]))
        poles = 2 + np.flatnonzero(against & growing & (np.sign(u[1:-2]) == -np.sign(u[2:-1])))
        x, u = np.insert(sol.x, poles, np.nan), np.insert(u, poles, np.nan)
        ax.plot(x, u, **{"label": label, **style})
        has_poles |= len(poles) > 0
    if has_poles:
        low, high = np.nanquantile(list(curves.values()), [0.1, 0.9])
        ax.set_ylim(2 * low - high, 2 * high - low)
    ax.set(**_axis_labels(sol), ylabel=next(iter(curves)) if len(curves) == 1 else None)
    if len(curves) > 1:
        _legend(ax)
    return ax


def _logarithmic_from(shown: np.ma.MaskedArray) -> float | None:
    """The low end of a logarithmic scale, if a few large values would leave the rest one colour."""
    positive = shown.compressed()[shown.compressed() > 0]
    if not len(positive) or shown.min() < 0 or positive.max() <= 100 * np.median(positive):
        return None
    return float(np.quantile(positive, 0.01))


def _positive(name: str, given: ArrayLike) -> Floats:
    values = real_array(name, given)
    if not np.all(np.isfinite(values) & (values > 0)):
        raise InputError(f"{name} must be positive and finite, for logarithmic axes: {values}.")
    return values


def _moved(element: _Element, points: Floats) -> Floats:
    with np.errstate(all="ignore"):
        image: object
        if isinstance(element, Mapping):
            for name in element:
                one_of("a key of element", name, ("x", "y"))
            image = [as_function(name, element.get(name, name), "xy")(*points) for name in "xy"]
        elif callable(element):
            image = element(*points.copy())
        else:
            raise InputError(
                'element must be formulas, such as {"x": "exp(x)", "y": "2*y"}, or a function '
                f"(x, y) -> (X, Y), not {type(element).__name__}."
            )
    moved = real_array("The image of the mesh", image)
    if moved.shape != points.shape:
        raise InputError("element must return two arrays (X, Y), of the shape of its arguments.")
    if fault := first_unusable(moved, allow_zero=True):
        x, y = points[:, fault[0][1], fault[0][2]]
        raise InputError(f"element is {fault[1]} at (x, y) = ({x:g}, {y:g}): move the mesh.")
    return moved


def _draw_mesh(ax: Axes, points: Floats, colour: str, label: str) -> None:
    x, y = points
    lines = ax.plot(x, y, x.T, y.T, color=colour, linewidth=0.8)
    lines[0].set_label(label)
