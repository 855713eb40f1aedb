"""DistFlow's squared currents for a schedule. Every array is by bus, or by the bus below a line, and by step."""

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.held_losses import line_losses, loss_load
from mdop_lib.case.tree import Tree
from mdop_lib.model.schedule import Schedule

MOST_SWEEPS = 30  # each divides the error by about the share of the last MW that is lost, which is seldom over a half
SWEEP_TOLERANCE = 1e-7  # of the largest squared current


def net_demand(case: Case, schedule: Schedule, steps: np.ndarray) -> np.ndarray:
    """MW + j Mvar of load, less shed and supply. It sums to minus the losses that the schedule supplies."""
    p, q = schedule.demand(case, steps)
    return p + 1j * q


def currents_caused(tree: Tree, balanced: np.ndarray, current: np.ndarray) -> np.ndarray:
    """(P² + Q²) / v at each line's upper end, for a demand that includes the losses of `current` and sums to zero."""
    middle = tree.flows(balanced)
    v = np.maximum(tree.voltages(middle.real, middle.imag), tree.band[0])
    caused = abs(middle + line_losses(tree, current) / 2) ** 2 / v[tree.parent]
    short_circuit = tree.band[1] / np.maximum(tree.r**2 + tree.x**2, 1e-30)
    return np.minimum(caused, short_circuit[:, None]) * (tree.line >= 0)[:, None]


def power_flow(case: Case, schedule: Schedule) -> np.ndarray:
    """The currents once the schedule supplies its own losses, if its units share the change by their apparent power."""
    tree, steps = case.tree, np.arange(case.steps)
    load, shed = case.load_p + 1j * case.load_q, schedule["shed_p"] + 1j * schedule["shed_q"]
    made = load - shed - net_demand(case, schedule, steps)
    shed_p, shed_q = (np.minimum(schedule[f"shed_{part}"], case.sheddable(part, steps)) for part in "pq")
    demand, supply = load - (shed_p + 1j * shed_q) - made, abs(made)  # a draft may have shed losses too
    supply[0] += 1e-300  # where nothing runs, there is nothing to share either
    share, current = supply / supply.sum(axis=0), np.zeros(demand.shape)
    for _ in range(MOST_SWEEPS):
        total = demand + loss_load(tree, current)
        before, current = current, currents_caused(tree, total - share * total.sum(axis=0), current)
        if abs(current - before).max() <= SWEEP_TOLERANCE * current.max():
            break
    return current
