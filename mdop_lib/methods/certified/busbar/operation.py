"""Run one design by the commitment DP, and write the result out unit by unit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdop_lib.case.battery import worst_discharge
from mdop_lib.case.dump_load import DUMP
from mdop_lib.case.schema import BatteryType
from mdop_lib.methods.certified.busbar.commitment import Counts, Graph
from mdop_lib.methods.certified.busbar.dispatch import cheapest_path
from mdop_lib.methods.certified.busbar.model import NO_BATTERY, Busbar, Traits, start_share
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.solvers.program import Clock


class Store(NamedTuple):
    """Batteries that each take a fixed share of the power, as one store with the worst of their efficiencies.

    All are taken to be equally full. If they do not start so, a schedule's first and last steps need dispatching again.
    """

    traits: Traits
    rating: float
    energy: float
    initial: float

    @classmethod
    def of(cls, batteries: list[tuple[BatteryType, float, float]]) -> "Store":
        """From each battery's type, MVA and MWh."""
        types, share = [t for t, _, _ in batteries], shares(batteries)
        if not share.any():
            return cls(NO_BATTERY, 0.0, 0.0, 0.0)
        used = [t for t, part in zip(types, share, strict=True) if part > 0]
        usable = sum((1 - t.min_soc) * mwh for t, _, mwh in batteries)
        start = float(share @ [start_share(t) for t in types])
        traits = Traits(
            min(min([t.charge_efficiency, *(piece.efficiency for piece in t.charge_curve)]) for t in used),
            min(map(worst_discharge, used)),
            min(map(worst_discharge, used)),
            -float(share @ [t.wear_cost_per_mwh for t in types]),
            1 - share.max(),
            start,
            -start,
        )
        rating = min(mva / part for (_, mva, _), part in zip(batteries, share, strict=True) if part > 0)
        return cls(traits, rating, usable, usable * start)


def shares(batteries: list[tuple[BatteryType, float, float]]) -> np.ndarray:
    """By usable energy, or by rating if there is none."""
    weights = np.array([(1 - t.min_soc) * mwh for t, _, mwh in batteries])
    weights = weights if weights.any() else np.array([mva for _, mva, _ in batteries])
    return weights / weights.sum() if weights.any() else weights


@dataclass(frozen=True, eq=False)
class Commitment:
    """The states through which the DP may take a design's sets."""

    combinations: list[Counts]
    graph: Graph
    period: int  # steps between chances to switch


def operate(
    busbar: Busbar,
    clock: Clock,
    store: Store,
    plants: np.ndarray,
    commitment: Commitment,
    levels: int,
    support: np.ndarray,
) -> tuple[float, np.ndarray]:
    """The running cost of a design on the busbar, and the path that has it.

    `support` is, by step, the least output that the feeder is known to need of the batteries.
    """
    totals = np.r_[store.rating, store.energy, plants]
    rules, steps = (
        busbar.rules(store.traits, totals, totals, exact=True),
        busbar.steps(store.traits, totals, totals, totals),
    )
    steps["penalty"], steps["support"] = busbar.full_penalty, support
    fleet = busbar.generators.fleet(commitment.combinations)
    return cheapest_path(rules, steps, fleet, commitment.graph, commitment.period, levels, store.initial, clock)


def _spread(total: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Share each step's total among the rows of `weights`, in proportion."""
    return weights * (total / np.maximum(weights.sum(axis=0), 1e-300))


def schedule_of(
    problem: Subproblem, busbar: Busbar, design: dict[str, np.ndarray], commitment: Commitment, path: np.ndarray
) -> Schedule:
    """It meets every rule of the busbar model. Ramps and network limits may be broken."""
    case, generators, schedule = problem.case, busbar.generators, problem.blank()
    schedule.design = design
    built = {
        kind: [u for u in case.of_kind(kind) if design["built"][u]] for kind in ("generator", "battery", "renewable")
    }
    running = np.array(commitment.combinations, int).reshape(len(commitment.combinations), -1)[path["combination"]].T
    batteries = [(case.units[u].type, design["size"][u], design["store"][u]) for u in built["battery"]]
    store, share = Store.of(batteries), shares(batteries)[:, None]

    available = np.zeros((len(built["renewable"]), case.steps))
    for row, u in zip(available, built["renewable"], strict=True):
        row[:] = design["size"][u] * case.profiles[case.units[u].type.column].to_numpy()
    wanted = np.maximum(busbar.load - path["power"] - generators.low @ running, 0)  # above the sets' lowest output
    shed = np.minimum(path["shed"], np.minimum(wanted, busbar.load))
    shed[shed < 1e-12 * busbar.peak] = 0
    sun = np.minimum(available.sum(axis=0), wanted - shed)
    schedule["shed_p"][:], schedule["p"][built["renewable"]] = _spread(shed, case.load_p), _spread(sun, available)

    output, wanted = generators.low[:, None] * running, wanted - shed - sun
    for _, g in generators.merit_order:
        piece = np.minimum(wanted, generators.fuel[g].length * running[g])
        output[g], wanted = output[g] + piece, wanted - piece
    q_low, q_range = generators.q_low[:, None] * running, (generators.q_high - generators.q_low)[:, None] * running
    q = q_low + _spread(np.clip(busbar.load_q - q_low.sum(axis=0), 0, q_range.sum(axis=0)), q_range)
    on = np.zeros_like(schedule["on"])
    for g, t in enumerate(generators.types):
        for k, u in enumerate(u for u in built["generator"] if case.units[u].type.name == t.name):
            on[u] = running[g] > k
            schedule["p"][u], schedule["q"][u] = (on[u] * x[g] / np.maximum(running[g], 1) for x in (output, q))
    schedule.commit(on)

    q_left = busbar.load_q - q.sum(axis=0)
    q_store = np.clip(q_left, -store.rating, store.rating)
    shed_q = np.where(q_left - q_store > 1e-12 * busbar.peak, q_left - q_store, 0)
    schedule["shed_q"][:] = _spread(shed_q, np.maximum(case.load_q, 0))
    for name, total in (("p", path["power"]), ("q", q_store), ("charge", path["energy"])):
        schedule[name][built["battery"]] = share * total
    for u, (t, _, mwh) in zip(built["battery"], batteries, strict=True):
        schedule["charge"][u] -= (initial := start_share(t) * (1 - t.min_soc) * mwh)
        design["initial_charge"][u] = initial * t.cyclic
    if busbar.dump_loads.any():
        surplus = np.clip(path["power"] + generators.low @ running - busbar.load, 0, busbar.dump_loads.sum())
        schedule[DUMP][:] = _spread(surplus, busbar.dump_loads[:, None])
    return schedule
