"""The losses group's section: each case with `network.losses`, beside the same case without."""

import pandas as pd

from benchmarks.tables import gap_of, proved, show, table, verdict

SLOWDOWN = 3  # the target: the most that losses may multiply the time of a solve by


def section(rows: pd.DataFrame, runs: pd.DataFrame) -> list[str]:
    lines = []
    for (case, days), pair in rows.groupby(["case", "days"], sort=False):
        lossless, run = pair.itertuples()
        ratio = run.own_seconds / lossless.own_seconds
        lines.append(
            {"case": case, "days": f"{days:g}", "lossless cost, $": show(lossless.cost, ",.1f")}
            | {"cost, $": show(run.cost, ",.1f"), "proven gap": gap_of(run), "lost": show(run.loss_share, ".2%")}
            | {"AC problems": show(run.ac_problems, ".0f"), "lossless seconds": show(lossless.own_seconds, ".1f")}
            | {"seconds": show(run.own_seconds, ".1f"), "ratio": show(ratio, ".1f")}
            | {"met": verdict(proved(run) and run.ac_problems == 0 and ratio <= SLOWDOWN)}
        )
    return [
        f"The target is the same gap as without losses, no problem in the AC check, and at most {SLOWDOWN} times the "
        "time. Seconds are those of `solve` alone. The gap is "
        "[with the plan's losses held](../../docs/losses.md#the-bound), "
        "and what is lost is a share of the energy served, by the AC check.",
        table(lines),
    ]
