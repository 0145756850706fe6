"""Periodic problems in Fourier modes, for `steppers/exponential.py`.

The stages, each with its input and output:

1. `split`: a system to M q' = L q + N, where N is a sum of derivatives of products.
2. `pencil`: M and L to formulas that solve the constraints, so that y' = A y + B N.
3. `frame`: the group to the drift of the mesh, and the maps into and out of its frame.
4. `operators`: those formulas to tables over the modes of a `mesh`.
5. `space`: the tables, the `products` and the `transforms` to sweeps, which `loop` runs.

`accuracy` repeats a run on finer meshes until its whole error is small enough.
"""
