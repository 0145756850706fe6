"""A parameter sweep on a Dask cluster: one march for each damping of u_xy = -a*u_x.

Each worker compiles the scheme once, since a new value of a parameter needs no new code.
"""

import numpy as np
from dask.distributed import Client, LocalCluster

import pdisc

SCHEME = pdisc.Scheme.from_pde("u_xy = -a*u_x", a=1.0)
NODES = np.linspace(0, 1, 2001)


def far_corner(damping: float) -> float:
    scheme = SCHEME.with_parameters(a=damping)
    # One thread each, as the cluster already has a process on every core.
    sol = pdisc.march(NODES, NODES, "x", scheme=scheme, every=100, workers=1)
    return float(sol.u[-1, -1])


def sweep(client: Client) -> dict[float, float]:
    dampings = np.linspace(0, 2, 9).tolist()
    return dict(zip(dampings, client.gather(client.map(far_corner, dampings)), strict=True))


def main() -> None:
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # any free port for its status page
    )
    with cluster, Client(cluster) as client:
        for damping, value in sweep(client).items():
            print(f"a = {damping:.2f}: u(1, 1) = {value:.7f}, exactly {np.exp(-damping):.7f}")


if __name__ == "__main__":
    main()
