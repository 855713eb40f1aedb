"""A design's dispatch on one bus, written out unit by unit."""

import numpy as np

from mdop_lib.case import Case
from mdop_lib.certified.busbar import Busbar
from mdop_lib.certified.heuristics.operation import Dispatch, shares
from mdop_lib.certified.kinds import CONSTANT
from mdop_lib.certified.onebus.storage import start_share
from mdop_lib.model.devices.grid import write_exchange
from mdop_lib.model.devices.load_priority import write_priorities
from mdop_lib.model.schedule import NOISE, Schedule
from mdop_lib.model.subproblem import Subproblem

SHED_ROUNDING = 1e-7  # of the peak load; a design short by less is so by the tolerance of the master that sized it


def _spread(total: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Share each step's total among the rows of `weights`, in proportion."""
    return weights * (total / np.maximum(weights.sum(axis=0), 1e-300))


def _cheapest_first(case: Case, part: str, total: np.ndarray) -> np.ndarray:
    """Each step's shed, by bus. Line losses that are held as load come last."""
    most = case.sheddable(part, np.arange(case.steps))
    shed = np.zeros_like(most)
    for penalty in sorted({case.shed_penalty_of(load) for load in case.spec.loads}) if total.any() else ():
        rank = np.zeros_like(most)
        for load in (load for load in case.spec.loads if case.shed_penalty_of(load) == penalty):
            rank[case.buses.index(load.bus)] += np.maximum(case.demand_of(load, part), 0)
        rank = np.minimum(rank, most - shed)
        shed += _spread(np.minimum(total - shed.sum(axis=0), rank.sum(axis=0)), rank)
    return np.clip(shed + _spread(total - shed.sum(axis=0), most - shed), 0, most) * (total > 0)


def _rota(running: np.ndarray, number: int, up: int, down: int) -> np.ndarray:
    """Which of so many like generators run, given how many do: the first ones, as far as their minimum times allow."""
    changes, on, free_from = np.zeros((number, len(running)), int), [False] * number, [0] * number
    for t in np.flatnonzero(np.diff(running, prepend=0)).tolist():
        more = int(running[t]) - sum(on)
        order = range(number) if more > 0 else reversed(range(number))
        for k in [k for k in order if on[k] == (more < 0) and free_from[k] <= t][: abs(more)]:
            on[k] = more > 0
            changes[k, t], free_from[k] = (1, t + up) if on[k] else (-1, t + down)
    return changes.cumsum(axis=1)


def schedule_of(
    problem: Subproblem, busbar: Busbar, design: dict[str, np.ndarray], totals: np.ndarray, dispatch: Dispatch
) -> Schedule:
    """It keeps the rules of the one-bus model. Ramps, network limits, totals and rows left out may be broken."""
    case, plant, generators, schedule = problem.case, busbar.plant, busbar.generators, problem.blank()
    path, running = dispatch.path, dispatch.running
    built = {x: [u for u in case.of_kind(x) if design["built"][u]] for x in ("generator", "battery", "renewable")}
    schedule.design |= design
    if busbar.exchange and (theirs := busbar.exchange.schedule):
        schedule.design |= {name: theirs.design[name] for name in plant.subsystem.of_role("design")}
        for name in plant.subsystem.of_role("state", "plain"):
            schedule[name][:] = theirs[name]

    given = (schedule[supply.name][0] for supply in plant.subsystem_supplies if supply.part == "q")
    load_q = plant.load_q - sum(given)
    q_low, q_range = generators.q_low[:, None] * running, (generators.q_high - generators.q_low)[:, None] * running
    q = q_low + _spread(np.clip(load_q - q_low.sum(axis=0), 0, q_range.sum(axis=0)), q_range)
    q_grid = np.clip(load_q - q.sum(axis=0), -plant.most_q, plant.most_q)
    on, output = np.zeros_like(schedule["on"]), generators.outputs(running, path["output"])
    for g, t in enumerate(generators.types):
        units = [u for u in built["generator"] if case.units[u].type.name == t.name]
        on[units] = _rota(running[g], len(units), plant.up[g], plant.down[g])
        for u in units:
            schedule["p"][u], schedule["q"][u] = (on[u] * x[g] / np.maximum(running[g], 1) for x in (output, q))
    schedule.commit(on)

    batteries = [(case.units[u].type, design["size"][u], design["store"][u]) for u in built["battery"]]
    q_store = load_q - q.sum(axis=0) - q_grid - path["shed_q"]
    for name, total in (("p", path["power"]), ("q", q_store), ("charge", path["energy"])):
        schedule[name][built["battery"]] = shares(batteries)[:, None] * total
    for u, (t, _, mwh) in zip(built["battery"], batteries, strict=True):
        schedule["charge"][u] -= (
            initial := (start_share(t) if dispatch.start is None else dispatch.start) * (1 - t.min_soc) * mwh
        )
        design["initial_charge"][u] = initial * t.cyclic

    by_profile = _spread(path["renewable"], busbar.renewable(totals))
    for profile, total in zip(plant.profiles, by_profile, strict=True):
        units = [u for u in built["renewable"] if case.units[u].type.column == profile.column]
        schedule["p"][units] = _spread(total, design["size"][units, None])
    sources = {"offer": dispatch.offers, "profile": by_profile, CONSTANT[0]: np.ones(1)}
    for (name, place), parts in plant.flows.items():
        schedule[name][place] = sum(factor * sources[kind][k] for (kind, k), factor in parts.items())
    if plant.connected:
        write_exchange(case, schedule, schedule["grid_p"][0].copy(), q_grid)
    for part, shed in (("p", path["shed"]), ("q", path["shed_q"])):
        schedule[f"shed_{part}"][:] = _cheapest_first(
            case, part, shed * (shed > min(NOISE, SHED_ROUNDING * plant.peak))
        )
    write_priorities(case, schedule)
    schedule.add_up(case)
    return schedule
