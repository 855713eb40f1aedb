"""The convex MPC of Sec. III-A, under both updates and from both starts."""

from collections.abc import Sequence
from itertools import product

import pandas as pd
from loky import ProcessPoolExecutor, cpu_count

from mdop_lib.api import convex_mpc
from mdop_lib.case.reader import load_case

STARTS = {"zero prices": False, "optimal prices": True}


def convex_histories(cases: Sequence[str], days: float, stages: int, iterations: int) -> pd.DataFrame:
    """A row for each case, update, start and pass, solved a run to a core."""
    with ProcessPoolExecutor(cpu_count()) as pool:
        jobs = {
            (name, update, start): pool.submit(
                convex_mpc,
                load_case(name, days),
                stages=stages,
                iterations=iterations,
                warm_start=STARTS[start],
                update=update,
                progress=False,
            )
            for name, update, start in product(cases, ("prices", "cuts"), STARTS)
        }
        histories = {key: job.result() for key, job in jobs.items()}
    return pd.concat(histories, names=["case", "update", "start"]).reset_index()
