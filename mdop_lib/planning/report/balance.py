"""Which sources serve the load, the energy of each month, and the weeks that are worth a close look."""

import numpy as np
import pandas as pd

from mdop_lib.planning.report.operation import Operation

WEEK_DAYS = 7


def delivered_share(op: Operation) -> np.ndarray:
    """By step, the share of every source's output that reaches the load. The rest is stored, dumped or lost."""
    supplied = np.maximum(op.p, 0).sum(axis=0) + sum(np.maximum(power, 0) for power in op.supplies.values())
    served = (op.case.load_p - op.shed_p).sum(axis=0)
    return np.divide(served, supplied, out=np.zeros_like(served), where=supplied > 0)


def by_period(op: Operation, powers: dict[str, np.ndarray], period: str) -> pd.DataFrame:
    """MWh in each calendar month ("M") or day ("D") of the case's own clock, from MW by step."""
    periods = op.case.time.tz_localize(None).to_period(period)
    return pd.DataFrame(powers).mul(op.case.step_hours).groupby(periods).sum()


def hour_by_day(op: Operation, values: np.ndarray) -> pd.DataFrame:
    """The mean in each hour of the day (rows) and each day (columns). NaN outside the horizon."""
    time = op.case.time.tz_localize(None)
    table = pd.Series(values).groupby([time.hour, time.normalize()]).mean().unstack().reindex(range(24))
    steps_span = int(np.ceil(op.case.step_hours))
    return table.ffill(limit=steps_span - 1) if steps_span > 1 else table


def _weekly_means(op: Operation, powers: list[np.ndarray]) -> pd.DataFrame:
    """A column for each power, and a row for each run of seven days that begins with a day, by its first step."""
    case = op.case
    steps = max(1, round(WEEK_DAYS * 24 / case.step_hours))
    means = pd.DataFrame(np.transpose(powers)).rolling(steps).mean().shift(1 - steps)
    return means[~case.time.tz_localize(None).normalize().duplicated()].dropna()


def typical_week(op: Operation) -> int:
    """The first step of the week whose load, sun and wind, and diesel output are nearest to their means."""
    powers = [op.case.load_p.sum(axis=0), op.available.sum(axis=0), op.p[op.built("generator")].sum(axis=0)]
    return int(((_weekly_means(op, powers) - np.mean(powers, axis=1)) ** 2).sum(axis=1).idxmin())


def hardest_week(op: Operation) -> tuple[int, str]:
    """Its first step, and what it has the most of."""
    if op.shed_p.any():
        what, power = "the most load shed", op.shed_p.sum(axis=0)
    else:
        what = "the most load beyond what sun and wind can give" if op.available.any() else "the most load"
        power = np.maximum(op.case.load_p.sum(axis=0) - op.available.sum(axis=0), 0)
    return int(_weekly_means(op, [power])[0].idxmax()), what
