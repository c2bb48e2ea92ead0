"""Iterative solvers. The functions, the drop-in and the plugins all step the same objects."""
