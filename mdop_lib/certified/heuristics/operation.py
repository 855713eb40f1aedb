"""Run one design by the commitment DP."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdop_lib.case.battery import worst_discharge
from mdop_lib.case.schema import BatteryType
from mdop_lib.certified.onebus.commitment import Counts, Graph
from mdop_lib.certified.onebus.demand_charge import capped, caps_and_surcharges
from mdop_lib.certified.onebus.dispatch import cheapest_path
from mdop_lib.certified.onebus.model import NO_BATTERY, Busbar, Traits, start_share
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

    @classmethod
    def pooled(cls, batteries: list[tuple[BatteryType, float, float]]) -> "Store":
        """With all their rating and their mean efficiencies, which may be more than they can do together."""
        store, types, share = cls.of(batteries), [t for t, _, _ in batteries], shares(batteries)
        mean = {
            name: float(share @ [getattr(t, name) for t in types])
            for name in ("charge_efficiency", "discharge_efficiency")
        }
        return store._replace(traits=store.traits._replace(**mean), rating=sum(mva for _, mva, _ in batteries))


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


class Support(NamedTuple):
    """What a feeder asks of a design, in MW by step."""

    least_output: np.ndarray  # of the batteries; if negative, the feeder limits how fast they charge
    stranded: np.ndarray  # load that batteries and plants cannot reach, and that is shed unless a set runs


class Run(NamedTuple):
    cost: float
    path: np.ndarray
    caps: np.ndarray  # on each month's imports


def operate(
    busbar: Busbar,
    clock: Clock,
    store: Store,
    plants: np.ndarray,
    commitment: Commitment,
    levels: int,
    support: Support | None,
) -> Run:
    """The running cost of a design on the busbar, and the path that has it."""
    totals = np.r_[store.rating, store.energy, plants]
    rules, steps = (
        busbar.rules(store.traits, totals, totals, exact=True),
        busbar.steps(store.traits, totals, totals, totals, exact=True),
    )
    steps["support"], steps["stranded"] = support or (-np.inf, 0)
    fleet = busbar.generators.fleet(commitment.combinations)
    grid, caps, charged = busbar.grid, np.full(len(busbar.grid.charge), np.inf), 0.0
    if grid.charge.any():
        caps, _ = caps_and_surcharges(grid, rules, steps, fleet, store.energy, store.initial)
        steps, charged = capped(grid, steps, caps), grid.charge @ caps
    # After an outage on the last evening, a battery that is just large enough has no margin for caution.
    for cautious in (False, True) if rules.connected else (True,):
        cost, path = cheapest_path(
            rules, steps, fleet, commitment.graph, commitment.period, levels, store.initial, clock, cautious
        )
        if cost < np.inf:
            break
    return Run(cost + charged, path, caps)
