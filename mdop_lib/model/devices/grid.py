"""A connection to a grid that may be weak: limits and prices each way, outages, and a monthly demand charge."""

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.schema import Grid
from mdop_lib.model.declare import Model, Variable
from mdop_lib.model.schedule import Schedule


def grid(m: Model) -> None:
    connection = m.case.spec.grid
    assert connection
    most_in, most_out, most_q = connection.import_mw, connection.export_mw, connection.reactive_mvar
    available, price, export_price = m.case.grid_terms
    up, paid, earned = m.series(available), m.series(price), m.series(export_price)

    bought = m.variable("grid_import", (0, most_in), units="MW")
    sold = m.variable("grid_export", (0, most_out), units="MW")
    m.every_step("grid_import_limit", lambda t: bought[t] <= most_in * up[t])
    m.every_step("grid_export_limit", lambda t: sold[t] <= most_out * up[t])
    m.supply("grid_p", lambda t: bought[t] - sold[t], connection.bus)
    m.running_cost("grid_energy", lambda t: m.hours * (paid[t] * bought[t] - earned[t] * sold[t]))

    reactive = m.variable("grid_reactive", (-most_q, most_q), units="Mvar")
    m.every_step("grid_q_in", lambda t: reactive[t] <= most_q * up[t])
    m.every_step("grid_q_out", lambda t: -reactive[t] <= most_q * up[t])
    m.supply("grid_q", lambda t: reactive[t], connection.bus, reactive=True)

    buying_to_sell_pays = (export_price > price) & (available > 0)
    if most_in and most_out and buying_to_sell_pays.any():
        buying = m.variable("grid_buying", (0, 1), integer=True)
        m.every_step("grid_only_buys", lambda t: bought[t] <= most_in * buying[t])
        m.every_step("grid_only_sells", lambda t: sold[t] <= most_out * (1 - buying[t]))
    if connection.demand_charge_per_mw:
        _demand_charge(m, connection, bought)


def monthly_charges(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Each step's month, counted from 0, and each month's charge for a MW.

    A month that the horizon covers in part is charged in that part, as capital is.
    """
    connection = case.spec.grid
    if not connection or not connection.demand_charge_per_mw:
        return np.zeros(case.steps, int), np.zeros(1)
    month, months = case.time.tz_localize(None).to_period("M").factorize()
    covered = np.bincount(month) * case.step_hours / (24 * months.days_in_month.to_numpy())
    return month, connection.demand_charge_per_mw * np.minimum(covered, 1)


def _demand_charge(m: Model, connection: Grid, bought: Variable) -> None:
    """Each rise in the month's highest import is paid for as it happens, so that a stage sees what it costs."""
    month, charges = monthly_charges(m.case)
    same_month, charge = m.series(np.r_[False, month[1:] == month[:-1]]), m.series(charges[month])

    peak = m.state("grid_peak", (0, connection.import_mw), units="MW")
    rise = m.variable("grid_peak_rise", (0, connection.import_mw), units="MW")
    m.every_step("grid_peak_so_far", lambda t: peak[t] == same_month[t] * peak[t - 1] + rise[t])
    m.every_step("grid_under_peak", lambda t: bought[t] <= peak[t])
    m.running_cost("grid_demand", lambda t: charge[t] * rise[t])


def write_exchange(case: Case, schedule: Schedule, net_import: np.ndarray, reactive: np.ndarray) -> None:
    """Fill in all of the grid's variables over the whole horizon, from the MW and Mvar that it supplies."""
    bought, (month, _) = np.maximum(net_import, 0), monthly_charges(case)
    peaks = [np.maximum.accumulate(part) for part in np.split(bought, np.flatnonzero(np.diff(month)) + 1)]
    values = {
        "grid_p": net_import,
        "grid_import": bought,
        "grid_export": bought - net_import,
        "grid_buying": net_import > 0,
        "grid_q": reactive,
        "grid_reactive": reactive,
        "grid_peak": np.concatenate(peaks),
        "grid_peak_rise": np.concatenate([np.diff(peak, prepend=0) for peak in peaks]),
    }
    for name in values.keys() & schedule.series.keys():
        schedule[name][0] = values[name]
