"""The benchmark's groups: which jobs each runs, and their targets."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import yaml

import mdop_lib as mdop
from benchmarks import ablation, combined, generator, life, mixed
from benchmarks.generator import Fields
from benchmarks.grid_cases import write_connected
from benchmarks.jobs import CASES, FIELD_SPEEDUP, GAP, PEERS, REPLAYS, SPEEDUP, YEAR, Job
from benchmarks.measure import Row, measure
from benchmarks.replay import MPC_SECONDS, RESIZE_SECONDS

FIELD_CASES = ("village", "camp", "thrifty", "arctic", "hamlets", "island")
CHOSEN = 3  # where a group cannot afford every field case, it takes the first few
FRESH_SEEDS = range(2000, 2020)  # kept out of all tuning
MIXED_SEEDS = range(3000, 3030)  # the same for mixed cases, which are tuned on seeds under 3000
LIFE_SEEDS = range(4000, 4010)  # and for those with a project or scenarios

# Targets. A gap of 1% is well inside the error of a planner's prices, and a minute lets them try another case.
FIELD_GAP, FIELD_SECONDS, FIELD_MB = 0.01, 60, 1536
SECURE_GAP, SECURE_SECONDS = 0.02, 120  # with N-1, whose bound is weaker
SHORT_DAYS, SHORT_SECONDS = (1, 7), 10
LOSSES_SECONDS = 400  # ends a job that has gone wrong; far past the target, as a time limit also hurries the drafts
YEAR_SECONDS = {"case1": 300, "case2": 60}
TARGETS_SECONDS, RENEWABLE_SHARE = 120, 0.95  # for the village under a limit, or beside a grid
CONVEX_GAP, CONVEX_SECONDS = 0.001, 20  # with no generator, where there is no commitment to search for
ADDED = {  # for the village with each addition
    "fuel_tax": (FIELD_GAP, 15),  # only a price, which should leave it as easy as it was
    "inertia": (FIELD_GAP, FIELD_SECONDS),
    "river": (FIELD_GAP, FIELD_SECONDS),
    "pump": (0.03, 120),  # a second store beside the battery, whose bound is weaker
}
STAGED, FUTURES, CONVEX_LIFE = (0.02, 300), (0.01, 120), (0.001, 300)  # a project's gap and seconds, by its kind
LIFE_MB, LIVES_SECONDS = 3072, 120  # the latter is the limit of each generated one, so that ten take twenty minutes
FEWEST_YEARS = 2  # beside which a project's time and memory are set

PATIENCE = 2  # a job's limit over the time that it must beat: enough to show the size of a miss
TYPICAL_SECONDS = 30  # for each solve of the typical-days peer; both are easier than designing on the year
UNIT_CHANGES = ({"power": 1000}, {"money": 1000}, {"power": 0.001})  # for the chosen cases, from the smallest
WARM_UP = Job("village", YEAR, gap=SECURE_GAP, limit=FIELD_SECONDS)  # long enough to need every compiled kernel


def read_fields(path: Path) -> Fields:
    """A case file's fields, checked, with absolute paths to its profiles."""
    fields = mdop.load_case(path, 1).spec.model_dump(mode="json", by_alias=True, exclude_none=True)
    files = fields.get("profiles", [])
    for entry in files if isinstance(files, list) else [files]:
        entry["file"] = str((path.parent / Path(entry["file"]).expanduser()).resolve())
    return fields


@dataclass
class Bench:
    """One invocation: its options, its scratch folder, and the jobs that it has already run."""

    scratch: Path
    cases: Path | None = None  # a folder of case files, in place of the bundled field cases
    feeders: tuple[str, ...] = ()
    seeds: range | None = None  # in place of each group's own
    peer_seconds: float = 20
    long_peer_seconds: float | None = None
    done: dict[tuple[Job, Path], Row] = field(default_factory=dict)

    @cached_property
    def field_cases(self) -> dict[str, Fields]:
        """By name, in the order of `FIELD_CASES` and then of the alphabet."""
        found = {path.stem for path in self.cases.glob("*.yaml")} if self.cases else set(FIELD_CASES)
        names = [name for name in FIELD_CASES if name in found] + sorted(found - set(FIELD_CASES))
        return {name: read_fields((self.cases or CASES) / f"{name}.yaml") for name in names}

    def run(self, job: Job, folder: Path | None = None) -> Row:
        """The job's row. It is measured once, however many groups ask for it."""
        key = (job, folder or self.scratch)
        if key not in self.done:
            self.done[key] = measure(*key)
        return self.done[key]

    def run_field(self, job: Job) -> Row:
        return self.run(job, self.cases or CASES)

    def year_of(self, name: str) -> Job:
        secure = self.field_cases[name]["security"]["n_minus_1"]
        return _timed(name, YEAR, *((SECURE_GAP, SECURE_SECONDS) if secure else (FIELD_GAP, FIELD_SECONDS)))


def _timed(case: str, days: float, gap: float, seconds: float | None) -> Job:
    return Job(case, days, "certified", gap, seconds, seconds and PATIENCE * seconds)


def _side_by_side(run: Callable[[Job], Row], jobs: list[Job]) -> list[Row]:
    """For whole-model peers, which use one core each."""
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(run, jobs))


def paper(bench: Bench) -> Iterator[Row]:
    for case in ("case1", "case2"):
        for days, seconds in ((3, 10), (7, 15), (14, 30)):
            yield (ours := bench.run(Job(case, days, target_seconds=seconds)))
            yield bench.run(Job(case, days, "mpc"))
            limit = (bench.peer_seconds if days < 14 else bench.long_peer_seconds) or SPEEDUP * ours["seconds"]
            yield from _side_by_side(bench.run, [Job(case, days, solver, limit=limit) for solver in PEERS])


def hard(bench: Bench) -> Iterator[Row]:
    for job in (("congested", 3, 0.005, 60), ("lumpy", 3, 0.01, 120), ("sites", 7, 0.005, 120)):
        yield bench.run(_timed(*job))


def feeders(bench: Bench) -> Iterator[Row]:
    for source in bench.feeders:
        yield bench.run(_timed(Path(source).stem, 7, 0.01, 300))


def year(bench: Bench) -> Iterator[Row]:
    for case, seconds in YEAR_SECONDS.items():
        yield bench.run(Job(case, YEAR / 10))
        yield bench.run(_timed(case, YEAR, GAP, seconds))


def solar(bench: Bench) -> Iterator[Row]:
    yield bench.run(_timed("solar", YEAR, 0.01, 900))


def pypsa(bench: Bench) -> Iterator[Row]:
    yield bench.run(Job("linear", YEAR, gap=1e-5))
    yield bench.run(Job("linear", YEAR, "pypsa", 0))


def targets(bench: Bench) -> Iterator[Row]:
    """The village, or else the first field case, with a renewable share and with a grid; and a grid beside PyPSA."""
    name, fields = next(iter(bench.field_cases.items()))
    green, connected = bench.scratch / f"{name}-renewable.yaml", bench.scratch / f"{name}-grid.yaml"
    green.write_text(yaml.safe_dump(fields | {"limits": {"renewable_share": RENEWABLE_SHARE}}), encoding="utf-8")
    write_connected((bench.cases or CASES) / f"{name}.yaml", fields, connected)
    for path in (green, connected):
        yield bench.run(_timed(path.stem, YEAR, FIELD_GAP, TARGETS_SECONDS))
    linear = bench.scratch / "linear.yaml"
    write_connected(linear, read_fields(linear), bench.scratch / "linear-grid.yaml")
    yield bench.run(Job("linear-grid", YEAR, gap=1e-5))
    yield bench.run(Job("linear-grid", YEAR, "pypsa", 0))


def field_years(bench: Bench) -> Iterator[Row]:
    for name, fields in bench.field_cases.items():
        memory = {} if fields["security"]["n_minus_1"] else {"target_mb": FIELD_MB}
        yield bench.run_field(bench.year_of(name)) | memory


def short(bench: Bench) -> Iterator[Row]:
    for name in bench.field_cases:
        for days in SHORT_DAYS:
            yield (ours := bench.run_field(_timed(name, days, FIELD_GAP, SHORT_SECONDS)))
            limit = min(SHORT_SECONDS, PATIENCE * ours["seconds"])
            yield bench.run_field(Job(name, days, "monolithic", FIELD_GAP, limit=limit))


def tight(bench: Bench) -> Iterator[Row]:
    for name in bench.field_cases:
        yield bench.run_field(Job(name, YEAR, gap=GAP, limit=FIELD_SECONDS))


def peers(bench: Bench) -> Iterator[Row]:
    whole = []
    for name in bench.field_cases:
        job = bench.year_of(name)
        yield (ours := bench.run_field(job))
        yield bench.run_field(Job(name, YEAR, "typical", job.gap, limit=TYPICAL_SECONDS))
        multiple = FIELD_SPEEDUP if ours["status"] == "optimal" else 1  # short of the gap, no time of ours to multiply
        whole.append(Job(name, YEAR, "highs", job.gap, limit=multiple * ours["seconds"]))
    longest_first = sorted(whole[:CHOSEN], key=lambda job: job.limit or 0, reverse=True)
    yield from _side_by_side(bench.run_field, longest_first)


def generated(bench: Bench) -> Iterator[Row]:
    for seed in bench.seeds or FRESH_SEEDS:
        name = generator.write_case(seed, bench.scratch).stem
        row = bench.run(Job(name, YEAR, "certified", FIELD_GAP, FIELD_SECONDS, FIELD_SECONDS))
        yield row | {"description": generator.describe(generator.case_fields(seed))}


def mixed_years(bench: Bench) -> Iterator[Row]:
    for case in map(mixed.mixed_case, bench.seeds or MIXED_SEEDS):
        name = mixed.write_case(case, bench.scratch).stem
        job = Job(name, YEAR, "certified", FIELD_GAP, FIELD_SECONDS, FIELD_SECONDS, " ".join(case.additions))
        yield bench.run(job) | {"description": mixed.describe(case)}


def _combined_job(name: str, fields: Fields) -> Job:
    gap, seconds, security = FIELD_GAP, FIELD_SECONDS, fields["security"]
    if not fields["generator_types"]:
        gap, seconds = CONVEX_GAP, CONVEX_SECONDS
    elif security["n_minus_1"] or security["reserve_renewable_share"] or fields.get("network", {}).get("losses"):
        gap, seconds = SECURE_GAP, SECURE_SECONDS
    return Job(name, YEAR, "certified", gap, seconds, seconds)


def combined_years(bench: Bench) -> Iterator[Row]:
    def write(change: combined.Change, source: str) -> Fields:
        path = (bench.cases or CASES) / f"{source}.yaml"
        return combined.write_case(change, path, bench.field_cases[source], bench.scratch)

    for change, source in combined.SOURCES.items():
        if source in bench.field_cases:
            job = _combined_job(change.__name__, write(change, source))
            memory = {"target_mb": FIELD_MB} if job.gap == FIELD_GAP else {}
            yield bench.run(job) | memory | {"description": f"{source} with {change.__doc__}"}
            if change is combined.solar_only:
                yield bench.run(replace(job, method="direct", target_seconds=None, limit=FIELD_SECONDS))
    if "village" in bench.field_cases:
        for name, (gap, seconds) in ADDED.items():
            row = bench.run_field(Job("village", YEAR, "certified", gap, seconds, seconds, name))
            yield row | {"description": f"the addition `{name}`"}
        write(combined.linear_tax, "village")
        gap, seconds = ADDED["fuel_tax"]
        yield bench.run(Job("linear_tax", YEAR, gap=gap, limit=seconds))


def ablations(bench: Bench) -> Iterator[Row]:
    return ablation.rows(bench.seeds or ablation.TUNING_SEEDS, bench.scratch)


def _life_job(name: str, case: mdop.Case) -> Job:
    types = case.spec.generator_types
    commits = any(t.p_min_mw or t.no_load_cost or t.no_load_litres_per_hour or t.start_cost for t in types)
    gap, seconds = FUTURES if not case.spec.project else STAGED if commits else CONVEX_LIFE
    return Job(name, YEAR, "certified", gap, seconds, seconds)


def projects(bench: Bench) -> Iterator[Row]:
    """Each case that has a project or scenarios. One with no commitment is also cut short, and given to PyPSA."""
    for path in sorted((bench.cases or CASES).glob("*.yaml")):
        if not (case := mdop.load_case(path, 1)).has_life:
            continue
        job, spec = _life_job(path.stem, case), case.spec
        about = [f"{spec.operated_years} years, buying in {len(spec.project.build_years)}"] if spec.project else []
        about += [f"{len(case.futures)} scenarios"] * (len(case.futures) > 1)
        yield (ours := bench.run_field(job)) | {"description": "; ".join(about), "target_mb": LIFE_MB}
        if job.gap == CONVEX_LIFE[0]:
            fields, name = read_fields(path), f"{path.stem}-short"
            fields["economics"]["project_years"], fields["project"]["build_years"] = FEWEST_YEARS, [1]
            (bench.scratch / f"{name}.yaml").write_text(yaml.safe_dump(fields), encoding="utf-8")
            short = bench.run(replace(job, case=name, target_seconds=None))
            yield short | {"original": job.case, "description": f"{FEWEST_YEARS} years"}
            peer = Job(job.case, YEAR, "pypsa", 0, limit=life.PEER_SPEEDUP * ours["seconds"])
            yield bench.run_field(peer) | {"original": job.case}


def lives(bench: Bench) -> Iterator[Row]:
    for case in map(life.life_case, bench.seeds or LIFE_SEEDS):
        gap, _ = STAGED if "project" in case.fields else FUTURES
        name = mixed.write_case(case, bench.scratch).stem
        job = Job(name, YEAR, "certified", gap, LIVES_SECONDS, LIVES_SECONDS, " ".join(case.additions))
        yield bench.run(job) | {"description": mixed.describe(case), "target_mb": LIFE_MB}


def units(bench: Bench) -> Iterator[Row]:
    def peak(name: str) -> float:
        return sum(load["p_mw"] for load in bench.field_cases[name]["loads"])

    for name, change in zip(sorted(list(bench.field_cases)[:CHOSEN], key=peak), UNIT_CHANGES, strict=False):
        job = bench.year_of(name)
        yield bench.run_field(job)
        changed = name + "".join(f"-{what}-{factor:g}" for what, factor in change.items())
        fields = generator.in_other_units(bench.field_cases[name], **change)
        (bench.scratch / f"{changed}.yaml").write_text(yaml.safe_dump(fields), encoding="utf-8")
        yield bench.run(replace(job, case=changed)) | {"original": name, "power": 1, "money": 1} | change


def replay(bench: Bench) -> Iterator[Row]:
    yield bench.run(Job("standing", YEAR, "microgrids"))
    for name, fields in bench.field_cases.items():
        (bench.scratch / f"{name}.yaml").write_text(yaml.safe_dump(fields), encoding="utf-8")
        yield bench.run(replace(bench.year_of(name), method="design", target_seconds=None))
        for method in REPLAYS:
            seconds = RESIZE_SECONDS if method.endswith("resize") else MPC_SECONDS
            yield bench.run(Job(name, YEAR, method, target_seconds=seconds, limit=PATIENCE * seconds))


def losses(bench: Bench) -> Iterator[Row]:
    jobs = [Job(case, days) for case in ("case1", "case2") for days in (3, 7, 14)]
    pairs = [(job, bench.scratch) for job in (*jobs, Job("case33bw", 7, gap=FIELD_GAP))]
    if "hamlets" in bench.field_cases:
        pairs.append((bench.year_of("hamlets"), bench.cases or CASES))
    for job, folder in pairs:
        yield bench.run(job, folder)
        yield bench.run(replace(job, method="losses", target_seconds=None, limit=LOSSES_SECONDS), folder)


ON_FIELD_CASES = {
    "field": field_years,
    "combined": combined_years,
    "short": short,
    "tight": tight,
    "peers": peers,
    "units": units,
    "replay": replay,
    "targets": targets,
}
GROUPS = {"paper": paper, "hard": hard, "feeders": feeders, "year": year, "solar": solar, "pypsa": pypsa}
GROUPS |= ON_FIELD_CASES | {"generated": generated, "mixed": mixed_years, "ablation": ablations, "losses": losses}
GROUPS |= {"life": projects, "lives": lives}
