"""Projects and scenarios: seeded cases that have them beside any other part, and the page's sections.

Seeds under 4000 are for tuning, and the others are kept for reporting.
"""

import json
import random
from collections.abc import Callable
from typing import Any

import pandas as pd

from benchmarks.generator import Fields, rounded
from benchmarks.mixed import Mixed, mixed_case
from benchmarks.tables import gap_of, on_target, proved, show, table, target, verdict

NEAR_GAP, NEAR_SECONDS = 0.05, 90  # the target for a first schedule that is worth acting on
PEER_SPEEDUP = 10  # the target over PyPSA, and so where it is stopped
PROJECT, SCENARIOS = 0.75, 0.4  # the shares of cases that have each; one with no project has scenarios


def _staged(rng: random.Random, case: Mixed) -> bool:
    years = case.fields["economics"]["project_years"]
    case.fields["project"]["build_years"] = rng.choice(([1, years // 2 + 1], [1, years // 3 + 1, 2 * years // 3 + 1]))
    return True


def _escalation(rng: random.Random, case: Mixed) -> bool:
    case.fields["project"] |= {key: rng.choice((0.01, 0.03)) for key in ("fuel_escalation", "grid_escalation")}
    return True


def _on_each_type(key: str, rates: dict[str, tuple[float, ...]]) -> Callable[[random.Random, Mixed], bool]:
    def part(rng: random.Random, case: Mixed) -> bool:
        for kind, choices in rates.items():
            for t in case.fields.get(kind, []):
                t[key] = rng.choice(choices)
        return True

    return part


def _own_growth(rng: random.Random, case: Mixed) -> bool:
    if several := len(case.fields["loads"]) > 1:
        case.fields["loads"][-1]["growth"] = rng.choice((0.0, 0.1))
    return several


# What a project may have, and the share of projects that do.
PARTS = {
    "stages": (_staged, 0.7),
    "escalation": (_escalation, 0.4),
    "degradation": (
        _on_each_type("degradation_per_year", {"battery_types": (0.01, 0.025), "renewable_types": (0.005,)}),
        0.5,
    ),
    "falling prices": (
        _on_each_type("price_change_per_year", {"battery_types": (-0.05, -0.02), "renewable_types": (-0.03, 0)}),
        0.4,
    ),
    "own growth": (_own_growth, 0.3),
}


def _futures(rng: random.Random, case: Mixed) -> str:
    """Drawn outages, or else two or three values of growth, of the fuel's price or of the load."""
    grid: Fields = case.fields.get("grid", {})
    if "available" in grid:
        del grid["available"], case.series["mains"]
        grid["outages"] = {"per_year": rng.choice((20, 120)), "mean_hours": 3, "draws": rng.choice((2, 3)), "seed": 0}
        return "drawn outages"
    middles = {"load_scale": 1.0, "economics.fuel_price_per_litre": case.fields["economics"]["fuel_price_per_litre"]}
    path, spread = rng.choice(list(middles)), 0.2
    if "project" in case.fields and rng.random() < 0.6:
        path, spread, middles = (
            "project.load_growth",
            0.6,
            {"project.load_growth": case.fields["project"]["load_growth"]},
        )
    factors = {"low": 1 - spread, "middle": 1.0, "high": 1 + spread}
    names = rng.choice((["low", "high"], list(factors)))
    case.fields["scenarios"] = [
        {"name": name, "weight": rng.choice((1, 2)), "set": {path: rounded(factors[name] * middles[path])}}
        for name in names
    ]
    return f"{len(names)} futures of {path.split('.')[-1]}"


def life_case(seed: int) -> Mixed:
    """A mixed case in hours, less line losses, which a project refuses."""
    case, rng = mixed_case(seed), random.Random(f"{seed} life")
    case.fields |= {"name": f"life{seed}", "step_minutes": 60}
    if "losses" in case.parts:
        case.parts.remove("losses")
        del case.fields["network"]["losses"]
    has_project, has_scenarios = rng.random() < PROJECT, rng.random() < SCENARIOS
    if has_project:
        years, growth = rng.choice((6, 9) if has_scenarios else (10, 15, 20)), rng.choice((0.01, 0.03, 0.05))
        case.fields["economics"]["project_years"], case.fields["project"] = years, {"load_growth": growth}
        case.parts.append(f"{years} years at {growth:.0%}")
        case.parts += [name for name, (part, share) in PARTS.items() if rng.random() < share and part(rng, case)]
    if has_scenarios or not has_project:
        case.parts.append(_futures(rng, case))
    return case


def _near_at(run: Any) -> float:
    return next((at for at, gap in json.loads(run.trace or "[]") if gap <= NEAR_GAP), float("nan"))


def _runs(rows: pd.DataFrame) -> str:
    return table(
        [
            {"case": run.case, "what it is": run.description, "target": target(run), "proven gap": gap_of(run)}
            | {"seconds": f"{run.seconds:.1f}", "peak MB": show(run.peak_mb, ".0f"), "cost, $": show(run.cost, ",.0f")}
            | {"bound, $": show(run.bound, ",.0f"), f"within {NEAR_GAP:.0%} at, s": show(_near_at(run), ".1f")}
            | {"met": verdict(on_target(run))}
            for run in rows.itertuples()
        ]
    )


def section(rows: pd.DataFrame, _: pd.DataFrame) -> list[str]:
    ours, findings = rows[rows.target_seconds.notna()], []
    by_name = {run.case: run for run in ours.itertuples()}
    for run in rows[rows.target_seconds.isna()].itertuples():
        whole = by_name[run.original]
        if run.method == "pypsa":
            ended, ratio = proved(run), run.seconds / whole.seconds
            findings.append(
                f"- {whole.case} in PyPSA with HiGHS: "
                + (f"{run.cost:,.0f} in" if ended else "no answer after")
                + f" {run.seconds:.0f} s, {ratio:.1f}× our time, with {run.peak_mb:,.0f} MB. "
                + f"The target is {PEER_SPEEDUP}×."
            )
        else:
            findings.append(
                f"- {whole.case} for {run.description}: {gap_of(run)} in {run.seconds:.1f} s and {run.peak_mb:.0f} MB. "
                f"All its years take {whole.seconds / run.seconds:.1f}× the time, and "
                f"{whole.peak_mb / run.peak_mb:.1f}× the memory."
            )
    return [
        "Every hour of every year is run. Each case has its target as its time limit, and should show a plan within "
        f"{NEAR_GAP:.0%} of its bound by {NEAR_SECONDS} s.",
        _runs(ours),
        "\n".join(findings),
    ]


def generated_section(rows: pd.DataFrame, _: pd.DataFrame) -> list[str]:
    runs = list(rows.itertuples())
    return [
        f"[Mixed cases with a project or scenarios](../../benchmarks/life.py), with a limit of {rows.limit.max():g} s. "
        f"{rows.cost.count()} of {len(runs)} returned a plan, {(rows.proven_gap <= NEAR_GAP).sum()} proved it within "
        f"{NEAR_GAP:.0%}, and {sum(map(proved, runs))} met their gap.",
        _runs(rows),
    ]
