"""A kink of the sine-Gordon equation u_xy = sin(u), beside the exact solution."""

import numpy as np

import pdisc

RAPIDITY = 0.3


def kink(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 4 * np.arctan(np.exp(x * np.exp(RAPIDITY) + y * np.exp(-RAPIDITY)))


def main() -> dict[int, float]:
    """Return the largest error for each number of nodes to a side."""
    scheme = pdisc.Scheme(
        "u[1,1] - u[1,0] - u[0,1] + u[0,0] = (x[1]-x[0])*(y[1]-y[0])*sin((u[1,0] + u[0,1])/2)"
    )
    print(f"The scheme tends to {scheme.limit} = 0, with order {scheme.order}.")
    errors = {}
    for nodes in (501, 1001, 2001):
        x = y = np.linspace(-3, 3, nodes)
        sol = pdisc.march(x, y, kink, scheme=scheme, every=nodes // 50)
        errors[nodes] = float(np.abs(sol.u - kink(sol.x[:, None], sol.y)).max())
        estimate = sol.error_estimate().max()
        print(f"{nodes} nodes a side: error {errors[nodes]:.3e}, estimated {estimate:.3e}")
    return errors


if __name__ == "__main__":
    main()
