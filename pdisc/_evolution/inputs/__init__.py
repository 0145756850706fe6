"""Reads and checks the arguments of `evolve`. reading.py calls the other modules in order."""
