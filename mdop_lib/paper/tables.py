"""Tables I and II beside the paper's figures, and our own, each as numbers and as text to print."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mdop_lib.inputs.reader import load_case
from mdop_lib.io.atomic import replacing
from mdop_lib.paper.runs import Run, sheds
from mdop_lib.plans.ac import ac_check

# Tables I and II of Hari et al. (PSCC 2018). Where its RH sheds load, the paper gives the MW and no gap.
PUBLISHED = pd.DataFrame(
    [
        ("case1", 3, 67.50, 44.98, 4.34, np.nan, 0.35),
        ("case1", 7, 249.17, 84.15, 3.17, np.nan, 2.77),
        ("case1", 14, 700.30, 136.97, 3.67, np.nan, 0.53),
        ("case2", 3, 233.79, 31.20, 4.64, 5.04, 0.0),
        ("case2", 7, 313.03, 82.01, 1.30, 1.35, 0.0),
        ("case2", 14, 1285.07, 429.00, 0.97, 0.98, 0.0),
    ],
    columns=["case", "days", "init_seconds", "iteration_seconds", "mpc_gap_percent", "rh_gap_percent", "rh_shed_mw"],
).set_index(["case", "days"])
DECIMALS = 7  # in a CSV file; one more than the audit's tolerance has, so that what is shed can be read back
NEAR_PERCENT = 0.5  # twice the gap to which stages and the certified bound are solved
CONVERGED = 0.1  # percent above the optimum, at which the convex MPC counts as there
LATEX = str.maketrans(
    {c: f"\\{c}" for c in "&%$#_{}"} | {"\\": r"\textbackslash{}", "~": r"\~{}", "^": r"\^{}", "–": "--"}
)
MARKDOWN = str.maketrans({c: f"\\{c}" for c in "\\|$*_[<`"})


def write_text(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_csv(path: Path, numbers: pd.DataFrame) -> None:
    write_text(path, numbers.round(DECIMALS).to_csv(index=False, lineterminator="\n"))


def markdown_table(cells: pd.DataFrame, rule: str = "---") -> str:
    head, *rows = ([text.translate(MARKDOWN) for text in row] for row in [cells.columns, *cells.values])
    return "".join(f"| {' | '.join(row)} |\n" for row in [head, ["---"] + [rule] * (len(head) - 1), *rows])


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    numbers: pd.DataFrame
    cells: pd.DataFrame

    def _repr_markdown_(self) -> str:
        return f"{self.caption}\n\n{markdown_table(self.cells, '---:')}"

    def __repr__(self) -> str:
        return self.cells.to_string(index=False)

    def latex(self) -> str:
        """A float that needs the booktabs package. Headings break at their commas, to fit a page."""
        head = [r"\shortstack[r]{" + name.translate(LATEX).replace(", ", r"\\") + "}" for name in self.cells]
        rows = [" & ".join(text.translate(LATEX) for text in row) + r" \\" for row in self.cells.values]
        caption = self.caption.split(". ", 1)[1].translate(LATEX)
        lines = [r"\begin{table}", r"\centering\small\setlength{\tabcolsep}{4pt}", rf"\caption{{{caption}}}"]
        lines += [rf"\begin{{tabular}}{{l{'r' * (len(head) - 1)}}}", r"\toprule", " & ".join(head) + r" \\"]
        return "\n".join([*lines, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""])

    def save(self, folder: str) -> None:
        write_csv(Path(folder, f"{self.name}.csv"), self.numbers)
        write_text(Path(folder, f"{self.name}.md"), self._repr_markdown_())
        write_text(Path(folder, f"{self.name}.tex"), self.latex())


def _text(values: pd.Series, form: str = ",.2f") -> pd.Series:
    return values.map(lambda value: "–" if pd.isna(value) else format(value, form))


def _or_shed(text: pd.Series, shedding: pd.Series, megawatts: pd.Series) -> pd.Series:
    return text.mask(shedding, "LS (" + megawatts.map(lambda mw: f"{mw:.2f}" if mw >= 0.01 else f"{mw:.1g}") + ")")


def _is_ours(runs: pd.DataFrame) -> pd.Series:
    return ~runs["case"].isin(PUBLISHED.index.unique("case"))


def _table(name: str, caption: str, runs: pd.DataFrame, columns: str, cells: dict[str, pd.Series]) -> Table:
    first = {"Case": runs["case"].mask(_is_ours(runs), runs["case"] + " (ours)"), "Days": _text(runs["days"], "g")}
    return Table(name, caption, runs[["case", "days", *columns.split()]], pd.DataFrame(first | cells))


def _with_published(runs: pd.DataFrame) -> pd.DataFrame:
    published = PUBLISHED.reindex(list(zip(runs["case"], runs["days"], strict=True)))
    return runs.join(published.add_prefix("paper_").set_axis(runs.index))


def _network(runs: pd.DataFrame) -> str:
    """Which cases put Eqs. (2c)-(2e) to any use."""
    binding = runs.filter(like="_binding_steps").max(axis=1).groupby(runs["case"], sort=False).max()
    free, bound = (" and ".join(binding.index[(binding > 0) == binds]) for binds in (False, True))
    text = f" On {free} no line or voltage limit binds, so the solver sees one bus." if free else ""
    text += (
        f" On {bound} they do bind." if free and bound else f" On {bound} a line or voltage limit binds." * bool(bound)
    )
    return text + " A row marked as ours is not in the paper." * bool(_is_ours(runs).any())


def definitions(runs: pd.DataFrame) -> str:
    """What the two MPCs are, from the settings that their plans record."""
    safeguards, keep = runs["mpc_safeguards"].iloc[0].replace(" ", ", "), runs["mpc_keep"].iloc[0]
    return (
        f"As printed, Algorithm 1 has no safeguards and returns the last of {runs['mpc_passes'].max():g} passes. "
        f"The safeguarded MPC is ours: it keeps its {keep} pass, and its safeguards are {safeguards}."
    )


def table1(runs: pd.DataFrame) -> Table:
    runs = _with_published(runs)
    return _table(
        "table1",
        "Table I. Run times of the MPC as printed, in seconds. The paper's are for Gurobi 7.0 on a 2.53 GHz Xeon, with "
        "other data. The last pass here skips line 6, as nothing would use its duals. Work is the millions of "
        "coefficients that a mean iteration hands to the solvers; unlike time, it is the same in every run."
        + _network(runs),
        runs,
        "printed_init_seconds paper_init_seconds printed_iteration_seconds paper_iteration_seconds "
        "printed_iteration_work",
        {
            "Initialization, here": _text(runs["printed_init_seconds"]),
            "Initialization, paper": _text(runs["paper_init_seconds"]),
            "Mean iteration, here": _text(runs["printed_iteration_seconds"]),
            "Mean iteration, paper": _text(runs["paper_iteration_seconds"]),
            "Work, here": _text(runs["printed_iteration_work"] / 1e6),
        },
    )


def table2(runs: pd.DataFrame) -> Table:
    """A plan that sheds load has no gap, as the penalty would swamp it."""
    runs, gaps, columns = _with_published(runs), {}, "steps perspective_bound"
    for name in ("printed", "printed_best", "rh", "mpc"):
        gap, shedding = f"{name}_gap_percent", sheds(runs, name)
        runs[gap] = runs[gap].mask(shedding)
        gaps[name] = _or_shed(_text(runs[gap]), shedding, runs[f"{name}_shed_mw"])
        columns += f" {name}_cost {gap} {name}_shed_mw"
    their_shed = runs["paper_rh_shed_mw"]
    return _table(
        "table2",
        f"Table II. Gap to the perspective relaxation, in percent. {definitions(runs)} LS marks a plan that sheds "
        "load, with the real power shed in MW, summed over steps. The data here is a reconstruction, so compare "
        "patterns, not digits." + _network(runs),
        runs,
        f"{columns} paper_mpc_gap_percent paper_rh_gap_percent paper_rh_shed_mw",
        {
            "Steps": _text(runs["steps"], "g"),
            "MPC, paper": _text(runs["paper_mpc_gap_percent"]),
            "MPC, as printed, last pass": gaps["printed"],
            "MPC, as printed, best pass": gaps["printed_best"],
            "Safeguarded MPC, ours": gaps["mpc"],
            "RH, paper": _or_shed(_text(runs["paper_rh_gap_percent"]), their_shed > 0, their_shed),
            "RH, as printed": gaps["rh"],
        },
    )


def table3(runs: pd.DataFrame) -> Table:
    runs = runs.copy()
    cells = {
        "Certified, cost ($)": _text(runs["certified_cost"], ",.0f"),
        "Certified, gap (%)": _text(runs["certified_gap_percent"]),
        "Certified, time (s)": _text(runs["certified_seconds"], ".1f"),
    }
    columns = "certified_cost certified_bound certified_gap_percent certified_seconds"
    for name, label in (("printed", "MPC, as printed"), ("mpc", "Safeguarded MPC, ours"), ("rh", "RH, as printed")):
        least, most, shedding = f"{name}_excess_min_percent", f"{name}_excess_max_percent", sheds(runs, name)
        runs.loc[shedding, [least, most]] = np.nan
        span = _text(runs[least]) + "–" + _text(runs[most])
        cells[f"{label}, excess (%)"] = _or_shed(span, shedding, runs[f"{name}_shed_mw"])
        columns += f" {name}_cost {least} {most} {name}_shed_mw {name}_seconds"
    cells["Safeguarded MPC, ours, time (s)"] = _text(runs["mpc_seconds"], ".1f")
    caption = (
        "Table III. How far MPC and RH are from the optimum, which lies between the certified plan's cost and its "
        "proven bound. Excess is the range that this leaves for a plan's cost above the optimum. LS and the methods "
        "are as in Table II."
    )
    return _table("table3", caption, runs, columns, cells)


def weeks_table(weeks: pd.DataFrame) -> Table:
    """An excess is over the certified bound, so it is never understated."""
    methods = {
        "rh": "RH, as printed",
        "printed": "MPC, as printed, last pass",
        "printed_best": "MPC, as printed, best pass",
        "mpc": "Safeguarded MPC, ours",
        "cuts_early": f"With cuts, ours, first {weeks['mpc_passes'].max():g} passes",
        "cuts": f"With cuts, ours, all {weeks['cuts_passes'].max():g} passes",
    }
    figures = {
        "no_plan": ("Weeks with no plan", "g"),
        "shedding": ("Weeks that shed load", "g"),
        "near": (f"Weeks within {NEAR_PERCENT:g}%", "g"),
        "median_percent": ("Median excess (%)", ",.2f"),
        "worst_percent": ("Worst excess (%)", ",.2f"),
        "seconds": ("Mean time (s)", ".1f"),
    }
    rows, cells = [], []
    for case, here in weeks.groupby("case", sort=False):
        for name in methods:
            excess, shedding = here[f"{name}_excess_max_percent"], sheds(here, name)
            served = excess[~shedding].dropna()
            counts = excess.isna().sum(), shedding.sum(), (served <= NEAR_PERCENT).sum()
            rows.append(
                (case, name, *counts, served.median(), served.max(), np.mean(here.get(f"{name}_seconds", np.nan)))
            )
    numbers = pd.DataFrame(rows, columns=["case", "method", *figures])
    for case, here in numbers.groupby("case", sort=False):
        cells += [[case, label, *_text(here[figure], form)] for figure, (label, form) in figures.items()]
    caption = (
        f"Table IV. Each method on {weeks['days'].max():g} days from the start of each of {weeks['week'].max()} weeks. "
        f"Excess is the cost above the certified bound, in the weeks in which no load is shed. {definitions(weeks)} "
        "With cuts, it keeps every pass's duals."
    )
    return Table("table4", caption, numbers, pd.DataFrame(cells, columns=["Case", "Figure", *methods.values()]))


def dates_table(passes: pd.DataFrame) -> Table:
    """Whether the convex MPC with cuts, once near the optimum, stays there."""
    rows = []
    for date, run in passes.set_index("iteration").groupby("date", sort=False):
        gap, trial = 100 * run["gap"], 100 * (run["trial_cost"] / run["optimum"] - 1)
        since = (gap <= CONVERGED).cummax()
        strayed = (trial[since] > CONVERGED).sum(), trial[since].max()
        rows.append((date, since.index[since].min(), gap[since].max(), gap.iloc[-1], *strayed))
    numbers = pd.DataFrame(
        rows, columns=["date", "first_pass", "worst_percent", "last_percent", "null_steps", "worst_trial_percent"]
    )
    cells = {
        "First day": numbers["date"],
        f"First pass, within {CONVERGED:g}%": _text(numbers["first_pass"], "g"),
        "Worst from then on (%)": _text(numbers["worst_percent"], ".4f"),
        f"Pass {passes['iteration'].max()} (%)": _text(numbers["last_percent"], ".4f"),
        f"Later sweeps, over {CONVERGED:g}%": _text(numbers["null_steps"], "g"),
        "Worst later sweep (%)": _text(numbers["worst_trial_percent"]),
    }
    caption = (
        f"Table V. The convex MPC with cuts on {passes['case'].iloc[0]}, from zero prices: its cost above the optimum. "
        "A sweep over the stages that costs more than the plan in hand only adds its cuts; the last two columns count "
        "those that stray."
    )
    return Table("table5", caption, numbers, pd.DataFrame(cells))


def ac_table(certified: Mapping[Run, xr.Dataset]) -> Table:
    checks = pd.DataFrame(
        {"case": case, "days": days, **ac_check(load_case(case, days), plan).summary}
        for (case, days), plan in certified.items()
    )
    caption = (
        "AC check. Each certified plan in a full AC power flow, at every step. The last column counts the steps at "
        "which the losses, which LinDistFlow leaves out, exceed what the running units have to spare."
    )
    cells = {
        "Voltage error, worst (pu)": _text(checks["voltage_error_pu"], ".5f"),
        "Line loading, worst (%)": _text(100 * checks["line_loading"], ".1f"),
        "Losses (MWh)": _text(checks["loss_mwh"], ".3f"),
        "Losses (% of load)": _text(100 * checks["loss_share"]),
        "Steps outside the voltage band": _text(checks["steps_outside_band"], "g"),
        "Steps short of power": _text(checks["steps_short_of_mw"], "g"),
    }
    return _table("ac_check", caption, checks, " ".join(checks.columns[2:]), cells)
