"""Iterative solvers. Each is one object that the functions, the drop-in and the plugins all step."""
