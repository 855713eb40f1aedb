"""A run as a plan: the busbar's totals are shared out among units and buses, and the feeder's flows follow."""

import numpy as np
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.case.battery import drawn_by_piece
from mdop_lib.case.dump_load import DUMP
from mdop_lib.case.limits import limits_of
from mdop_lib.model.devices.grid import write_exchange
from mdop_lib.model.schedule import Schedule
from mdop_lib.planning.controllers import state
from mdop_lib.planning.controllers.optional import record_what_follows, sheddable_by_rank
from mdop_lib.planning.controllers.simulation import Design, Run, Simulator
from mdop_lib.plans.dataset import to_dataset, variable, with_line_losses


class Replayed(Schedule):
    """What a controller did. Its batteries are on their curves already, and no cycle is closed for it."""

    def settle(self, case: Case) -> np.ndarray:
        return self["dumped"]

    def demand(self, case: Case, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p, q = super().demand(case, steps)
        return p + self["surplus_p"], q + self["surplus_q"]


def shared(total: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By row and step, `total` in proportion to `weights`, which are by row and step, or by row in one column."""
    whole = weights.sum(axis=0)
    return total * weights / np.where(whole > 0, whole, 1)


def schedule_of(simulator: Simulator, design: Design, run: Run) -> Replayed:
    case, totals, sets, stores = simulator.case, run.log.bus.T, run.log.sets.T, run.log.stores.T
    g, b, r = run.generators, run.batteries, list(simulator.yields)
    done = Replayed.empty(case, case.steps)
    done.design |= design
    for name, like in (("dumped", "p"), ("surplus_p", "shed_p"), ("surplus_q", "shed_q")):
        done.series[name] = np.zeros_like(done.series[like])

    done["on"][g], done["p"][g] = sets[state.ON], sets[state.POWER]
    q_limits = np.array([(case.units[u].type.q_min_mvar, case.units[u].type.q_max_mvar) for u in g]).reshape(-1, 2)
    low, high = q_limits.T[..., None] * sets[state.ON]
    if case.spec.grid:
        grid_q = simulator.loads[:, state.GRID_Q]
        low, high = np.vstack([low, -grid_q]), np.vstack([high, grid_q])
    idle = np.clip(0, low, high)
    rest = totals[state.SETS_Q] - idle.sum(axis=0)
    q = idle + shared(rest, np.where(rest > 0, high - idle, idle - low))
    done["q"][g] = q[: len(g)]
    if case.spec.grid:
        write_exchange(case, done, totals[state.GRID], q[-1])

    lowest = np.array([case.units[u].type.min_soc * design["store"][u] for u in b])
    done["p"][b], done["dumped"][b] = stores[state.POWER], _lost(case, design, run)
    done["charge"][b] = stores[state.ENERGY] + (lowest - case.initial_energy(design)[b])[:, None]
    done["q"][b] = shared(totals[state.STORES_Q], design["size"][b, None])
    if r:
        available = np.array([design["size"][u] * simulator.yields[u] for u in r])
        done["p"][r] = shared(totals[state.RENEWABLE], available)
    if DUMP in done.series:
        done[DUMP][:] = shared(totals[state.DUMP], case.additions.variables[DUMP].high[:, None])

    for part, load, shed, surplus in (
        ("p", case.load_p, state.SHED, state.SURPLUS),
        ("q", case.load_q, state.SHED_Q, state.SURPLUS_Q),
    ):
        left = totals[shed]
        for sheddable in sheddable_by_rank(case, part):
            here = np.minimum(left, sheddable.sum(axis=0))
            done[f"shed_{part}"][:] += shared(here, sheddable)
            left = left - here
        sources = np.maximum(-load, 0)
        np.add.at(sources, np.array([case.units[u].bus for u in g], int), np.abs(done[part][g]))
        done[f"surplus_{part}"][:] = shared(totals[surplus], sources)
    record_what_follows(case, done)
    return done


def _lost(case: Case, design: Design, run: Run) -> np.ndarray:
    """By battery and step, the MW that a full one would have stored of what it took in."""
    lost = np.zeros((len(run.batteries), case.steps))
    for b, u in enumerate(run.batteries):
        p, burnt = run.log.stores[:, b, state.POWER], run.log.stores[:, b, state.BURNT]
        kept, taken = (drawn_by_piece(case.units[u].type, x, design["size"][u]).max(axis=0) for x in (p + burnt, p))
        lost[b] = kept - taken
    return lost


def plan_of(simulator: Simulator, design: Design) -> xr.Dataset:
    case, done = simulator.case, schedule_of(simulator, design, simulator.run(design))
    plan = to_dataset(case, done) if simulator.current is None else with_line_losses(case, done, simulator.current)
    plan["battery_initial_energy"] = variable("battery", case.initial_energy(design)[case.of_kind("battery")], "MWh")
    plan["surplus_p"] = variable("bus time", done["surplus_p"], "MW")
    plan["surplus_q"] = variable("bus time", done["surplus_q"], "Mvar")
    for limit in limits_of(case):
        shed = float(done["shed_p"].sum() * case.step_hours)
        plan.attrs[limit.key] = limit.reached(case, float(done[limit.total][0, -1]), shed)
    return plan
