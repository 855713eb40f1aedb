"""A grid connection as the busbar model sees it."""

from typing import NamedTuple

import numpy as np

from mdop_lib.case import Case
from mdop_lib.model.devices.grid import monthly_charges

Offer = tuple[np.ndarray, np.ndarray]  # by step: a price, and the MW that can be had at it


class Trade(NamedTuple):
    most_out: np.ndarray
    offers: list[Offer]  # keeping that export back, and importing


class Connection:
    """Its limits, and its prices for a MW, by step. With no grid, all are zero."""

    def __init__(self, case: Case) -> None:
        grid, (up, price, export_price) = case.spec.grid, case.grid_terms
        limits = (grid.import_mw, grid.export_mw, grid.reactive_mvar) if grid else (0, 0, 0)
        self.most_in, self.most_out, self.most_q = (limit * up for limit in limits)
        self.import_price, self.export_price = price * case.step_hours, export_price * case.step_hours
        # Steps that must choose between importing and exporting, as doing both would pay.
        self.one_way = (self.export_price > self.import_price.clip(0)) & (self.most_in > 0) & (self.most_out > 0)
        self.month, self.charge = monthly_charges(case)
        self.price_above_cap = self.import_price.clip(0) + self.charge[self.month]

    def fill(self, steps: np.ndarray) -> None:
        """The kernels take no price under zero. So it counts as zero, and the step gets all that it could earn."""
        steps["most_in"], steps["most_out"], steps["most_q"] = self.most_in, self.most_out, self.most_q
        steps["import_price"], steps["export_price"] = self.import_price.clip(0), self.export_price.clip(0)
        steps["rebate"] = self.most_in * (-self.import_price).clip(0)

    def trade(self, caps: np.ndarray, selling: np.ndarray) -> Trade:
        """What is open to a plan that has these monthly caps on imports, and has chosen when it is `selling`."""
        under_cap = np.minimum(self.most_in, caps[self.month])
        one_way, above_cap = self.one_way & (under_cap > 0), (self.price_above_cap, self.most_in - under_cap)
        most_out, most_in = self.most_out * (selling | ~one_way), under_cap * ~(selling & one_way)
        return Trade(most_out, [(self.export_price, most_out), (self.import_price, most_in), above_cap])
