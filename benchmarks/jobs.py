"""The benchmark's cases and targets, and one job of it, which `run` starts as a process of its own."""

import hashlib
import json
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

CASES = Path(__file__).resolve().parents[1] / "data/cases"
GAP, SPEEDUP = 0.0025, 50
YEAR = 365  # days; SimBench's 2016 has one more
FIELD_SPEEDUP = 20  # the target over the whole model on a field case, and so where that peer is stopped
EARLY_SECONDS = 15  # how long a planner waits for a first answer
SOUND_GAP, SOUND_SECONDS = 0.1, 20  # a plan and a bound this near are worth acting on; and the target for showing them
DIRECT_TOLERANCE = 1e-7  # of the direct solve: the loosest at which the library takes a point from Clarabel
PEERS = ("highs", "scip", "gurobi")
# Each runs the plan that a "design" job has left beside the case, under a controller.
REPLAYS = ("load_following+resize", "cycle_charging+resize", "mpc+resize", "mpc+hold")


@dataclass(frozen=True)
class Job:
    case: str
    days: float
    method: str = "certified"  # or another that `main` knows: a method, a peer, "design", "losses" or one of REPLAYS
    gap: float = GAP
    target_seconds: float | None = None
    limit: float | None = None
    additions: str = ""  # names from additions.py, with spaces between them

    def argument(self) -> str:
        return json.dumps(asdict(self))


def write_cases(folder: Path, feeders: list[str]) -> None:
    """The cases that are not bundled: case1 with more sites, a year that PyPSA can state too, and the feeders."""
    import yaml

    from benchmarks.feeder_cases import write_feeder_case

    sites = yaml.safe_load((CASES / "case1.yaml").read_text()) | {"name": "sites"}
    sites["profiles"] = {"file": str(CASES / "slow.csv")}
    diesels = {"generators": ["D1", "D2", "D3"], "max_generators": 1}
    sites["sites"] = [{"bus": bus} | diesels for bus in ("650", "675", "680", "632", "633", "645", "684", "692")]
    sites["sites"] += [{"bus": bus, "batteries": ["B1"]} for bus in ("632", "671", "634", "652", "611")]
    battery = {"name": "Battery", "cost_per_mva": 2e5, "cost_per_mwh": 3e5, "max_mva": 5, "energy_mwh": 20}
    linear = {
        "step_minutes": 60,
        "shed_penalty": 1e4,
        "profiles": [{"file": str(CASES / name)} for name in ("slow.csv", "renewables.csv")],
        "economics": {"discount_rate": 0.08, "project_years": 20, "fuel_price_per_litre": 1.2},
        "loads": [{"p_mw": 2, "profile": "mv_rural"}],
        "generator_types": [{"name": "Diesel", "p_max_mw": 1.8, "litres_per_mwh": 280}],
        "battery_types": [battery | {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}],
        "renewable_types": [{"name": "PV", "cost_per_mw": 9e5, "max_mw": 20, "profile": "sun"}],
        "sites": [{"existing": [{"type": "Diesel"}], "batteries": ["Battery"], "renewables": ["PV"]}],
    }
    for name, fields in (("sites", sites), ("linear", linear)):
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(fields))
    for source in feeders:
        write_feeder_case(source, folder)


def peak_mb(process: int | str = "self") -> float | None:
    """A process's own peak memory, where Linux tells it. `getrusage` would count its parent's at the fork too."""
    try:
        lines = Path(f"/proc/{process}/status").read_text().splitlines()
    except OSError:
        return None
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM:")), None)


def fingerprint(case: Any) -> str:
    """The same for the same fields, profiles and horizon, whatever the files are called."""
    fields = case.spec.model_dump(mode="json", exclude_defaults=True, exclude={"name", "profiles"})
    values = case.profiles.sort_index(axis=1).to_numpy("float64").round(6) + 0.0  # past any file's digits
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode() + values.tobytes()).hexdigest()[:16]


def built(plan: Any) -> dict[str, list[list[float]]]:
    """The sizes of the units built, by `TYPE@BUS`, so that it does not matter which of two like candidates is taken."""
    sizes = {"generator": (), "battery": ("battery_mva", "battery_mwh"), "renewable": ("renewable_mw",)}
    design: dict[str, list[list[float]]] = {}
    plan = plan.isel(scenario=0, year=0, missing_dims="ignore")
    for kind, names in sizes.items():
        for k, label in enumerate(plan[kind].values.tolist() if kind in plan.coords else ()):
            size = [float(plan[name][k]) for name in names]
            if plan[f"{kind}_built"][k] > 0.5 and (any(size) or not names):
                design.setdefault(label.split("#")[0], []).append(size)
    return {label: sorted(units) for label, units in design.items()}


def _say(**fields: Any) -> None:
    print(json.dumps({"at": time.time(), "peak_mb": peak_mb()} | fields), flush=True)


def _whole_model(case: Any, job: Job) -> None:
    """A peer is credited with its own claims as it makes them, before any check."""
    from mdop_lib.model.subproblem import Subproblem
    from mdop_lib.runtime.context import running
    from mdop_lib.runtime.full_horizon import solve_whole
    from mdop_lib.solvers.gurobi import LicenceError

    claims = set()

    def listen(cost: float, bound: float) -> None:
        if (claim := (float(f"{cost:.6g}"), float(f"{bound:.6g}"))) not in claims:
            claims.add(claim)
            _say(cost=cost if cost < 1e19 else None, bound=max(0.0, bound))

    with running(job.method, job.gap, job.limit, None, False) as run:
        try:
            bound = solve_whole(run, Subproblem.full_horizon(case), run.solver, listen)
        except LicenceError:
            return _say(status="no licence")
        if run.result.schedule:
            listen(run.result.cost, bound)


def _direct(case: Any) -> None:
    """A case with no generator is one convex program once its units are built. Clarabel is given it whole."""
    from mdop_lib.model.compile.window import Window
    from mdop_lib.model.network import ActiveLimits
    from mdop_lib.model.subproblem import Subproblem
    from mdop_lib.solvers.clarabel import solve_convex
    from mdop_lib.solvers.program import Clock

    problem, unit = Subproblem.full_horizon(case), float(case.peaks[0].sum())
    bounds = problem.bounds.exactly({"built": problem.bounds.high["built"]})
    template = problem.template(bounds, ActiveLimits.everything(case.tree), "paper")
    window = Window(problem, template, bounds, (0, problem.steps), problem.penalty)
    solution = solve_convex(window.program.in_units_of(unit), Clock(), DIRECT_TOLERANCE)
    if solution.x is None:
        return _say(status="no plan")
    _say(cost=problem.cost(window.read(solution.x * unit)), bound=solution.bound, status="optimal")


def _solve(case: Any, job: Job, keep: Path | None = None) -> None:
    """For "typical", the design from typical days is run on the whole horizon, and each solve has the time limit."""
    import mdop_lib as mdop

    def listen(now: Any) -> None:
        _say(cost=now.cost if now.cost < 1e19 else None, bound=now.lower_bound)

    method, design, limits = "certified" if keep else job.method, None, {"gap": job.gap, "time_limit": job.limit}
    method = "certified" if method == "losses" else method
    try:
        if method == "typical":
            from benchmarks.typical_days import typical_case

            method, design = "certified", mdop.solve(typical_case(case), progress=False, **limits)
        plan = mdop.solve(case, method, design=design, progress=listen, **limits)
    except mdop.NoPlanError as error:
        print(error, file=sys.stderr)
        return _say(status="no plan")
    if keep:
        mdop.save_plan(plan, keep)
    ac = mdop.ac_check(case, plan) if job.method == "losses" else None
    _say(
        own_seconds=plan.seconds,
        loss_share=ac and ac.summary["loss_share"],
        ac_problems=ac and len(ac.problems),
        cost=plan.cost,
        bound=plan.attrs.get("lower_bound"),
        status=plan.status,
        path=plan.attrs.get("path"),
        shed_mwh=float(plan.shed_p.sum()) * case.step_hours,
        shed_cost=float(plan.shed_p.sum() + abs(plan.shed_q).sum()) * case.spec.shed_penalty * case.periods_per_step,
        design=json.dumps(built(plan)),
        design_gap=None if design is None else design.attrs.get("gap"),
        fingerprint=fingerprint(case),
    )


def main(job: Job, folder: Path) -> None:
    import mdop_lib as mdop

    if job.method == "microgrids":
        from benchmarks.replay import beside_microgrids

        return _say(**beside_microgrids(job.days))
    path, plan = folder / f"{job.case}.yaml", folder / f"{job.case}.nc"
    overrides = {"network.losses": True} if job.method == "losses" else None
    case = mdop.load_case(path if path.exists() else job.case, job.days, overrides=overrides)
    if job.additions:
        from benchmarks.additions import ADDITIONS

        case = mdop.extend(case, *(ADDITIONS[name] for name in job.additions.split()))
    if job.method in PEERS:
        _whole_model(case, job)
    elif job.method == "direct":
        _direct(case)
    elif job.method == "pypsa":
        from benchmarks.pypsa_peer import pypsa_optimum, pypsa_project

        cost = pypsa_project(case) if case.has_life else pypsa_optimum(case)[0]
        _say(cost=cost, bound=cost, status="optimal")
    elif job.method in REPLAYS:
        from benchmarks.replay import replay

        _say(**replay(case, job.method, plan))
    else:
        _solve(case, job, plan if job.method == "design" else None)


if __name__ == "__main__":
    main(Job(**json.loads(sys.argv[1])), Path(sys.argv[2]))
