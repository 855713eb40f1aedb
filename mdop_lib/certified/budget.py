"""How the gap that was asked for is shared out. Each approximation may lose one of these shares of it.

They steer the effort, and none decides what is claimed: plans are audited, and bounds are recomputed from duals.
"""

LARGE = 1 / 3  # for what takes seconds to win back, such as a solver's pass over a year
SMALL = 1 / 10  # for what is lost once, such as a fuel curve's tangents
NEGLIGIBLE = 1 / 30  # for what may be lost several times over, such as a local search that stops

LEAST_GAP = 1e-7  # the solvers' own accuracy; a search for less would never end
LEAST_MONEY = 1e-6  # that is told from nothing, so that a plan that costs nothing can be proven too
