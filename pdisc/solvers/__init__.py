"""Meshes, edges, schemes and the solvers that run them."""
