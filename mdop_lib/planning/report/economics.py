"""Energy totals, fuel and money. A figure that the case gives no basis for is NaN, never zero."""

import numpy as np
import pandas as pd

from mdop_lib.case import Case
from mdop_lib.case.case import annuity
from mdop_lib.case.costs import purchase_prices
from mdop_lib.case.dump_load import DUMP
from mdop_lib.planning.report.operation import GRID, SUPPLIES, Operation


def is_a_year(case: Case) -> bool:
    """365 or 366 days."""
    return abs(case.days - 365.5) <= 0.51


def purchases(op: Operation) -> np.ndarray:
    """What each unit costs to buy, at its built size."""
    return np.sum([price * op.design[name] for name, price in purchase_prices(op.case).items()], axis=0)


def litres(op: Operation) -> np.ndarray:
    """Fuel burnt by each unit; NaN for a generator that runs, if its type states no consumption."""
    burnt = np.zeros(len(op.case.units))
    for u in op.built("generator"):
        t = op.case.units[u].type
        burnt[u] = op.total(t.no_load_litres_per_hour * op.on[u] + t.litres_per_mwh_delivered * op.p[u])
        if op.on[u].any() and not (t.no_load_litres_per_hour or t.litres_per_mwh):
            burnt[u] = np.nan
    return burnt


def energy(op: Operation) -> pd.Series:
    """MWh. Load less shed is served: generators + renewables + battery_out - battery_in - line_losses + any added."""
    battery, renewables = op.p[op.built("battery")], op.built("renewable")
    load, shed = op.total(op.case.load_p), op.total(op.shed_p)
    totals = {
        "load": load,
        "served": load - shed,
        "shed": shed,
        "generators": op.total(op.p[op.built("generator")]),
        "renewables": op.total(op.p[renewables]),
        "curtailed": op.total(op.curtailed),
        "battery_in": op.total(np.maximum(-battery, 0)),
        "battery_out": op.total(np.maximum(battery, 0)),
        "dumped": op.total(op.dumped),
    }
    totals |= {"line_losses": op.total(op.line_loss.real)} if op.line_loss.any() else {}
    totals |= {"surplus": op.total(op.surplus)} if op.surplus.any() else {}
    totals |= {"dump_load": -op.total(op.supplies[DUMP])} if DUMP in op.supplies else {}
    if GRID in op.supplies:
        bought, sold = (op.total(np.maximum(sign * op.supplies[GRID], 0)) for sign in (1, -1))
        totals |= {"imported": bought, "exported": sold}
    totals |= {name: op.total(power) for name, power in op.supplies.items() if name not in (*totals, *SUPPLIES)}
    return pd.Series(totals, name="mwh").rename_axis("energy")


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 1e-9 else np.nan


def economics(op: Operation) -> tuple[pd.Series, list[str]]:
    """The figures, and what a reader must know to use them. The shed penalty is no outlay, and is in none."""
    case, mwh, price, fuel = op.case, energy(op), purchases(op), float(litres(op).sum())
    given, years = case.spec.economics, case.years
    bought = [case.units[u].type for u in op.built() if price[u]]
    unspread = sorted({t.name for t in bought if not (t.lifetime_years or given.project_years)})
    yearly = np.nan if unspread else op.outlay / years
    added = sum(max(op.total(power), 0) for name, power in op.supplies.items() if name not in SUPPLIES)
    not_renewable = mwh["generators"] + mwh.get("imported", 0) + added
    figures = {
        "investment": price.sum(),
        "cost_per_kwh": _ratio(op.outlay, 1000 * mwh["served"]),
        "annual_cost": yearly,
        "net_present_cost": yearly / annuity(given.discount_rate, given.project_years or np.nan),
        "fuel_litres": fuel,
        "co2_kg": fuel * given.co2_kg_per_litre,
        "renewable_share": np.clip(1 - _ratio(not_renewable, mwh["served"]), 0, 1),
        "curtailed_share": _ratio(mwh["curtailed"], mwh["renewables"] + mwh["curtailed"]),
    }
    notes = []
    if unspread:
        notes.append(
            f"No lifetime is given for {', '.join(unspread)}, so the whole purchase price falls on this horizon, and "
            "on the cost per kWh. Set lifetime_years or economics.project_years to spread it."
        )
    elif not is_a_year(case):
        short = " Other seasons may cost more, and may need another design." if years < 1 else ""
        scaled = "The annual and net present costs scale" if given.project_years else "The annual cost scales"
        notes.append(f"{scaled} this {case.days:.4g}-day horizon to a year (x {1 / years:.4g}).{short}")
    return pd.Series(figures, name="value").rename_axis("figure"), notes
