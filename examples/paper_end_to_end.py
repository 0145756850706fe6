"""The paper from end to end: group, frame, scheme, solution and plot."""

import numpy as np

import pdisc


def main(figure: str = "paper_end_to_end.png") -> dict[int, float]:
    """Return the largest error for each number of nodes to a side."""
    group = pdisc.PseudoGroup({"x": "f(x)", "y": "g(y)", "u": "u/(f'(x)*g'(y))"}, dependent="u")
    action = group.discretize(mesh="rectangular", differences="forward")
    frame = action.moving_frame(
        ["x[0] = 0", "y[0] = 0", "x[1] = 1", "u[0,0] = 1", "u[1,0] = 1", "u[0,1] = 1"]
    )
    naive = "(u[1,1]*u[0,0] - u[1,0]*u[0,1])/(u[0,0]^3*(x[1] - x[0])*(y[1] - y[0]))"
    invariant = frame.invariantize(naive)
    print(frame, action.is_invariant(invariant), action.continuous_limit(invariant), sep="\n")

    scheme, exact = pdisc.Scheme(invariant - 1), pdisc.solutions.secant
    errors = {}
    for nodes in (201, 401, 801):
        x = y = np.linspace(1, 2, nodes)
        sol = pdisc.march(x, y, exact, scheme=scheme)
        errors[nodes] = float(np.abs(sol.u - exact(x[:, None], y)).max())
        print(f"{nodes} nodes a side: error {errors[nodes]:.3e}")
    pdisc.plot.solution(sol).figure.savefig(figure)
    return errors


if __name__ == "__main__":
    main()
