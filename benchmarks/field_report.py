"""The sections on field cases and generated ones. Each takes the rows of its group, and all with the same label."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import ablation, life, losses, replay
from benchmarks.jobs import EARLY_SECONDS, FIELD_SPEEDUP, SOUND_GAP, SOUND_SECONDS
from benchmarks.tables import gap_of, on_target, proved, show, table, target, verdict
from benchmarks.typical_days import TYPICAL_DAYS

# The cheapest audited plans on record. Each applies to the case with its fingerprint, and so never to a twin.
BEST_KNOWN = Path(__file__).with_name("best_known.csv")
EARLY_EXCESS = 0.03  # the target for a first plan, over the best known: near enough to start from
GENERATED_SHARE = 0.9  # the target: of generated cases, those that meet theirs
MIXED_SHARE, MIXED_WORST = 0.8, 0.05  # the same for mixed cases, and the widest gap that any of them may be left with
DIRECT_RATIO = 2  # the target over a direct solve: as long again for the bound and the audit
TAX_RATIO = 1.5  # and for a price as an addition, over the same price as a field: room to compile it
SAME_SIZE = 0.01  # sizes this near are the same purchase


def best_known(run: Any, runs: pd.DataFrame) -> tuple[float, str]:
    """The least cost of an audited plan for the run's case, and where it is from."""
    if not run.fingerprint:
        return math.nan, ""
    recorded = pd.read_csv(BEST_KNOWN, dtype={"fingerprint": str}).set_index("fingerprint").cost.get(run.fingerprint)
    here = runs[runs.fingerprint == run.fingerprint].cost.min()
    return (recorded, "on record") if recorded is not None and recorded <= here else (here, "these runs")


def same_design(first: str, second: str, power: float) -> bool:
    """Whether `second` builds the same units as `first`, `power` times as large."""
    a, b = json.loads(first), json.loads(second)
    if {label: len(units) for label, units in a.items()} != {label: len(units) for label, units in b.items()}:
        return False
    return all(np.allclose(np.array(b[label]) / power, a[label], rtol=SAME_SIZE, atol=0) for label in a)


def _outcome(run: Any) -> dict[str, str]:
    figures = {"proven gap": gap_of(run), "seconds": f"{run.seconds:.1f}", "peak MB": show(run.peak_mb, ".0f")}
    return figures | {"cost, $": show(run.cost, ",.1f"), "shed, MWh": show(run.shed_mwh, ".3g")}


def _sound(run: Any) -> dict[str, str]:
    return {f"within {SOUND_GAP:.0%} at, s": show(run.sound_seconds, ".1f")}


def _sound_count(rows: pd.DataFrame) -> str:
    return (
        f"{(rows.sound_seconds <= SOUND_SECONDS).sum()} of {len(rows)} met the target of showing a plan and a bound "
        f"within {SOUND_GAP:.0%} of each other by {SOUND_SECONDS} s after the process started."
    )


def _pairs(rows: pd.DataFrame, method: str) -> Iterator[tuple[Any, Any]]:
    """Each run of `method`, after ours on the same case and horizon."""
    ours = {(run.case, run.days): run for run in rows[rows.method == "certified"].itertuples()}
    for run in rows[rows.method == method].itertuples():
        if (run.case, run.days) in ours:
            yield ours[run.case, run.days], run


def _limits(rows: pd.DataFrame) -> str:
    return " or ".join(f"{limit:g} s" for limit in sorted(set(rows.limit.dropna())))


def field(rows: pd.DataFrame, runs: pd.DataFrame) -> list[str]:
    final, early = [], []
    for run in rows.itertuples():
        final.append({"case": run.case, "target": target(run)} | _outcome(run) | {"met": verdict(on_target(run))})
        best, source = best_known(run, runs)
        excess = run.early_cost / best - 1 if best > 0 else math.nan
        early.append(
            {"case": run.case, "cost, $": show(run.early_cost, ",.1f"), "best known, $": show(best, ",.1f")}
            | {"from": source or "–", "over it": show(excess, "z.2%")}
            | {"bound, $": show(run.early_bound, ",.1f") if run.early_bound > 0 else "none"}
            | {"met": verdict(excess <= EARLY_EXCESS and run.early_bound > 0)}
        )
    bundled = " These are [the bundled cases](../../data/README.md#field-cases), some of them twins."
    return [
        f"Each case for {rows.days.max():g} days." + ("" if any(rows.label) else bundled),
        table(final),
        f"The same runs {EARLY_SECONDS} s after the process started, as their progress showed them. The target is a "
        f"plan within {EARLY_EXCESS:.0%} of the best known, and some bound.",
        table(early),
    ]


def short(rows: pd.DataFrame, _: pd.DataFrame) -> list[str]:
    lines = []
    for ours, peer in _pairs(rows, "monolithic"):
        never_slower = proved(ours) and ours.seconds <= peer.seconds if proved(peer) else proved(ours)
        undecided = not proved(peer) and peer.seconds < ours.seconds
        lines.append(
            {"case": ours.case, "days": f"{ours.days:g}", "target": target(ours), "proven gap": gap_of(ours)}
            | {"seconds": f"{ours.seconds:.1f}", "met": verdict(on_target(ours))}
            | {"monolithic: gap": gap_of(peer), "its seconds": f"{peer.seconds:.1f}"}
            | {"its limit, s": show(peer.limit, ".1f"), "never slower": "–" if undecided else verdict(never_slower)}
        )
    return ['Beside `solve(method="monolithic")` at the same gap. Times are for the whole process.', table(lines)]


def tight(rows: pd.DataFrame, _: pd.DataFrame) -> list[str]:
    runs = list(rows.itertuples())
    return [
        f"Each case for {rows.days.max():g} days, asked for {rows.gap.max():.2%} with a limit of {_limits(rows)}: "
        f"{sum(map(proved, runs))} of {len(runs)} reached it.",
        table([{"case": run.case} | _outcome(run) for run in runs]),
    ]


def _whole_model(ours: Any, peer: Any) -> dict[str, str]:
    ratio, reached = peer.seconds / ours.seconds, peer.status == "optimal"
    compared = proved(ours) and (reached or peer.status == "stopped")
    return (
        {"case": ours.case, "our gap": gap_of(ours), "our seconds": f"{ours.seconds:.1f}", "HiGHS": peer.status}
        | {"its gap": show(peer.proven_gap, ".2%"), "its cost, $": show(peer.cost, ",.1f")}
        | {"its seconds": f"{peer.seconds:.1f}", "its peak MB": show(peer.peak_mb, ".0f")}
        | {"its time over ours": f"{'' if reached else 'over '}{ratio:.0f}×" if compared else "–"}
        | {"met": "–" if peer.status == "failed" else verdict(compared and ratio >= FIELD_SPEEDUP)}
    )


def _typical(ours: Any, peer: Any) -> dict[str, str]:
    return (
        {"case": ours.case, "our cost, $": show(ours.cost, ",.0f"), "our shed, MWh": show(ours.shed_mwh, ".3g")}
        | {"its cost, $": show(peer.cost, ",.0f"), "its shed, MWh": show(peer.shed_mwh, ".3g")}
        | {"of which shed penalty, $": show(peer.shed_cost, "z,.0f")}
        | {"over ours": show(peer.cost / ours.cost - 1 if ours.cost > 0 else math.nan, "+,.1%")}
        | {"gap on the days": show(peer.design_gap, ".2%"), "gap on the year": gap_of(peer)}
        | {"seconds": f"{peer.seconds:.1f}"}
    )


def peers(rows: pd.DataFrame, _: pd.DataFrame) -> list[str]:
    parts = []
    if whole := [_whole_model(*pair) for pair in _pairs(rows, "highs")]:
        parts += [
            f"The whole model in HiGHS, at the same gap. The target is to be {FIELD_SPEEDUP}× sooner, and it is "
            "stopped at that multiple of our time, or at our time where we did not reach the gap.",
            table(whole),
        ]
    if typical := [_typical(*pair) for pair in _pairs(rows, "typical")]:
        parts += [
            f"The same solver on {TYPICAL_DAYS} [typical days](../../benchmarks/typical_days.py), with no extreme day "
            "added, and that design then run on the year. Each of the two solves has a limit of "
            f"{_limits(rows[rows.method == 'typical'])}. The gap on the year is to the best operation of that design.",
            table(typical),
        ]
    return parts


def _drawn(rows: pd.DataFrame, source: str, wanted_share: float, sound: bool = False) -> list[str]:
    runs = list(rows.itertuples())
    met = [proved(run) and run.seconds <= run.target_seconds for run in runs]
    share = sum(met) / len(runs)

    def badness(run: Any) -> tuple[float, float]:
        if proved(run):
            return 0, run.seconds
        return (math.inf if pd.isna(run.proven_gap) or run.status == "failed" else run.proven_gap), run.seconds

    worst = max(runs, key=badness)
    lines = [
        {"case": run.case, "what it is": run.description}
        | _outcome(run)
        | (_sound(run) if sound else {})
        | {"met": verdict(ok)}
        for run, ok in zip(runs, met, strict=True)
    ]
    return [
        f"Cases from {source}, for {rows.days.max():g} days with a limit of "
        f"{_limits(rows)}. {sum(met)} of {len(runs)} ({share:.0%}) meet {target(worst)}; the target of "
        f"{wanted_share:.0%} is {'met' if share >= wanted_share else '**not met**'}. "
        f"The worst is {worst.case}: {gap_of(worst)} after {worst.seconds:.1f} s.",
        table(lines),
    ]


def generated(rows: pd.DataFrame, _: pd.DataFrame) -> list[str]:
    return _drawn(rows, "[the generator](../../benchmarks/generator.py)", GENERATED_SHARE)


def mixed(rows: pd.DataFrame, _: pd.DataFrame) -> list[str]:
    opening, cases = _drawn(rows, "[the generator of mixed parts](../../benchmarks/mixed.py)", MIXED_SHARE, sound=True)
    returned = rows[rows.cost.notna() & ~rows.status.isin(["stopped", "failed"])]
    near = (returned.proven_gap <= MIXED_WORST).sum()
    return [
        f"{opening} {len(returned)} returned a plan, and {near} proved it within {MIXED_WORST:.0%}; the target for "
        f"both is all of them, and is {'met' if near == len(rows) else '**not met**'}. {_sound_count(rows)}",
        cases,
    ]


def _beside(ours: Any, other: Any, name: str, most: float) -> dict[str, str]:
    """The other's time is a yardstick only if it reached the gap."""
    ratio = ours.seconds / other.seconds
    return (
        {"case": ours.additions or ours.case, "our seconds": f"{ours.seconds:.1f}", "beside": name}
        | {"its gap": gap_of(other), "its cost, $": show(other.cost, ",.1f"), "its seconds": f"{other.seconds:.1f}"}
        | {"our time over its": f"{ratio:.2f}×", "target": f"{most:g}×"}
        | {"met": verdict(proved(ours) and ratio <= most) if proved(other) else "–"}
    )


def combined(rows: pd.DataFrame, _: pd.DataFrame) -> list[str]:
    ours = rows[rows.target_seconds.notna()]
    lines = [
        {"case": run.case, "what it is": run.description, "target": target(run)}
        | _outcome(run)
        | _sound(run)
        | {"met": verdict(on_target(run))}
        for run in ours.itertuples()
    ]
    beside = [_beside(*pair, "one convex program in Clarabel", DIRECT_RATIO) for pair in _pairs(rows, "direct")]
    taxed = (rows[which].itertuples() for which in (rows.additions == "fuel_tax", rows.case == "linear_tax"))
    beside += [_beside(*pair, "the same tax as `linear_cost`", TAX_RATIO) for pair in zip(*taxed, strict=False)]
    return [
        "Field cases with [several optional parts](../../benchmarks/combined.py) or "
        f"[an addition](../../benchmarks/additions.py), for {rows.days.max():g} days. Each has its target as its time "
        f"limit. {sum(map(on_target, ours.itertuples()))} of {len(ours)} meet theirs. {_sound_count(ours)}",
        table(lines),
        "Beside a plainer way to the same answer. Times are for the whole process." if beside else "",
        table(beside),
    ]


def units(rows: pd.DataFrame, _: pd.DataFrame) -> list[str]:
    originals, lines = {run.case: run for run in rows.itertuples()}, []
    for run in rows[rows.original.isin(list(originals))].itertuples():
        first = originals[run.original]
        change = [f"{name} × {by:,g}" for name, by in (("power", run.power), ("money", run.money)) if by != 1]
        both = first.design and run.design
        lines.append(
            {"case": first.case, "change": ", ".join(change)}
            | {"seconds": f"{first.seconds:.1f}", "seconds, changed": f"{run.seconds:.1f}"}
            | {"gap": gap_of(first), "gap, changed": gap_of(run)}
            | {"cost differs by": show(run.cost / run.money / first.cost - 1 if first.cost > 0 else math.nan, "+z.3%")}
            | {"same design": verdict(same_design(first.design, run.design, run.power)) if both else "–"}
        )
    return [
        "A case beside itself in other units. The design is the same if the same units are built, with sizes within "
        f"{SAME_SIZE:.0%} after scaling.",
        table(lines),
    ]


SECTIONS = {
    "field": ("Field cases", field),
    "combined": ("Field cases that combine the optional parts", combined),
    "mixed": ("Generated cases that mix the optional parts", mixed),
    "life": ("Projects and scenarios", life.section),
    "lives": ("Generated projects and scenarios", life.generated_section),
    "short": ("Field cases over a few days", short),
    "tight": ("Field cases at a tighter gap", tight),
    "peers": ("Field cases beside the peers", peers),
    "generated": ("Generated cases", generated),
    "ablation": ("What each plugin earns", ablation.section),
    "units": ("Other units", units),
    "replay": ("Replay", replay.section),
    "losses": ("Line losses", losses.section),
}
