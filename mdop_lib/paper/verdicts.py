"""The page of the paper's claims, from the results on disk.

    python -m mdop_lib.paper.verdicts RESULTS

It quotes two long studies without running them, so it asks DVC whether they are out of date, and says so.
"""

import argparse
from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from mdop_lib.errors import require
from mdop_lib.paper.claims import FAST, SLOW, WITHIN, Claim, claims
from mdop_lib.paper.runs import sheds
from mdop_lib.paper.tables import definitions, markdown_table, write_text

PIPELINE = "studies/dvc.yaml"
STUDIES = {"weeks": ("weeks.csv", "the runs by week"), "converge": ("convex_mpc.csv", "the convex MPC")}  # by stage
MARK = " †"


def changes(root: Path, stage: str) -> list[str]:
    """What has changed since a study ran. Its output in runs/ is not committed, and so does not count."""
    with require("dvc.repo", "notebooks").Repo(str(root)) as repo:
        (found,) = repo.stage.collect(f"{root / PIPELINE}:{stage}")
        changed = ["its command"] * found.changed_stage()
        for entry in (*found.deps, *(out for out in found.outs if not out.def_path.startswith("runs/"))):
            for status in entry.status().values():
                changed += (
                    [f"{entry.def_path}: {key}" for key in status] if isinstance(status, dict) else [entry.def_path]
                )
    return changed


def _share(claim: Claim) -> str:
    tried = len(claim.trials)
    return f"{claim.held} of {tried} ({claim.held / tried:.0%})" if tried else "–"


def _best_pass(runs: pd.DataFrame) -> str:
    within = ~sheds(runs, "printed_best") & (runs["printed_best_gap_percent"] <= WITHIN)
    return f"{within.sum()} of {len(runs)}"


def overview(
    runs: pd.DataFrame,
    convex: pd.DataFrame | None = None,
    weeks: pd.DataFrame | None = None,
    stale: Collection[str] = (),
) -> pd.DataFrame:
    table = {"Claim": [c.claim for c in claims(runs, "printed")]}
    for variant, heading in (("printed", "As printed"), ("mpc", "Ours")):
        table[heading] = [c.verdict + MARK * (c.study in stale) for c in claims(runs, variant, convex)]
        if weeks is not None:
            table[f"{heading}, share of weeks{MARK * ('weeks' in stale)}"] = list(map(_share, claims(weeks, variant)))
    return pd.DataFrame(table)


def page(
    runs: pd.DataFrame,
    convex: pd.DataFrame | None = None,
    weeks: pd.DataFrame | None = None,
    stale: Mapping[str, list[str]] | None = None,
) -> str:
    """The verdicts, then each one's test and evidence, as Markdown. `stale` has what changed, by study."""
    stale, papers = stale or {}, runs[runs["case"].isin([SLOW, FAST])]
    parts = [
        "# The paper's claims, tested",
        f"Each verdict is computed from the results, for the algorithm as printed, with ours beside it. "
        f"{definitions(runs)} "
        "The loads and most equipment limits are a reconstruction, as the paper's are not published, so a claim that "
        "fails here may still hold on its authors' data. Thresholds other than the 5% are ours.",
    ]
    if weeks is not None:
        parts.append(
            "A verdict is for the first days of January. The share of weeks counts the runs, from each week's start, "
            "in which the same test passes; a claim about both cases has two runs a week. The claims on the horizon's "
            "length and on the convex MPC are not run by week."
        )
    for study, changed in stale.items():
        parts.append(
            f"**Out of date{MARK}:** what this page says of {STUDIES[study][1]} was computed before a change to "
            f"{', '.join(f'`{name}`' for name in changed)}. `make studies` brings it up to date."
        )
    parts.append(markdown_table(overview(runs, convex, weeks, stale)).rstrip())
    parts.append(
        f"Had the algorithm as printed kept its best pass, it would be within {WITHIN:g}% in {_best_pass(papers)} runs"
        + (f", and in {_best_pass(weeks)} by week{MARK * ('weeks' in stale)}." if weeks is not None else ".")
    )
    for printed, ours in zip(claims(runs, "printed", convex), claims(runs, "mpc", convex), strict=True):
        mark = MARK * (printed.study in stale)
        parts += [f"## {printed.claim}", f"Test: {printed.test}"]
        parts.append(f"Verdict, as printed: **{printed.verdict}**{mark}. Ours: {ours.verdict}{mark}.")
        evidence = [
            [trial[0][0], *(figures + " (fails)" * (not ok) for _, ok, figures in trial)]
            for trial in zip(printed.trials, ours.trials, strict=True)
        ]
        if evidence:
            parts.append(markdown_table(pd.DataFrame(evidence, columns=["Run", "As printed", "Ours"])).rstrip())
    return "\n\n".join(parts) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("results", type=Path, help="holds runs.csv and the studies' files, and gets claims.md")
    args = parser.parse_args()
    files = {study: args.results / name for study, (name, _) in STUDIES.items()}
    found = {study: pd.read_csv(file) for study, file in files.items() if file.exists()}
    stale = {study: changed for study in found if (changed := changes(Path.cwd(), study))}
    text = page(pd.read_csv(args.results / "runs.csv"), found.get("converge"), found.get("weeks"), stale)
    write_text(args.results / "claims.md", text)


if __name__ == "__main__":
    main()
