"""Space by finite differences, in one dimension: on a period or between walls.

The stages, each with its input and output:

1. `rates`: a `System`, solved for the rate of each row of a level, or left as a constraint.
2. `frame`: a group, to the motion of the mesh and the formulas of the moving frame (`geometry`).
3. `frozen`: the initial data, to whether the problem is well posed, and what a wall takes.
4. `fluxes`, `ghosts` and `leaks`: formulas, to graphs in the values at nodes, by `stencils`.
5. `closures`: the graphs of a small model, to a stable way of extending a level beyond walls.
   Walls that are `mirrors` need none.
6. `lines`: all of that, to the compiled lines that loop/stepper.pyx calls.
"""
