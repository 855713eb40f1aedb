"""The replay group's jobs and its section: the controllers on the field cases, and one year beside `microgrids`."""

import timeit
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.jobs import CASES, YEAR
from benchmarks.tables import show, table, verdict

# Targets: a planner waits a minute for a design, and a few for one check of it.
RESIZE_SECONDS, MPC_SECONDS, PEER_SPEEDUP = 60, 300, 20
REPEATS = 20  # of each simulation, in turn; the quickest of each counts
SAME_FUEL = 1e-9  # the two simulators follow one rule, so only rounding may part them


def replay(case: Any, method: str, plan: Path) -> dict[str, Any]:
    """`method` is a controller, and then "+resize" or "+hold"."""
    import mdop_lib as mdop

    controller, _, design = method.partition("+")
    run = mdop.replay(case, mdop.load_plan(plan), controller, resize=design == "resize")
    shed = float(run.shed_p.sum()) * case.step_hours
    return {"cost": run.cost, "bound": run.attrs.get("lower_bound"), "status": run.status, "shed_mwh": shed}


def beside_microgrids(days: float = YEAR) -> dict[str, Any]:
    """Seconds for the simulation that a resize repeats, and for the package's, on a system that both can state."""
    import microgrids as peer
    import numpy as np

    import mdop_lib as mdop
    from mdop_lib.planning.controllers.simulation import WORTH_COMPILING, Simulator

    battery = {"name": "B", "max_mva": 4, "energy_mwh": 4, "charge_efficiency": 0.95, "discharge_efficiency": 1 / 1.05}
    fields = {
        "step_minutes": 60,
        "shed_penalty": 0,
        "profiles": [{"file": str(CASES / name)} for name in ("slow.csv", "renewables.csv")],
        "loads": [{"p_mw": 2, "profile": "mv_rural"}],
        "generator_types": [{"name": "D", "p_max_mw": 1.8, "linear_cost": 1}],
        "battery_types": [battery],
        "renewable_types": [{"name": "PV", "max_mw": 5, "profile": "sun"}],
        "sites": [{"existing": [{"type": name} for name in ("D", "B", "PV")]}],
    }
    case = mdop.make_case(fields, days=days)
    design = {"built": np.ones(3), "size": np.array([0, 4.0, 5]), "store": np.array([0, 4.0, 0])}
    design["initial_charge"] = np.zeros(3)
    simulator = Simulator(case, "load_following", 1.0, runs=WORTH_COMPILING)
    grid = peer.Microgrid(
        peer.Project(),
        case.load_p[0],
        peer.DispatchableGenerator(1.8, 0, 1, 1, 0, 0, 1e4),
        peer.Battery(4, 0, 0, 10, 1e3, loss_factor=0.05),
        {"PV": peer.Photovoltaic(5, case.profiles["sun"].to_numpy(), 0, 0, 20, derating_factor=1)},
    )
    both = (lambda: simulator.run(design, logged=False).running_cost, lambda: peer.sim_operation(grid).gen_fuel)
    ours, theirs = (simulate() for simulate in both)
    seconds = np.min([[timeit.timeit(simulate, number=1) for simulate in both] for _ in range(REPEATS)], axis=0)
    status = "agree" if abs(ours / theirs - 1) <= SAME_FUEL else "differ"
    return {"status": status, "own_seconds": float(seconds[0]), "peer_seconds": float(seconds[1])}


def section(rows: pd.DataFrame, runs: pd.DataFrame) -> list[str]:
    lines, found = [], []
    for run in rows[rows.target_seconds.notna()].itertuples():
        controller, _, design = run.method.partition("+")
        lines.append(
            {"case": run.case, "controller": controller, "design": "resized" if design == "resize" else "the plan's"}
            | {"cost, $": show(run.cost, ",.1f"), "over the bound": show(run.proven_gap, ".2%")}
            | {"shed, MWh": show(run.shed_mwh, ".3g"), "status": run.status, "seconds": f"{run.seconds:.1f}"}
            | {
                "target": f"{run.target_seconds:g} s",
                "met": verdict(run.cost >= 0 and run.seconds <= run.target_seconds),
            }
        )
    for run in rows[rows.method == "microgrids"].itertuples():
        ratio = run.peer_seconds / run.own_seconds
        found.append(
            f"A year of hours under load following takes {show(1e3 * run.own_seconds, '.2f')} ms here, and "
            f"{show(1e3 * run.peer_seconds, '.1f')} ms in the `microgrids` package: {show(ratio, '.0f')}× as long. "
            f"The target is {PEER_SPEEDUP}×, with the same fuel burnt. "
            f"Met: {verdict(ratio >= PEER_SPEEDUP and run.status not in ('differ', 'failed'))}."
        )
    return [*found, table(lines)]
