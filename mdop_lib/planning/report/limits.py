"""A case's limits: what each asks, what the plan reaches, and what it costs to tighten."""

from collections.abc import Hashable, Mapping

import numpy as np

from mdop_lib.case.limits import limits_of
from mdop_lib.planning.report.operation import Operation
from mdop_lib.planning.report.tables import Table, amount, number

LIMITS = {
    "renewable_share": "Least renewable share",
    "unserved_share": "Most unserved energy",
    "fuel_litres_per_year": "Most fuel, litres a year",
    "co2_kg_per_year": "Most CO2, kg a year",
}


def limit_tables(op: Operation, attrs: Mapping[Hashable, object]) -> list[Table]:
    """One table, or none if the case has no limits. A point of a share is priced over the horizon."""
    rows = []
    for limit in limits_of(op.case):
        values = [limit.asked, number(attrs, limit.key)]
        cells = [f"{amount(100 * x)}%" if limit.step == "point" and np.isfinite(x) else amount(x) for x in values]
        price = number(attrs, f"{limit.key}_price")
        per = f"a {limit.step}" + ", over the horizon" * (limit.step == "point")
        cost = "" if np.isnan(price) else f"{op.units.money(price)} {per}" if price else "nothing, as it has room"
        rows.append([LIMITS[limit.key], *cells, cost])
    return [Table("Limits", ["Limit", "Asked", "Reached", "Tightening it costs"], "<>><", rows).compact()] * bool(rows)
