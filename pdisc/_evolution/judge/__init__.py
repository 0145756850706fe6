"""Whether a run can be trusted, for any space and stepper.

=============  =====================================================================
trials.py      the check of every run, and the estimate of its error, by other runs
resolution.py  data, sources and coefficients that lie between the nodes of all those
inflow.py      a wall through which a wave comes to enter, without a condition
refining.py    `accuracy=` by differences: finer runs until two agree
=============  =====================================================================
"""
