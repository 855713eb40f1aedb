"""Tables I and II beside the paper's figures, and our own, each as numbers and as text to print."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mdop_lib.io.atomic import replacing
from mdop_lib.paper.runs import sheds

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
NEAR_PERCENT = 0.5  # twice the gap to which stages and the certified bound are solved
LATEX = str.maketrans(
    {c: f"\\{c}" for c in "&%$#_{}"} | {"\\": r"\textbackslash{}", "~": r"\~{}", "^": r"\^{}", "–": "--"}
)
MARKDOWN = str.maketrans({c: f"\\{c}" for c in "\\|$*_[<`"})


def write_text(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_csv(path: Path, numbers: pd.DataFrame) -> None:
    write_text(path, numbers.round(4).to_csv(index=False, lineterminator="\n"))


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
        """A float that needs the booktabs package. Headings break after their first part, to fit a page."""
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


def _table(name: str, caption: str, runs: pd.DataFrame, columns: str, cells: dict[str, pd.Series]) -> Table:
    first = {"Case": runs["case"], "Days": _text(runs["days"], "g")}
    return Table(name, caption, runs[["case", "days", *columns.split()]], pd.DataFrame(first | cells))


def _with_published(runs: pd.DataFrame) -> pd.DataFrame:
    published = PUBLISHED.reindex(list(zip(runs["case"], runs["days"], strict=True)))
    return runs.join(published.add_prefix("paper_").set_axis(runs.index))


def table1(runs: pd.DataFrame) -> Table:
    runs = _with_published(runs)
    return _table(
        "table1",
        "Table I. Run times of the MPC in seconds. The paper's are for Gurobi 7.0 on a 2.53 GHz Xeon, with other data.",
        runs,
        "init_seconds paper_init_seconds iteration_seconds paper_iteration_seconds",
        {
            "Initialization, here": _text(runs["init_seconds"]),
            "Initialization, paper": _text(runs["paper_init_seconds"]),
            "Mean iteration, here": _text(runs["iteration_seconds"]),
            "Mean iteration, paper": _text(runs["paper_iteration_seconds"]),
        },
    )


def table2(runs: pd.DataFrame) -> Table:
    """A plan that sheds load has no gap, as the penalty would swamp it."""
    runs = _with_published(runs)
    cells = {"Steps": _text(runs["steps"], "g")}
    for method in ("mpc", "rh"):
        gap, shedding = f"{method}_gap_percent", sheds(runs, method)
        runs[gap] = runs[gap].mask(shedding)
        cells[f"{method.upper()}, here"] = _or_shed(_text(runs[gap]), shedding, runs[f"{method}_shed_mw"])
        cells[f"{method.upper()}, paper"] = _text(runs[f"paper_{gap}"])
    cells["RH, paper"] = _or_shed(cells["RH, paper"], runs["paper_rh_shed_mw"] > 0, runs["paper_rh_shed_mw"])
    return _table(
        "table2",
        "Table II. Gap to the perspective relaxation, in percent. LS marks a plan that sheds load, with the real "
        "power shed in MW, summed over steps. The data here is a reconstruction, so compare patterns, not digits.",
        runs,
        "steps mpc_gap_percent paper_mpc_gap_percent mpc_shed_mw rh_gap_percent paper_rh_gap_percent rh_shed_mw "
        "paper_rh_shed_mw perspective_bound mpc_cost rh_cost",
        cells,
    )


def table3(runs: pd.DataFrame) -> Table:
    runs = runs.copy()
    cells = {
        "Certified, cost ($)": _text(runs["certified_cost"], ",.0f"),
        "Certified, gap (%)": _text(runs["certified_gap_percent"]),
        "Certified, time (s)": _text(runs["certified_seconds"], ".1f"),
    }
    columns = "certified_cost certified_bound certified_gap_percent certified_seconds"
    for method in ("mpc", "rh"):
        least, most, shedding = f"{method}_excess_min_percent", f"{method}_excess_max_percent", sheds(runs, method)
        runs.loc[shedding, [least, most]] = np.nan
        span = _text(runs[least]) + "–" + _text(runs[most])
        cells[f"{method.upper()}, excess (%)"] = _or_shed(span, shedding, runs[f"{method}_shed_mw"])
        cells[f"{method.upper()}, time (s)"] = _text(runs[f"{method}_seconds"], ".1f")
        columns += f" {method}_cost {least} {most} {method}_shed_mw {method}_seconds"
    caption = (
        "Table III. How far MPC and RH are from the optimum, which lies between the certified plan's cost and its "
        "proven bound. Excess is the range that this leaves for a plan's cost above the optimum. LS is as in Table II."
    )
    return _table("table3", caption, runs, columns, cells)


def weeks_table(weeks: pd.DataFrame) -> Table:
    """An excess is over the certified bound, so it is never understated."""
    bound = weeks["certified_bound"]
    early = {"early_excess_max_percent": 100 * (weeks["cuts_early_cost"] / bound - 1), "early_shed_mvar": 0.0}
    weeks = weeks.assign(**early, early_shed_mw=weeks["cuts_early_shed_mw"], early_seconds=np.nan)
    methods = {"rh": "RH", "mpc": "MPC, 3 passes", "early": "MPC with cuts, 3 passes"}
    methods["cuts"] = f"MPC with cuts, {weeks['cuts_passes'].max()} passes"
    rows = []
    for case, here in weeks.groupby("case", sort=False):
        for method, label in methods.items():
            excess = here[f"{method}_excess_max_percent"][~sheds(here, method)]
            counts = len(here) - len(excess), int((excess <= NEAR_PERCENT).sum())
            rows.append((case, label, *counts, excess.median(), excess.max(), here[f"{method}_seconds"].mean()))
    numbers = pd.DataFrame(
        rows, columns=["case", "method", "shedding", "near", "median_percent", "worst_percent", "seconds"]
    )
    cells = {
        "Case": numbers["case"],
        "Method": numbers["method"],
        "Weeks that shed": _text(numbers["shedding"], "g"),
        f"Weeks within {NEAR_PERCENT:g}%": _text(numbers["near"], "g"),
        "Median excess (%)": _text(numbers["median_percent"]),
        "Worst excess (%)": _text(numbers["worst_percent"]),
        "Mean time (s)": _text(numbers["seconds"], ".1f"),
    }
    caption = (
        f"Table IV. Each method on {weeks['days'].max():g} days from the start of each of {weeks['week'].max()} weeks. "
        "Excess is the cost above the certified bound, in the weeks in which no load is shed."
    )
    return Table("table4", caption, numbers, pd.DataFrame(cells))


def ac_table(checks: pd.DataFrame) -> Table:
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
