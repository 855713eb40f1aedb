"""From the equations to what solvers take: a matrix for one step, repeated over time; or a Pyomo model."""
