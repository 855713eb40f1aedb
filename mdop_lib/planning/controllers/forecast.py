"""What the predictive controller knows before it starts: tables that each step reads only as far as its own past."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.case.costs import running_prices
from mdop_lib.errors import InputError
from mdop_lib.io.text import InputWarning
from mdop_lib.planning.controllers import state
from mdop_lib.planning.controllers.state import Bus, Set, Store

USUAL_DAYS = 7  # of which a forecast is the mean: every day of the week once
WORST_DAYS = 14  # of which the highest net load is prepared for: long enough to hold a dull, calm day
SEASON_DAYS = 15  # either side of a date, over which the plan's prices are averaged, so that they foretell no weather
LEVELS = 17  # of stored energy in the window; costs between them are interpolated
MOST_AHEAD = 12  # combinations of sets in the window; the step itself tries them all
SHORT_OVER_FUEL = 20  # a shortfall in the window costs at most this many times the dearest fuel, as it is only forecast
# Each hour and MWh under the charge that the worst recent day would need costs the lesser of these two:
CAUTION_OVER_FUEL = 2  # times the dearest fuel, which is enough to start a set
RISK = 0.01  # of the shed penalty, as about that share of hours is so bad
FORBIDDING = 1e7  # $ per MWh that no saving pays for, as the default shed penalty is
SPIKES = 0.9  # the quantile of a plan's prices past which they pay for capacity, and are no guide to fuel

# The columns of `Outlook.usual` and `Outlook.expected`, and of `Outlook.ahead`.
NET, LOAD, LOAD_Q, IMPORT, EXPORT, GRID_Q, PRICE, EXPORT_PRICE = range(8)  # the last five only with a grid
LEAST, MOST, LARGEST, Q_LOW, Q_HIGH, ON_COST, LINEAR_COST, SQUARE_COST = range(8)


class Outlook(NamedTuple):
    """The window is the day after a step, in blocks of about an hour. In it the batteries are taken as one."""

    stride: int  # steps in a block
    alone: bool  # whether N-1 has no second battery to cover the first
    usable: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_cost: float  # per MW and step, as are the next three
    shed_cost: float
    short_cost: float
    caution_cost: float
    usual: np.ndarray  # by step, to a day past the horizon: the mean at that time on earlier days, or NaN
    highest: np.ndarray  # likewise, the highest net load less what could be imported
    worth: np.ndarray  # by step: $ per MWh in store at the end of its window
    ahead: np.ndarray  # by combination in the window
    starting: np.ndarray  # $ to go from any combination to one of those
    places: np.ndarray  # of those among all combinations
    # Scratch, which each step fills.
    expected: np.ndarray  # by block
    needed: np.ndarray  # MWh at the start of each block, and at the window's end
    entering: np.ndarray  # cost to go, by combination in the block and level
    leaving: np.ndarray  # cost to go, by combination before the block and level


def steps_in(case: Case, hours: float) -> int:
    return max(1, round(hours / case.step_hours))


def from_earlier_days(values: np.ndarray, day: int, days: int, how: str) -> np.ndarray:
    """For each step, and a day's more, the mean, median or max (`how`) at the same time on the days before it."""
    rows = -(-len(values) // day) + 1
    by_day = np.pad(values, (day, rows * day - len(values) - day), constant_values=np.nan).reshape(rows, day)
    return pd.DataFrame(by_day).rolling(days, min_periods=1).agg(how).to_numpy().ravel()[: len(values) + day]


def seasonal_prices(case: Case, plan: xr.Dataset) -> np.ndarray | None:
    """By step of the case, the plan's price of load a day later: its mean for that hour and time of year."""
    price = plan.get("price_p")
    if price is not None and (set(price.dims) != {"bus", "time"} or price.dtype.kind != "f"):
        raise InputError(f"{plan.encoding.get('source', 'the plan')}: price_p is not a number by bus and time")
    if price is None or not np.isfinite(price).any() or not isinstance(plan.indexes.get("time"), pd.DatetimeIndex):
        warnings.warn(
            "The plan has no prices (price_p), so mpc values stored energy at the cheapest fuel; solve again for them.",
            InputWarning,
            stacklevel=4,
        )
        return None
    by_step = pd.DataFrame(price.transpose("time", "bus").to_numpy(), plan.indexes["time"])
    dearest = max((full_load_cost(case, u) for u in case.of_kind("generator")), default=0.0)
    known = by_step.mean(axis=1).dropna()
    known = known.clip(0, dearest if dearest and not case.spec.grid else max(dearest, known.quantile(SPIKES)))
    table = known.groupby([known.index.dayofyear, known.index.hour]).mean().unstack()
    table = table.reindex(index=range(1, 367), columns=range(24))
    season = pd.concat([table] * 3).rolling(2 * SEASON_DAYS + 1, center=True, min_periods=1).mean()[366:732]
    ends = case.time + pd.Timedelta(days=1)
    return season.fillna(table.mean()).fillna(known.mean()).to_numpy()[ends.dayofyear - 1, ends.hour]


def full_load_cost(case: Case, u: int) -> float:
    """$ per MWh from a generator at its rating: its marginal cost there, and its share of the no-load cost."""
    t = case.units[u].type
    price, high = running_prices(case, t), t.efficiency * t.p_max_mw
    return (price.on / high + price.p + 2 * price.square * high) / case.step_hours


def highest_penalty(case: Case) -> float:
    """$ per MWh shed, of the load that matters most."""
    return max(map(case.shed_penalty_of, case.spec.loads)) * case.periods_per_step / case.step_hours


def _combined(sets: list[Set], combinations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns of `Outlook.ahead`, with sets loaded in proportion to their ratings; and each kind's start cost."""
    kinds = list({unit.kind: unit for unit in sets}.values())
    low, high, q_low, q_high, on, linear, square, start = (
        np.array([getattr(unit, name) for unit in kinds], float)
        for name in ("low", "high", "q_low", "q_high", "on_cost", "linear_cost", "square_cost", "start_cost")
    )
    most = combinations @ high
    share = high / np.where(most > 0, most, 1)[:, None]
    largest = (high * (combinations > 0)).max(axis=1, initial=0)
    columns = [combinations @ low, most, largest, combinations @ q_low, combinations @ q_high, combinations @ on]
    return np.column_stack([*columns, (combinations * share) @ linear, (combinations * share**2) @ square]), start


def outlook(
    case: Case,
    bus: Bus,
    sets: list[Set],
    stores: list[Store],
    combinations: np.ndarray,
    measured: tuple[np.ndarray, np.ndarray],
    prices: np.ndarray | None,
) -> Outlook:
    """`measured` are the loads and the power available, by step, and `prices` are from `seasonal_prices`."""
    (loads, available), day, stride = measured, steps_in(case, 24), steps_in(case, 1)
    series = loads[:, state.LOAD] - available, loads[:, state.LOAD], loads[:, state.LOAD_Q]
    columns = [from_earlier_days(values, day, USUAL_DAYS, "mean") for values in series]
    columns += [from_earlier_days(values, day, USUAL_DAYS, "median") for values in loads.T[state.IMPORT :]]
    beyond_the_grid = series[NET] - (loads[:, state.IMPORT] if case.spec.grid else 0)
    usual, highest = np.column_stack(columns), from_earlier_days(beyond_the_grid, day, WORST_DAYS, "max").copy()

    table, start = _combined(sets, combinations)
    full_cost = table[:, ON_COST] + (table[:, LINEAR_COST] + table[:, SQUARE_COST] * table[:, MOST]) * table[:, MOST]
    per_mw = full_cost[1:] / table[1:, MOST]
    # None and all of the sets, and the cheapest at full load in each band of capacity between them.
    bands = np.array_split(np.arange(1, len(table) - 1), MOST_AHEAD - 2)
    places = np.unique([0, len(table) - 1, *(band[per_mw[band - 1].argmin()] for band in bands if len(band))])
    starting = np.maximum(combinations[places] - combinations[:, None], 0) @ start

    usable = sum(store.usable for store in stores)
    traits = [(1 / store.slopes.max(), store.slopes[0], store.wear_cost) for store in stores]
    weights = [store.usable for store in stores]
    charging, discharging, wear = np.average(traits, 0, weights).tolist() if usable else (1.0, 1.0, 0.0)
    # A controller cannot tell how much of a year's allowance of shed it may spend, and so spends none by choice.
    shed = bus.hours * max(highest_penalty(case), FORBIDDING * (case.spec.limits.unserved_share is not None))
    short = min(shed, SHORT_OVER_FUEL * per_mw.max()) if per_mw.any() else shed
    caution = min(RISK * shed, short * CAUTION_OVER_FUEL / SHORT_OVER_FUEL)
    if prices is None:
        prices = np.full(case.steps, per_mw.min() / bus.hours if sets else 0.0)
    worth = discharging * np.maximum(np.minimum(prices, short / bus.hours) - wear / bus.hours, 0)
    blocks = day // stride
    return Outlook(
        *(
            stride,
            bus.n_minus_1 and len(stores) == 1,
            float(usable),
            charging,
            discharging,
            wear,
            float(shed),
            float(short),
            float(caution),
        ),
        *(usual, highest, worth, table[places], starting, places),
        *(np.zeros((blocks, EXPORT_PRICE + 1)), np.zeros(blocks + 1), *np.zeros((2, len(places), LEVELS))),
    )
