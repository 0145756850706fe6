"""The parts of `solve_ode`.

1. `system`: the equations as a system of first order.
2. `frame`: from a group to the formulas of its moving frame.
3. `framed`: steps in that frame. `standard`: steps by SciPy's solvers, where no frame helps. Those
   use `flow` for the rates, `crossings` for their switches, and `tolerance` for a step's error.
4. `solving`: chooses between the two, and checks the result. `problem` is what they all share.
5. `trajectory`: the result.
"""
