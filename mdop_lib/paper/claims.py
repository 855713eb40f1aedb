"""The paper's claims, each with a test and the verdict that the results give it."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from mdop_lib.paper.runs import NOISE, sheds
from mdop_lib.paper.tables import markdown_table

SLOW, FAST = "case1", "case2"
WITHIN = 5.0  # percent, the paper's figure
COMPARABLE = 1.0  # points of gap; ours. The paper's own MPC and RH are at most 0.40 apart on case 2.
CONVERGED = 0.1  # percent; ours
TIE = 0.01  # percent; the last digit of Table II
PAPER_EXCESS_STAGES = (5, 6)


class Claim(NamedTuple):
    claim: str
    test: str
    verdict: str
    evidence: str
    held: int  # of the trials
    tried: int


def _judge(claim: str, test: str, trials: Iterable[tuple[str, bool, str]], but: str = "") -> Claim:
    """A claim holds only if every trial, given as its label, its outcome and its figures, bears it out."""
    trials = list(trials)
    failed = sum(not ok for _, ok, _ in trials)
    verdict = "not tested" if not trials else f"FAILS in {failed} of {len(trials)}" if failed else "holds"
    evidence = "; ".join(f"{label}: {figures}{'' if ok else ' (fails)'}" for label, ok, figures in trials)
    return Claim(claim, test, verdict + but * bool(trials), evidence, len(trials) - failed, len(trials))


def _growth(runs: pd.DataFrame) -> Iterable[tuple[str, bool, str]]:
    for case, rows in runs.sort_values("days").groupby("case"):
        if rows["days"].nunique() > 1:
            seconds = rows["iteration_seconds"]
            figures = ", ".join(f"{s:.1f} s at {d:g} d" for s, d in zip(seconds, rows["days"], strict=True))
            yield str(case), bool((seconds.diff().iloc[1:] > 0).all()), figures


def _convergence(convex: pd.DataFrame | None, update: str) -> Iterable[tuple[str, bool, str]]:
    for (case, start), rows in (
        convex[convex["update"] == update].groupby(["case", "start"]) if convex is not None else ()
    ):
        gap, passes = 100 * rows["gap"].iloc[-1], len(rows)
        figures = (
            f"{gap:,.2f}% after {passes} passes" if gap < float("inf") else f"a stage went unsolved in pass {passes}"
        )
        yield f"{case} from {start}", bool(gap <= CONVERGED), figures


def claims(runs: pd.DataFrame, convex: pd.DataFrame | None = None) -> list[Claim]:
    """`runs` is what `collect` returns; `convex` has the convex MPC's passes, with their `case` and `start`."""
    rows = list(runs.assign(mpc_sheds=sheds(runs, "mpc"), rh_sheds=sheds(runs, "rh")).itertuples())
    slow, fast = ([r for r in rows if r.case == case] for case in (SLOW, FAST))

    elsewhere = [r.rh_excess_stage for r in slow if r.days == 3 and r.rh_excess_stage not in PAPER_EXCESS_STAGES]
    mended = [ok for _, ok, _ in _convergence(convex, "cuts")]

    def gap(percent: float, shedding: bool) -> str:
        return "sheds load" if shedding else f"{percent:.2f}%"

    return [
        _judge(
            "MPC is within 5% of a lower bound (Sec. IV-B)",
            f"Its best pass sheds nothing, and costs at most {WITHIN:g}% more than the perspective relaxation.",
            (
                (r.run, not r.mpc_sheds and r.mpc_gap_percent <= WITHIN, gap(r.mpc_gap_percent, r.mpc_sheds))
                for r in rows
            ),
        ),
        _judge(
            "RH sheds load when the load varies slowly (Table II)",
            f"On {SLOW}, RH sheds load and MPC does not. Figures are MW, summed over steps.",
            ((r.run, r.rh_sheds and not r.mpc_sheds, f"RH {r.rh_shed_mw:.3f}, MPC {r.mpc_shed_mw:.3f}") for r in slow),
        ),
        _judge(
            "RH is comparable to MPC when the load varies fast (Table II)",
            f"On {FAST}, RH sheds nothing, and the two gaps are within {COMPARABLE:g} percentage point.",
            (
                (
                    r.run,
                    not r.rh_sheds and abs(r.rh_gap_percent - r.mpc_gap_percent) <= COMPARABLE,
                    f"RH {gap(r.rh_gap_percent, r.rh_sheds)}, MPC {gap(r.mpc_gap_percent, r.mpc_sheds)}",
                )
                for r in fast
            ),
        ),
        _judge(
            "The battery relaxation is tight (Sec. IV-D)",
            "The MPC's plan can be put on the efficiency curve with no energy dumped and at no cost. This is weaker "
            "than the paper's remark that the solver's own answer lay on the curve: where stored energy is worthless, "
            "points off the curve tie with points on it, and a solver may return either.",
            (
                (
                    r.run,
                    r.mpc_dumped_mwh <= NOISE and r.curve_repair_cost <= NOISE * r.mpc_cost,
                    f"{r.mpc_dumped_mwh:.3g} MWh dumped, ${max(0.0, r.curve_repair_cost):.2f} added",
                )
                for r in rows
            ),
        ),
        _judge(
            "The time of an iteration grows with the horizon (Table I)",
            "In each case, the mean iteration takes longer at each longer horizon.",
            _growth(runs),
        ),
        _judge(
            "RH spends more on generation than MPC, even though it sheds load (Sec. IV-C)",
            f"On {SLOW} at 3 days, where the paper finds 2.04%, RH's generation cost is above the MPC's. The "
            "paper puts the excess in stages 5 and 6.",
            (
                (
                    r.run,
                    r.rh_generation_cost > r.mpc_generation_cost,
                    f"{r.rh_generation_cost / r.mpc_generation_cost - 1:+.2%}, largest in stage {r.rh_excess_stage}",
                )
                for r in slow
                if r.days == 3
            ),
            but=f", but RH's excess falls in stage {elsewhere[0]}, not in 5 and 6" if elsewhere else "",
        ),
        _judge(
            "MPC's plan is never dearer than RH's (Table II)",
            f"MPC costs at most {TIE:g}% more than RH, with capital and the penalty for any shed.",
            (
                (
                    r.run,
                    r.mpc_cost <= r.rh_cost * (1 + TIE / 100),
                    f"MPC {r.mpc_cost:,.0f} ({r.mpc_capital:,.0f} capital), RH {r.rh_cost:,.0f} ({r.rh_capital:,.0f})",
                )
                for r in rows
            ),
        ),
        _judge(
            "On the continuous relaxation, the MPC converges to the optimum (Sec. III-A)",
            f"The last pass that was run is within {CONVERGED:g}% of the optimum. The paper argues this and does not "
            "measure it, and a finite run cannot rule out a later convergence.",
            _convergence(convex, "prices"),
            but=f"; with every pass's duals kept as cuts, {sum(mended)} of {len(mended)} converge" if mended else "",
        ),
    ]


def overview(judged: list[Claim], weekly: list[Claim] | None = None) -> pd.DataFrame:
    """`weekly` holds the same claims, judged on the runs from the start of every week."""
    table = pd.DataFrame([(c.claim, c.verdict) for c in judged], columns=["Claim", "Verdict"])
    if weekly:
        table["Share of weeks"] = [
            f"{c.held} of {c.tried} ({c.held / c.tried:.0%})" if c.tried else "–" for c in weekly
        ]
    return table


def page(judged: list[Claim], weekly: list[Claim] | None = None) -> str:
    """The verdicts, then each one's test and evidence, as Markdown."""
    by_week = (
        "A verdict is for the first days of January. The share of weeks counts the runs, from each week's start, in "
        "which the same test passes; a claim about both cases has two runs a week. The claims on the horizon's length "
        "and on the convex MPC are not run by week."
    )
    parts = [
        "# The paper's claims, tested",
        "Every verdict is computed from this run's results. The loads and most equipment limits are a reconstruction, "
        "as the paper's are not published, so a claim that fails here may still hold on its authors' data. "
        "Thresholds other than the 5% are ours.",
        by_week if weekly else "",
        markdown_table(overview(judged, weekly)).rstrip(),
    ]
    for c in judged:
        evidence = "\n".join(f"- {item}".replace("$", r"\$") for item in c.evidence.split("; ") if item)
        parts += [f"## {c.claim}", f"Test: {c.test}", f"Verdict: **{c.verdict}**", evidence]
    return "\n\n".join(filter(None, parts)) + "\n"
