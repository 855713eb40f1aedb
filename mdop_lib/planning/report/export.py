"""A plan as CSV files for a spreadsheet."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.errors import InputError
from mdop_lib.io.atomic import replacing
from mdop_lib.planning.report.lifetime import read_plan
from mdop_lib.planning.report.operation import Operation, operation
from mdop_lib.planning.report.summary import summarise, summarise_life
from mdop_lib.plans.claims import UNCHECKED, WITHDRAWN
from mdop_lib.plans.life import years_of

__all__ = ["export_csv"]

FILES = tuple(f"{name}.csv" for name in ("design", "totals", "shed", "dispatch", "buses", "lines"))
LIFE_FILES = tuple(f"{name}.csv" for name in ("purchases", "years", "scenarios", "lost"))


def _safe(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    risky = isinstance(value, str) and value.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{value}" if risky else value


def _dispatch(op: Operation) -> dict[str, Any]:
    columns = {"load_mw": op.case.load_p.sum(axis=0), "shed_mw": op.shed_p.sum(axis=0)}
    fields = {
        "generator": {"mw": op.p, "mvar": op.q, "on": op.on},
        "battery": {"mw": op.p, "mvar": op.q, "stored_mwh": op.energy, "dumped_mw": op.dumped},
        "renewable": {"mw": op.p, "available_mw": op.available},
    }
    for u in op.built():
        unit = op.case.units[u]
        columns |= {f"{unit.label} {name}": values[u] for name, values in fields[unit.kind].items()}
    for name, added in op.case.additions.of_role("state", "plain").items():
        columns |= {f"{label} {name}".strip(): x for label, x in zip(added.labels, op.added[name], strict=True)}
    return columns


def _by_label(labels: Any, **fields: Any) -> dict[str, Any]:
    return {f"{label} {name}": values[i] for name, values in fields.items() for i, label in enumerate(labels)}


def _time_series(op: Operation, period: dict[str, object]) -> list[pd.DataFrame]:
    """Of the units, the buses and the lines. `period` has the columns that come before the time."""
    case = op.case
    buses = _by_label(
        case.buses,
        load_mw=case.load_p,
        load_mvar=case.load_q,
        shed_mw=op.shed_p,
        shed_mvar=op.shed_q,
        voltage_pu=op.voltage,
        **({"price_per_mwh": op.price} if np.isfinite(op.price).any() else {}),
    )
    return [
        pd.DataFrame(period | {"time": case.time} | {_safe(k): v.round(9) + 0.0 for k, v in columns.items()})
        for columns in (_dispatch(op), buses, _by_label(case.line_labels, mw=op.line_p, mvar=op.line_q))
    ]


def export_csv(case: Case, plan: xr.Dataset, folder: str | os.PathLike[str]) -> list[Path]:
    """Write the design, the totals, the shed and every time series as CSV files, all or none.

    Args:
        case: The case that the plan was solved for.
        plan: From `solve`, `replay` or `load_plan`.
        folder: Where to write them; it is made if need be.

    Returns:
        The paths of design.csv, totals.csv, shed.csv, dispatch.csv, buses.csv and lines.csv. They are in MW and MWh,
        and in the case's currency. With a project or scenarios, the time series have a row for each step of each
        period, and purchases.csv, years.csv, scenarios.csv and lost.csv follow.

    Raises:
        InputError: The plan is for another case or horizon, or a file cannot be written.
    """
    op, view = read_plan(case, plan)
    read = summarise_life(view, plan) if view else summarise(op, plan)
    facts = {name: op.attrs.get(name) for name in ("status", "method", "lower_bound", "gap", "bound_scope")}
    facts |= {name: op.attrs[name] for name in ("bound_losses", WITHDRAWN, UNCHECKED) if name in op.attrs}
    totals = {"case": case.name, "audit": "passed" if op.audit.ok else "FAILED", "currency": op.units.currency} | facts
    totals |= {**read.costs.add_prefix("cost_"), **read.energy.add_suffix("_mwh"), **read.economics}
    for name, added in case.additions.of_role("design").items():
        totals |= {f"{label} {name}".strip(): x for label, x in zip(added.labels, op.design[name], strict=True)}
    tables = [read.design.reset_index(), pd.DataFrame(list(totals.items()), columns=["name", "value"]), read.shed]
    tables = [table.map(_safe) for table in tables]
    if view:
        series = []
        for year in years_of(view.life, plan):
            period = {"scenario": _safe(view.life.futures[year.period.future].name), "year": year.period.year}
            series.append(_time_series(operation(year.case, year.plan), period))
        tables += [pd.concat(parts) for parts in zip(*series, strict=True)]
        by_period = (read.years, read.scenarios, view.lost)
        tables += [table.map(_safe) for table in (read.purchases, *(x.reset_index() for x in by_period))]
    else:
        tables += _time_series(op, {})
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder: {error.strerror}; choose another") from error
    paths = [Path(folder, name) for name in FILES + LIFE_FILES * bool(view)]
    with ExitStack() as stack:  # no file is replaced until all are written
        for path, table in zip(paths, tables, strict=True):
            # With the byte-order mark, Excel reads the names as UTF-8.
            table.to_csv(stack.enter_context(replacing(path)), index=False, encoding="utf-8-sig", float_format="%.12g")
    return paths
