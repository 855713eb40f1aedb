"""The multipliers on a plant's totals, such as a limit on fuel, and the designs that just keep those totals.

A total ties a year's steps together. But charge a price for what it counts, and the steps are free again. Any price
gives a bound (Lagrangian relaxation). The best one, and a design that keeps the total, come from the cheapest mix of
the designs tried so far (Dantzig-Wolfe decomposition). Costs are nearly convex in the sizes, so the design with the
mix's sizes does about as well as the mix.
"""

from typing import NamedTuple

import numpy as np

from mdop_lib.certified.designs import DesignSpace
from mdop_lib.solvers.small_lp import SmallLinearProgram

STRIDE = 3.0  # the most by which a multiplier is multiplied or divided at once
FREE_BELOW = 0.01  # of its usual value: a multiplier that falls so far goes to zero
NEARNESS = 1e-5  # of the cost: breaks ties in favour of candidates that ran at multipliers near the last
DEAREST = 1e4  # times the penalty or its usual value, which is far past what any load is worth


class Candidate(NamedTuple):
    """A design as it runs at these `multipliers`. Its `cost` includes their price on its `excess` over each total."""

    cost: float
    design: np.ndarray
    multipliers: np.ndarray
    excess: np.ndarray


class Mix(NamedTuple):
    design: np.ndarray
    duals: np.ndarray  # the best multipliers for a bound, and for finding a better design
    multipliers: np.ndarray  # the mean of its candidates' own, at which it runs most like them


def cheapest(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.cost)


class Multipliers:
    """`usual` would double the usual price of power from the source that each total counts most."""

    def __init__(self, space: DesignSpace) -> None:
        plant, counted = space.plant, []
        high = np.array([t.efficiency * t.p_max_mw for t in plant.generator_types]).reshape(-1, 1)
        for x in plant.totals.values():
            rates = abs(x.output) + (abs(x.running) + x.start) / high, x.renewable, x.shed_p, x.offers
            counted.append(max(np.abs(rate).max(initial=0) for rate in rates) or 1.0)
        self.usual = space.usual_price / np.array(counted)
        self.most = DEAREST * max(plant.ranks[-1].penalty, space.usual_price) / np.array(counted)

    def around(self, multipliers: np.ndarray, stride: float = STRIDE) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest that may be tried next."""
        lower, least = multipliers / stride, FREE_BELOW * self.usual
        higher = np.where(multipliers > least, multipliers * stride, self.usual * (stride - 1) / STRIDE**2)
        return np.where(lower > least, lower, 0.0), np.clip(higher, multipliers, self.most)

    def mix(self, tried: list[Candidate], last: np.ndarray, margin: np.ndarray) -> Mix:
        """The mix of designs with the same counts that keeps each total by this `margin`.

        This solves the dual: the multipliers, near the `last`, at which the cheapest of the candidates is dearest.
        """
        tried = [x for x in tried if x.cost < np.inf]
        low, high = self.around(last)
        excess = (np.array([x.excess for x in tried]) + margin) * high
        costs = np.array([x.cost - x.multipliers @ x.excess for x in tried])
        money = abs((costs + excess @ (last / high)).min()) or 1.0
        costs += NEARNESS * money * (abs(np.array([x.multipliers for x in tried]) - last) / high).sum(axis=1)
        rows, least = np.c_[-excess / money, np.ones(len(tried))], (costs + excess.clip(max=0).sum(axis=1)).min()
        limits = np.r_[low / high, least / money - 1], np.r_[np.ones(len(last)), np.inf]
        program = SmallLinearProgram(rows, np.full(len(tried), -np.inf), costs / money, *limits)
        _, x = program.minimise(-np.eye(len(last) + 1)[-1], 0.0)
        if x is None:
            return Mix(cheapest(tried).design, last, last)
        weights, designs = np.abs(program.duals), np.array([x.design for x in tried])
        design = designs[0] + np.average(designs - designs[0], 0, weights)  # so that the counts stay exact
        return Mix(design, x[:-1] * high, np.average([x.multipliers for x in tried], 0, weights))
