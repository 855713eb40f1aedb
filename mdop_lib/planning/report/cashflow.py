"""What each component costs, when the money is paid, and what an extra investment returns.

The model charges each purchase as an annuity over its own life. Here it is bought at the start, and again at the end of
each life. Its salvage is what the annuity's remaining payments are worth when the project ends, so the present value
of these flows is the net present cost exactly. The shed penalty is no outlay, and is left out.
"""

import math

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from mdop_lib.case.case import annuity
from mdop_lib.case.costs import running_costs
from mdop_lib.planning.report.economics import litres, purchases
from mdop_lib.planning.report.operation import Operation
from mdop_lib.planning.report.summary import COSTS

PARTS = ["capital", "upkeep", "fuel", "running"]
FLOWS = ["investment", "replacement", "salvage", "fuel", "running"]
MOST_YEARS, MOST_LIVES = 100, 1000  # in a project; more would fill pages, and is no real project
RETURNS = np.geomspace(0.01, 101, 400) - 1  # the rates of return that are searched, from -99% to 10,000%


def components(op: Operation) -> pd.DataFrame:
    """The cost over the horizon: a row for each type that stands and each added cost, and a column for each part."""
    case, price, starts = op.case, purchases(op), op.starts
    fuel = np.nan_to_num(litres(op)) * case.spec.economics.fuel_price_per_litre
    names, rows = [], []
    for u in op.built():
        t, only = case.units[u].type, (np.arange(len(case.units)) == u)[:, None]
        upkeep = price[u] * t.upkeep_per_year * case.years
        running = sum(part.sum() for part in running_costs(case, only * op.on, only * starts, only * op.p).values())
        names.append(t.name)
        rows.append([price[u] * case.capital_share(t) - upkeep, upkeep, fuel[u], running - fuel[u]])
    for name, cost in op.audit.cost_parts.items():
        if name in (*case.additions.capital_costs, *case.additions.running_costs):
            names.append(COSTS.get(name, name))
            rows.append([cost, 0, 0, 0] if name in case.additions.capital_costs else [0, 0, 0, cost])
    return pd.DataFrame(rows, names, PARTS, dtype=float).groupby(level=0, sort=False).sum()


def added_capital(op: Operation) -> float:
    """An addition states only the part of its price that falls on the horizon, so it is paid like a rent."""
    return sum(op.audit.cost_parts[name] for name in op.case.additions.capital_costs)


def yearly_outlay(op: Operation) -> pd.Series:
    """What is paid in each year, apart from purchases."""
    cost = components(op).sum()
    running = cost["upkeep"] + cost["running"] + added_capital(op)
    return pd.Series({"fuel": cost["fuel"], "running": running}) / op.case.years


def cash_flow(op: Operation) -> pd.DataFrame | None:
    """Each kind of payment, by its time in years. Salvage is negative. None without a project life of a usual length.

    A year's fuel and running costs are paid at its end.
    """
    rate, years = op.case.spec.economics.discount_rate, op.case.spec.economics.project_years
    if not years or years > MOST_YEARS:
        return None
    payments = [(0.0, "investment", 0.0)]
    for unit, price in ((unit, price) for unit, price in zip(op.case.units, purchases(op), strict=True) if price):
        life = unit.type.lifetime_years or years
        if (lives := max(1, math.ceil(round(years / life, 9)))) > MOST_LIVES:
            return None
        payments += [(k * life, "replacement" if k else "investment", price) for k in range(lives)]
        if (left := round(lives * life - years, 9)) > 0:
            payments.append((years, "salvage", -price * annuity(rate, life) / annuity(rate, left)))
    outlay = yearly_outlay(op)
    for begin in range(math.ceil(years)):
        length = min(1, years - begin)
        share = (1 + rate) ** length / annuity(rate, length)  # 1 for a whole year
        payments += [(begin + length, kind, share * cost) for kind, cost in outlay.items()]
    table = pd.DataFrame(payments, columns=["time", "kind", "cost"]).round({"time": 9})
    return table.pivot_table("cost", "time", "kind", "sum").reindex(columns=FLOWS).fillna(0.0)


def discounted(payments: pd.Series, rate: float) -> pd.Series:
    return payments / (1 + rate) ** payments.index.to_numpy()


def by_year(flow: pd.DataFrame, rate: float) -> pd.DataFrame:
    """Year 0 is the start. Each payment is discounted from its own time."""
    table = flow.assign(total=flow.sum(axis=1), present_value=discounted(flow.sum(axis=1), rate))
    return table.groupby(np.ceil(table.index).astype(int)).sum()


def payback_years(extra_purchases: pd.Series, yearly_saving: float, years: float) -> float:
    """The time from which the savings, undiscounted, stay above the extra purchases, which are by time.

    NaN if that is not within `years`.
    """
    if yearly_saving <= 0:
        return np.nan
    times = extra_purchases.index.to_numpy()
    repaid = extra_purchases.cumsum().to_numpy() / yearly_saving
    ends = np.minimum(repaid, np.append(times[1:], np.inf))  # of each spell in debt
    last = float(ends[repaid > times].max(initial=0))
    return last if last <= years else np.nan


def rate_of_return(savings: pd.Series) -> float:
    """The rate at which these savings, by time, are worth nothing today. NaN unless there is exactly one."""

    def worth(rate: float) -> float:
        return float(discounted(savings, rate).sum())

    positive = np.array([worth(rate) > 0 for rate in RETURNS])
    (crossings,) = np.nonzero(np.diff(positive))
    return float(brentq(worth, *RETURNS[crossings[0] :][:2])) if len(crossings) == 1 and positive[0] else np.nan
