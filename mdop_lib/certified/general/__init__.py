"""Branch and bound on the full model, by convex and integer solvers. Start at search.py."""
