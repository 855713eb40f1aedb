"""The prices in Eq. (1), and its value for given decisions."""

from typing import NamedTuple

import numpy as np

from mdop_lib.case.additions import UNIT_DESIGN
from mdop_lib.case.case import Case
from mdop_lib.case.schema import GeneratorType


class RunningPrices(NamedTuple):
    """$ per step: while on, per start, per MW delivered, and per MW² delivered."""

    on: float
    start: float
    p: float
    square: float


def running_prices(case: Case, t: GeneratorType) -> RunningPrices:
    periods, litre_hours = case.periods_per_step, case.spec.economics.fuel_price_per_litre * case.step_hours
    return RunningPrices(
        t.no_load_cost * periods + t.no_load_litres_per_hour * litre_hours,
        t.start_cost,
        t.linear_cost * periods / t.efficiency + t.litres_per_mwh_delivered * litre_hours,
        t.quadratic_cost * periods / t.efficiency**2,
    )


def purchase_prices(case: Case) -> dict[str, np.ndarray]:
    """By unit: $ to build it, per MVA or MW, and per MWh. Existing equipment is already paid for."""
    prices = {name: np.zeros(len(case.units)) for name in UNIT_DESIGN}
    for u, unit in enumerate(case.units):
        if not unit.existing:
            t = unit.type
            prices["built"][u] = t.fixed_cost
            prices["size"][u] = getattr(t, "cost_per_mva", getattr(t, "cost_per_mw", 0))
            prices["store"][u] = getattr(t, "cost_per_mwh", None) or 0
    return prices


def capital_prices(case: Case) -> dict[str, np.ndarray]:
    """The part of the purchase prices that falls on the horizon."""
    share = np.array([case.capital_share(unit.type) for unit in case.units])
    return {name: share * price for name, price in purchase_prices(case).items()}


def running_costs(
    case: Case, on: np.ndarray, start: np.ndarray, p: np.ndarray, shares: bool = False
) -> dict[str, np.ndarray]:
    """$ by step for each part of the running cost, from arrays by unit and step. With `shares`, a fractional `on`
    is a unit's share of a group in which whole units run."""
    parts = {name: np.zeros(p.shape[1]) for name in ("no_load", "fuel", "starts", "wear")}
    for u, unit in enumerate(case.units):
        if unit.kind == "generator":
            price = running_prices(case, unit.type)
            parts["no_load"] += price.on * on[u]
            parts["fuel"] += price.p * p[u] + price.square * p[u] ** 2 / (
                np.where(on[u] > 1e-6, on[u], 1) if shares else 1
            )
            parts["starts"] += price.start * start[u]
        elif unit.kind == "battery":
            parts["wear"] += unit.type.wear_cost_per_mwh * case.step_hours * np.maximum(p[u], 0)
    return parts
