"""The convex MPC of Sec. III-A, pass by pass: as printed, with our safeguards, and with cuts."""

from collections.abc import Mapping, Sequence
from itertools import product

import pandas as pd
from loky import ProcessPoolExecutor, cpu_count

from mdop_lib.api import convex_mpc
from mdop_lib.case import Case
from mdop_lib.inputs.reader import load_case
from mdop_lib.paper.variants import settings

STARTS = {"zero prices": False, "optimal prices": True}
SETTINGS = ("update", "safeguards")  # all that the convex MPC takes from a variant

Job = tuple[Case, str, bool]  # with a variant, and whether it starts from the optimal prices


def _histories(jobs: Mapping[tuple[str, ...], Job], stages: int, iterations: int, params: str | None) -> pd.DataFrame:
    with ProcessPoolExecutor(cpu_count()) as pool:
        started = {}
        for key, (case, variant, warm) in jobs.items():
            options = {name: value for name, value in settings(variant, params).items() if name in SETTINGS}
            options |= {"stages": stages, "iterations": iterations, "warm_start": warm, "progress": False}
            started[key] = pool.submit(convex_mpc, case, **options)
        return pd.concat({key: job.result() for key, job in started.items()}).drop(columns="seconds")


def convex_histories(
    cases: Sequence[str], days: float, stages: int, iterations: int, params: str | None = None
) -> pd.DataFrame:
    """A row for each case, variant, start and pass, solved a run to a core."""
    jobs: dict[tuple[str, ...], Job] = {
        (name, variant, start): (load_case(name, days), variant, STARTS[start])
        for name, variant, start in product(cases, ("printed", "mpc", "cuts"), STARTS)
    }
    return _histories(jobs, stages, iterations, params).reset_index(names=["case", "variant", "start", "iteration"])


def convex_by_date(
    name: str, dates: Sequence[str], days: float, stages: int, iterations: int, params: str | None = None
) -> pd.DataFrame:
    """A row for each first day and pass, with cuts and from zero prices."""
    jobs: dict[tuple[str, ...], Job] = {(name, day): (load_case(name, days, start=day), "cuts", False) for day in dates}
    return _histories(jobs, stages, iterations, params).reset_index(names=["case", "date", "iteration"])
