"""The built-in solvers' public calls beside plain Numba and vectorized NumPy.

Run `python benchmarks/solvers.py WORD...` for the jobs whose names have all the words.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numba_loops
import numpy as np
import numpy_loops
from timing import best_times, duration, print_table

import pdisc

Calls = dict[str, Callable[[], object]]
SCHEMES = ("invariant", "standard", "lattice", "mobius")
exact = pdisc.solutions.general(lambda x: x + x**3 / 3, np.exp, df=lambda x: 1 + x**2, dg=np.exp)


def mesh(size: int, graded: bool) -> tuple[np.ndarray, np.ndarray]:
    s = np.linspace(0, 1, size)
    return (1 + (s + s**2) / 2, np.expm1(s) / np.expm1(1)) if graded else (1 + s, s)


def march_calls(scheme: str, size: int, every: int, batch: int, graded: bool) -> Calls:
    x, y = mesh(size, graded)
    scales = np.linspace(1, 0.5, batch)[:, None]
    bottom, left = scales * exact(x, y[0]), scales * exact(x[0], y)
    h, k = (np.gradient(s) if scheme == "lattice" else np.diff(s) for s in (x, y))
    out = np.zeros((batch, *[(size - 1) // every + 1] * 2))
    edges = pdisc.Edges(bottom=bottom, left=left)
    ours = partial(pdisc.march, x, y, edges, scheme=scheme, every=every, out=out)
    stored, thinned = numba_loops.MARCHES[scheme]
    calls: Calls = {
        "numba": partial(stored, h, k, bottom[0], left[0], out[0])
        if every == 1
        else partial(thinned, h, k, bottom, left, every, out),
        "numpy": partial(numpy_loops.march, scheme, h, k, bottom, left, every, out),
        "one": partial(ours, workers=1),
        "two": partial(ours, workers=2),
    }
    expected = ours().u.copy()
    for peer in ("numba", "numpy"):  # this also compiles
        out.fill(0)
        calls[peer]()
        np.testing.assert_allclose(out, expected, rtol=1e-6)
    return calls | ({"fill": partial(out.fill, 1.0)} if every == 1 else {})


def relax_calls(scheme: str, graded: bool) -> Calls:
    """The peers are given the first guess, while pdisc has to make it."""
    x, y = mesh(1001, graded)
    ours = partial(pdisc.relax, x, y, exact, scheme=scheme)
    guess, steps = ours(sweeps=0).u.T.copy(), (np.diff(x), np.diff(y))
    peers = {"numba": numba_loops.RELAXATIONS[scheme], "numpy": partial(numpy_loops.relax, scheme)}
    for peer in peers.values():
        peer(*steps, v := guess.copy(), 2)
        np.testing.assert_allclose(v.T, ours(sweeps=2).u, rtol=1e-11)
    return {name: partial(peer, *steps, guess.copy(), 100) for name, peer in peers.items()} | {
        "one": partial(ours, workers=1),
        "two": partial(ours, workers=2),
    }


def jobs() -> Iterator[tuple[str, Callable[..., Calls]]]:
    for scheme in SCHEMES:
        yield f"{scheme} march, 4001², `out=`", partial(march_calls, scheme, 4001, 1, 1)
        yield f"{scheme} march, 20001², `every=1000`", partial(march_calls, scheme, 20001, 1000, 1)
        yield f"{scheme} batch, 10,000 of 65²", partial(march_calls, scheme, 65, 64, 10_000)
        if scheme in numba_loops.RELAXATIONS:
            yield f"{scheme} relax, 1001², 100 sweeps", partial(relax_calls, scheme)


def rows(words: list[str], with_numpy: bool) -> Iterator[list[str]]:
    for name, make_calls in jobs():
        for kind in ("even", "graded"):
            if not all(word in f"{name} {kind}" for word in words):
                continue
            calls = make_calls(graded=kind == "graded")
            if not with_numpy:
                del calls["numpy"]
            times = best_times(calls, rounds=15, seconds_each=2)
            yield [
                name,
                kind,
                duration(times["numba"]),
                f"{times['numba'] / times['numpy']:.2f}x" if with_numpy else "",
                *(f"{times['numba'] / times[threads]:.1f}x" for threads in ("one", "two")),
                f"{times['two'] / times['fill']:.2f}" if "fill" in times else "",
            ]


def main(words: list[str] | None = None) -> None:
    words = words or []
    warnings.simplefilter("error")
    print("\nSpeed over the plain Numba loop; the last column is time over that of `out.fill`.")
    print_table(
        ["Job", "Mesh", "Numba", "NumPy", "One thread", "Two threads", "Two threads / fill"],
        rows([word for word in words if word != "--no-numpy"], "--no-numpy" not in words),
    )


if __name__ == "__main__":
    main(sys.argv[1:])
