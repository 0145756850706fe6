"""Where theory and solvers meet: equation, then scheme, then compiled kernel."""
