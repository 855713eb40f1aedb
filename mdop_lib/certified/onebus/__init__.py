"""Compiled kernels for one bus and one store, on plain arrays. Start at step.py, then bound.py and dispatch.py."""
