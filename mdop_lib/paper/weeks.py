"""The paper's experiment from the start of every week, as one choice of days may flatter a method."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import pandas as pd
from loky import ProcessPoolExecutor, cpu_count

from mdop_lib.api import solve
from mdop_lib.errors import NoPlanError
from mdop_lib.inputs.reader import load_case
from mdop_lib.paper.runs import measure
from mdop_lib.paper.variants import VARIANTS, settings
from mdop_lib.plans.audit import SHED


def one_week(name: str, week: int, days: float, params: str | None) -> dict[str, Any]:
    """The row of `measure`, for every variant. One that lacks our safeguards may end with no plan."""
    start = load_case(name, days).time[0] + pd.Timedelta(weeks=week - 1)
    case, plans = load_case(name, days, start=start), {}
    with warnings.catch_warnings(), ThreadPoolExecutor(1) as one_core:
        warnings.filterwarnings("ignore", SHED)  # it has columns of its own
        for variant in VARIANTS:
            try:
                plans[variant] = solve(case, executor=one_core, progress=False, **settings(variant, params))
            except NoPlanError:
                if variant in ("mpc", "certified"):  # the others are measured against their bounds
                    raise
    labels = {"run": f"{name}, week {week}", "case": name, "week": week, "start": f"{start:%Y-%m-%d}", "days": days}
    return labels | measure(case, plans)


def run_weeks(cases: Sequence[str], weeks: int, days: float, params: str | None = None) -> pd.DataFrame:
    """A row for each case and week, solved a week to a core, with the settings in the file `params`."""
    with ProcessPoolExecutor(cpu_count()) as pool:
        jobs = [pool.submit(one_week, name, w + 1, days, params) for name in cases for w in range(weeks)]
        return pd.DataFrame([job.result() for job in jobs])
