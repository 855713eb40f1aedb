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
from mdop_lib.planning.report.lifetime import Lifetime
from mdop_lib.planning.report.operation import Operation
from mdop_lib.planning.report.summary import COSTS

PARTS = ["capital", "upkeep", "fuel", "running"]
FLOWS = ["investment", "replacement", "salvage", "fuel", "running"]
MOST_YEARS, MOST_LIVES = 100, 1000  # in a project; more would fill pages, and is no real project
RETURNS = np.geomspace(0.01, 101, 400) - 1  # the rates of return that are searched, from -99% to 10,000%

Payment = tuple[float, str, float]  # its time in years, its kind, and its amount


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
        if years / (life := unit.type.lifetime_years or years) > MOST_LIVES:
            return None
        payments += _kept_to_the_end(price, life, 0, years, rate)
    outlay = yearly_outlay(op)
    for begin in range(math.ceil(years)):
        payments += _year_end(outlay, begin, years, rate)
    return _by_time(payments)


def life_cash_flow(view: Lifetime) -> pd.DataFrame | None:
    """The same for a plan over years and scenarios, as their mean. Purchases fall at the start of their build years."""
    rate, years = view.case.spec.economics.discount_rate, view.case.spec.economics.project_years
    if not years or years > MOST_YEARS or (years / view.purchases["lifetime_years"] > MOST_LIVES).any():
        return None
    payments = [(0.0, "investment", 0.0)]
    for x in view.purchases.itertuples():
        payments += _kept_to_the_end(view.weights[x.scenario] * x.price, x.lifetime_years, x.year - 1, years, rate)
    outlay = view.mean(view.years[["fuel_cost", "running_cost"]]).set_axis(["fuel", "running"], axis=1)
    for begin in range(math.ceil(years)):
        payments += _year_end(outlay.iloc[min(begin, len(outlay) - 1)], begin, years, rate)
    return _by_time(payments)


def _kept_to_the_end(price: float, life: float, bought_at: float, years: float, rate: float) -> list[Payment]:
    lives = max(1, math.ceil(round((years - bought_at) / life, 9)))
    payments = [(bought_at + k * life, "replacement" if k else "investment", price) for k in range(lives)]
    if (left := round(bought_at + lives * life - years, 9)) > 0:
        payments.append((years, "salvage", -price * annuity(rate, life) / annuity(rate, left)))
    return payments


def _year_end(outlay: pd.Series, begin: int, years: float, rate: float) -> list[Payment]:
    length = min(1, years - begin)
    share = (1 + rate) ** length / annuity(rate, length)  # 1 for a whole year
    return [(begin + length, str(kind), share * cost) for kind, cost in outlay.items()]


def _by_time(payments: list[Payment]) -> pd.DataFrame:
    table = pd.DataFrame(payments, columns=["time", "kind", "cost"]).astype({"time": float}).round({"time": 9})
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


def repaid_after(savings: pd.DataFrame) -> float:
    """The same for a cash flow of savings, in which fuel and running costs accrue evenly. NaN if it ends in debt."""
    times, after = savings.index.to_numpy(), savings.sum(axis=1).cumsum().to_numpy()
    before = after - savings[["investment", "replacement", "salvage"]].sum(axis=1).to_numpy()
    if after[-1] < 0 or not (after < 0).any():
        return np.nan if after[-1] < 0 else 0.0
    k = np.flatnonzero(after < 0)[-1]
    share = after[k] / (after[k] - before[k + 1]) if before[k + 1] > 0 else 1.0
    return float(times[k] + share * (times[k + 1] - times[k]))


def rate_of_return(savings: pd.Series) -> float:
    """The rate at which these savings, by time, are worth nothing today. NaN unless there is exactly one."""

    def worth(rate: float) -> float:
        return float(discounted(savings, rate).sum())

    positive = np.array([worth(rate) > 0 for rate in RETURNS])
    (crossings,) = np.nonzero(np.diff(positive))
    return float(brentq(worth, *RETURNS[crossings[0] :][:2])) if len(crossings) == 1 and positive[0] else np.nan
