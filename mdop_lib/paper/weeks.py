"""The paper's experiment from the start of every week, as one choice of days may flatter a method."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
from loky import ProcessPoolExecutor, cpu_count

from mdop_lib.api import solve
from mdop_lib.case.reader import load_case
from mdop_lib.paper.runs import METHODS, measure
from mdop_lib.plans.audit import SHED

PAPER_PASSES = 3


def one_week(name: str, week: int, days: float, cut_passes: int) -> dict[str, float | str]:
    """The row of `measure`, and the same for the MPC with cuts."""
    start = load_case(name, days).time[0] + pd.Timedelta(weeks=week - 1)
    case = load_case(name, days, start=start)
    with warnings.catch_warnings(), ThreadPoolExecutor(1) as one_core:
        warnings.filterwarnings("ignore", SHED)  # it has columns of its own
        plans = {method: solve(case, method, executor=one_core, progress=False) for method in METHODS}
        plans["cuts"] = solve(case, "mpc", update="cuts", iterations=cut_passes, executor=one_core, progress=False)
    early = plans["cuts"].sel(iteration=int(plans["cuts"]["pass_cost"][:PAPER_PASSES].idxmin()))
    return {
        **{"run": f"{name}, week {week}", "case": name, "week": week, "start": f"{start:%Y-%m-%d}", "days": days},
        **measure(case, plans),
        "cuts_passes": cut_passes,
        **{"cuts_early_cost": float(early["pass_cost"]), "cuts_early_shed_mw": float(early["pass_shed"])},
    }


def run_weeks(cases: Sequence[str], weeks: int, days: float, cut_passes: int) -> pd.DataFrame:
    """A row for each case and week, solved a week to a core."""
    with ProcessPoolExecutor(cpu_count()) as pool:
        jobs = [pool.submit(one_week, name, w + 1, days, cut_passes) for name in cases for w in range(weeks)]
        return pd.DataFrame([job.result() for job in jobs])
