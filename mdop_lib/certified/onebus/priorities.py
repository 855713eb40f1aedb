"""Loads with their own shed penalties, as the busbar model sees them: the cheapest to shed, and the rest."""

import numpy as np

from mdop_lib.case import Case


class Priorities:
    """Penalties are for a MW and a step. With only one penalty, no load is `cheap`."""

    def __init__(self, case: Case) -> None:
        penalties = sorted({case.shed_penalty_of(load) for load in case.spec.loads})
        self.lowest, self.next_lowest, self.highest = (
            penalty * case.periods_per_step for penalty in (penalties[0], penalties[:2][-1], penalties[-1])
        )
        self.cheap_p, self.cheap_q = np.zeros((2, len(case.buses), case.steps))  # by bus
        for load in case.spec.loads if len(penalties) > 1 else ():
            if case.shed_penalty_of(load) == penalties[0]:
                self.cheap_p[case.buses.index(load.bus)] += np.maximum(case.demand_of(load, "p"), 0)
                self.cheap_q[case.buses.index(load.bus)] += np.maximum(case.demand_of(load, "q"), 0)

    def sell_to_cheap_loads(self, steps: np.ndarray) -> None:
        """For a bound with no grid: the cheap loads pay their penalty outright, and serving them is an export.

        That asks no reserve for them, and sheds their reactive load for nothing. In return, the rest pay more.
        """
        cheap = self.cheap_p.sum(axis=0)
        price = steps["penalty"] * (self.lowest / self.next_lowest)
        steps["load"] = np.maximum(steps["load"] - cheap, 0)
        steps["most_out"], steps["most_q"] = cheap, self.cheap_q.sum(axis=0)
        steps["export_price"], steps["rebate"] = price, -price * cheap
