"""The paper's claims, each with a test and the verdict that the results give it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mdop_lib.paper.runs import NOISE, sheds
from mdop_lib.paper.tables import CONVERGED

SLOW, FAST = "case1", "case2"
WITHIN = 5.0  # percent, the paper's figure
COMPARABLE = 1.0  # points of gap; ours. The paper's own MPC and RH are at most 0.40 apart on case 2.
TIE = 0.01  # percent; the last digit of Table II
PAPER_EXCESS_STAGES = (5, 6)

Trial = tuple[str, bool, str]  # its label, whether it bears the claim out, and its figures


class Claim(NamedTuple):
    claim: str
    test: str
    trials: list[Trial]
    but: str = ""
    study: str = ""  # that its trials come from, if not the experiment

    @property
    def held(self) -> int:
        return sum(ok for _, ok, _ in self.trials)

    @property
    def verdict(self) -> str:
        """A claim holds only if every trial bears it out."""
        if not self.trials:
            return "not tested"
        failed = len(self.trials) - self.held
        return (f"FAILS in {failed} of {len(self.trials)}" if failed else "holds") + self.but


def _growth(runs: pd.DataFrame) -> Iterable[Trial]:
    for case, rows in runs.sort_values("days").groupby("case"):
        if rows["days"].nunique() > 1:
            work = rows["mpc_iteration_work"] / 1e6
            figures = ", ".join(f"{w:.2f} at {d:g} d" for w, d in zip(work, rows["days"], strict=True))
            yield str(case), bool((work.diff().iloc[1:] > 0).all()), figures


def _convergence(convex: pd.DataFrame | None, variant: str) -> list[Trial]:
    trials = []
    for (case, start), rows in (
        convex[convex["variant"] == variant].groupby(["case", "start"]) if convex is not None else ()
    ):
        gap, passes = 100 * rows["gap"].iloc[-1], len(rows)
        figures = f"{gap:,.2f}% after {passes} passes" if gap < np.inf else f"a stage went unsolved in pass {passes}"
        trials.append((f"{case} from {start}", bool(gap <= CONVERGED), figures))
    return trials


def _gap(percent: float, shedding: bool) -> str:
    return "sheds load" if shedding else "no plan" if np.isnan(percent) else f"{percent:.2f}%"


def claims(runs: pd.DataFrame, variant: str, convex: pd.DataFrame | None = None) -> list[Claim]:
    """Judged with one variant as the MPC, on the paper's cases.

    `runs` has rows from `measure`, and `convex` the convex MPC's passes.
    """
    own = runs.filter(regex=f"^{variant}_").rename(columns=lambda name: "mpc" + name.removeprefix(variant))
    runs = runs.assign(**own, mpc_sheds=sheds(runs, variant), rh_sheds=sheds(runs, "rh"))
    runs = runs[runs["case"].isin([SLOW, FAST])]
    rows = list(runs.itertuples())
    slow, fast = ([r for r in rows if r.case == case] for case in (SLOW, FAST))
    elsewhere = [
        r.mpc_rh_excess_stage for r in slow if r.days == 3 and r.mpc_rh_excess_stage not in PAPER_EXCESS_STAGES
    ]
    mended = [ok for _, ok, _ in _convergence(convex, "cuts") if variant != "printed"]
    return [
        Claim(
            "MPC is within 5% of a lower bound (Sec. IV-B)",
            f"Its plan sheds nothing, and costs at most {WITHIN:g}% more than the perspective relaxation.",
            [
                (r.run, not r.mpc_sheds and r.mpc_gap_percent <= WITHIN, _gap(r.mpc_gap_percent, r.mpc_sheds))
                for r in rows
            ],
        ),
        Claim(
            "RH sheds load when the load varies slowly (Table II)",
            f"On {SLOW}, RH sheds load and MPC does not. Figures are MW, summed over steps.",
            [
                (
                    r.run,
                    r.rh_sheds and r.mpc_cost < np.inf and not r.mpc_sheds,
                    f"RH {r.rh_shed_mw:.3f}, MPC {r.mpc_shed_mw:.3f}",
                )
                for r in slow
            ],
        ),
        Claim(
            "RH is comparable to MPC when the load varies fast (Table II)",
            f"On {FAST}, neither sheds load, and the two gaps are within {COMPARABLE:g} percentage point.",
            [
                (
                    r.run,
                    not (r.rh_sheds or r.mpc_sheds) and abs(r.rh_gap_percent - r.mpc_gap_percent) <= COMPARABLE,
                    f"RH {_gap(r.rh_gap_percent, r.rh_sheds)}, MPC {_gap(r.mpc_gap_percent, r.mpc_sheds)}",
                )
                for r in fast
            ],
        ),
        Claim(
            "The battery relaxation is tight (Sec. IV-D)",
            "The MPC's plan can be put on the efficiency curve with no energy dumped and at no cost. This is weaker "
            "than the paper's remark that the solver's own answer lay on the curve: where stored energy is worthless, "
            "points off the curve tie with points on it, and a solver may return either.",
            [
                (
                    r.run,
                    r.mpc_dumped_mwh <= NOISE and r.mpc_curve_repair_cost <= NOISE * r.mpc_cost,
                    f"{r.mpc_dumped_mwh:.3g} MWh dumped, ${max(0.0, r.mpc_curve_repair_cost):.2f} added",
                )
                for r in rows
            ],
        ),
        Claim(
            "The time of an iteration grows with the horizon (Table I)",
            "In each case, the mean iteration does more work at each longer horizon. Seconds depend on what else the "
            "machine is doing, so work is counted instead: millions of coefficients handed to the solvers.",
            list(_growth(runs)),
        ),
        Claim(
            "RH spends more on generation than MPC, even though it sheds load (Sec. IV-C)",
            f"On {SLOW} at 3 days, where the paper finds 2.04%, RH's generation cost is above the MPC's. The "
            "paper puts the excess in stages 5 and 6.",
            [
                (
                    r.run,
                    r.rh_generation_cost > r.mpc_generation_cost,
                    f"{r.rh_generation_cost / r.mpc_generation_cost - 1:+.2%}, "
                    f"largest in stage {r.mpc_rh_excess_stage:g}",
                )
                for r in slow
                if r.days == 3
            ],
            but=f"; RH's excess is largest in stage {elsewhere[0]:g}, not in 5 or 6" if elsewhere else "",
        ),
        Claim(
            "MPC's plan is never dearer than RH's (Table II)",
            f"MPC costs at most {TIE:g}% more than RH, with capital and the penalty for any shed.",
            [
                (
                    r.run,
                    r.mpc_cost <= np.nan_to_num(r.rh_cost, nan=np.inf) * (1 + TIE / 100),
                    f"MPC {r.mpc_cost:,.0f} ({r.mpc_capital:,.0f} capital), RH {r.rh_cost:,.0f} ({r.rh_capital:,.0f})",
                )
                for r in rows
            ],
        ),
        Claim(
            "On the continuous relaxation, the MPC converges to the optimum (Sec. III-A)",
            f"The last pass that was run is within {CONVERGED:g}% of the optimum. The paper argues this and does not "
            "measure it, and a finite run cannot rule out a later convergence.",
            _convergence(convex, variant),
            but=f"; with every pass's duals kept as cuts, {sum(mended)} of {len(mended)} converge" if mended else "",
            study="converge",
        ),
    ]
