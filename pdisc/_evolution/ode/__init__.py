"""The parts of `solve_ode`: frame.py finds the formulas of a frame, and steps.py uses them."""
