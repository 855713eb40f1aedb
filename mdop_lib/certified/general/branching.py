"""Ways to split a set of designs. The parts that each returns cover all of its integer designs."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from mdop_lib.certified.general.horizon import first_window
from mdop_lib.certified.general.relaxation import INTEGRALITY, Relaxed, fractional
from mdop_lib.model.subproblem import AggregateBound, DesignBounds, Subproblem

SIZE_SPLIT = 1.5  # batteries this many times the relaxed size are split off; the relaxation can usually rule them out
SIZE_SPLIT_LEAST_PART = 50  # a split under this part of the largest size leaves nearly all designs on the far side
SIZE_SPLIT_WINDOWS = 3  # a horizon of no more windows is all but one block, whose sizes need no holding together


def on_fractional_count(problem: Subproblem, bounds: DesignBounds, relaxed: Relaxed) -> list[DesignBounds]:
    """Fewer units than a fractional count, and more. Empty if every count is an integer.

    A type's total is branched on before its count at any one place, and among those, the most money at stake first.
    """
    groups = relaxed.groups
    by_type = defaultdict(list)
    for g, group in enumerate(groups):
        by_type[group.type.name].append(g)
    for sets in (list(by_type.values()), [[g] for g in range(len(groups))]):
        totals = np.array([relaxed.counts[chosen].sum() for chosen in sets])
        if fractional(totals):
            distance = np.abs(totals - totals.round())
            stakes = np.array([1 + problem.capital["built"][groups[chosen[0]].members[0]] for chosen in sets])
            k = int(np.argmax(stakes * distance * (distance > INTEGRALITY)))
            units, below = frozenset(u for g in sets[k] for u in groups[g].members), int(totals[k])
            return [bounds.counting(units, 0, below), bounds.counting(units, below + 1, len(units))]
    return []


def around_counts(bounds: DesignBounds, relaxed: Relaxed, groups: Iterable[int]) -> list[DesignBounds]:
    """The designs with other counts of these groups and, last, those with the present ones. Empty if they are fixed."""
    parts, rest = [], bounds
    for g in groups:
        units, n = frozenset(relaxed.groups[g].members), round(relaxed.counts[g])
        low, high = rest.range_of(units)
        parts += [rest.counting(units, a, b) for a, b in ((low, n - 1), (n + 1, high)) if a <= b]
        if (low, high) != (n, n):
            rest = rest.counting(units, n, n)
    return [] if rest is bounds else [*parts, rest]


def off_large_batteries(
    problem: Subproblem, bounds: DesignBounds, relaxed: Relaxed, tolerance: float
) -> tuple[DesignBounds, list[DesignBounds]]:
    """The designs near the relaxed one, and those with much larger batteries, which a relaxation can usually rule out.

    Each block of the Lagrangian bound picks its own sizes, and with an outsize battery it would never need integer
    commitment. A battery that costs less than `tolerance` is not worth a node.
    """
    assert relaxed.schedule
    larger: list[DesignBounds] = []
    if problem.steps <= SIZE_SPLIT_WINDOWS * first_window(problem):
        return bounds, larger
    for group in relaxed.template.system.of_kind("battery").values():
        members, units = list(group.members), frozenset(group.members)
        for name, most in (("store", group.unit.max_store * group.unit.sized_store), ("size", group.unit.max_size)):
            most *= bounds.range_of(units)[1]
            edge = SIZE_SPLIT * relaxed.schedule.design[name][members].sum()
            well_inside = most / SIZE_SPLIT_LEAST_PART < edge < most / SIZE_SPLIT
            if well_inside and problem.capital[name][members[0]] * edge > tolerance:
                larger.append(bounds.within(AggregateBound(units, edge, most, name)))
                bounds = bounds.within(AggregateBound(units, 0, edge, name))
    return bounds, larger
