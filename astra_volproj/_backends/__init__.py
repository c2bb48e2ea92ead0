"""Runs a plan on the CPU or on GPUs."""
