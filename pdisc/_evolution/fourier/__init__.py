"""Periodic problems in Fourier modes, for `steppers/exponential.py`.

The stages, each with its input and output:

1. `symbolic/split`: a system to M q' = L q + N, where N sums derivatives of products.
2. `symbolic/pencil`: M and L to formulas that solve the constraints, so that y' = A y + B N.
3. `frame`: the `symbolic/kept_group` to the mesh's drift, and the maps into and out of its frame.
4. `operators`: those formulas to tables over the modes of a `mesh`.
5. `space`: the tables, the `products` and the `transforms` to sweeps, which `loop` runs.

`start` calls them in order, with the `checks`. `accuracy` repeats a run on finer meshes until its
whole error is small enough.
"""
