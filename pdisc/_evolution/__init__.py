"""`evolve` and `solve_ode`: go to a moving frame, take a standard step there, and come back.

For `evolve`, in the order in which they act:

============  ===========================================================================
inputs/       reads the arguments, to a `problem` that holds an `equation`
methods.py    chooses a stepper for it
differences/  space in one dimension, with its frame and walls; loop/ is its compiled loop
fourier/      periodic space in up to three, with its frame and its compiled loop
steppers/     methods in time: Runge-Kutta, exponential, or a Derivation's own equations
driver.py     leads a stepper to the kept times, and through the `switches` of formulas
judge/        checks the run by others, or refines it to an accuracy
results.py    what the user gets, from the `levels`; `storing` and `moving` serve it
============  ===========================================================================

`solve_ode` has its own parts in ode/. Both use generators.py, switches.py and results.py.
"""
