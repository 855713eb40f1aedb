"""Run one design by the commitment DP."""

from typing import NamedTuple

import numpy as np

from mdop_lib.case.battery import worst_discharge
from mdop_lib.case.schema import BatteryType
from mdop_lib.certified.busbar import Busbar
from mdop_lib.certified.demand_charge import capped, caps_and_surcharges
from mdop_lib.certified.onebus.dispatch import cheapest_path
from mdop_lib.certified.onebus.graphs import Counts, handover_graph, safe_graph
from mdop_lib.certified.onebus.storage import CYCLIC_WRAP_STEPS, NO_BATTERY, StoreKind, start_share
from mdop_lib.certified.plant import IMPORT, Rates
from mdop_lib.solvers.program import Clock

Batteries = list[tuple[BatteryType, float, float]]  # each one's type, MVA and MWh


class SharedStore(NamedTuple):
    """Batteries that each take a fixed share of the power, as one store with the worst of their efficiencies.

    All are taken to be equally full. If they do not start so, a schedule's first and last steps need dispatching again.
    """

    kind: StoreKind
    rating: float
    energy: float
    initial: float
    cyclic: bool = False  # so that any other initial energy would do

    @classmethod
    def of(cls, batteries: Batteries) -> "SharedStore":
        types, share = [t for t, _, _ in batteries], shares(batteries)
        if not share.any():
            return cls(NO_BATTERY, 0.0, 0.0, 0.0)
        used = [t for t, part in zip(types, share, strict=True) if part > 0]
        usable = sum((1 - t.min_soc) * mwh for t, _, mwh in batteries)
        start = float(share @ [start_share(t) for t in types])
        kind = StoreKind(
            min(min([t.charge_efficiency, *(piece.efficiency for piece in t.charge_curve)]) for t in used),
            min(map(worst_discharge, used)),
            min(map(worst_discharge, used)),
            -float(share @ [t.wear_cost_per_mwh for t in types]),
            1 - share.max(),
            start,
            -start,
        )
        rating = min(mva / part for (_, mva, _), part in zip(batteries, share, strict=True) if part > 0)
        return cls(kind, rating, usable, usable * start, all(t.cyclic for t in types))

    @classmethod
    def pooled(cls, batteries: Batteries) -> "SharedStore":
        """With all their rating and their mean efficiencies, which may be more than they can do together."""
        store, types, share = cls.of(batteries), [t for t, _, _ in batteries], shares(batteries)
        mean = {
            name: float(share @ [getattr(t, name) for t in types])
            for name in ("charge_efficiency", "discharge_efficiency")
        }
        return store._replace(kind=store.kind._replace(**mean), rating=sum(mva for _, mva, _ in batteries))

    def holding(self, share: float) -> "SharedStore":
        """With this share of its capacity."""
        return self._replace(energy=share * self.energy, initial=share * self.initial)


def shares(batteries: Batteries) -> np.ndarray:
    """By usable energy, or by rating if there is none."""
    weights = np.array([(1 - t.min_soc) * mwh for t, _, mwh in batteries])
    weights = weights if weights.any() else np.array([mva for _, mva, _ in batteries])
    return weights / weights.sum() if weights.any() else weights


class Commitment(NamedTuple):
    """The states through which the DP may take a design's generators."""

    combinations: tuple[Counts, ...]
    period: int | None  # steps between chances to switch; with none, minimum times are off
    handover: bool = False  # one generator may take over from another that must rest


class FeederNeeds(NamedTuple):
    """What a feeder asks of a design, in MW by step."""

    least_output: np.ndarray  # of the batteries; if negative, the feeder limits how fast they charge
    stranded: np.ndarray  # load that batteries and plants cannot reach, and that is shed unless a generator runs


class Dispatch(NamedTuple):
    """A design's running `cost`, which includes the multipliers' price on its `excess` over each total."""

    cost: float
    excess: np.ndarray
    path: np.ndarray
    running: np.ndarray  # by type and step, how many generators
    offers: np.ndarray  # by step, what is taken of each of the plant's offers
    caps: np.ndarray | None  # on each month's imports
    start: float | None  # the share of its usable energy that a cyclic store starts with, if that was chosen


def operate(
    busbar: Busbar,
    clock: Clock,
    store: SharedStore,
    plants: np.ndarray,
    commitment: Commitment,
    levels: int,
    needs: FeederNeeds | None,
) -> Dispatch:
    plant, generators, totals = busbar.plant, busbar.generators, np.r_[store.rating, store.energy, plants]
    rules, steps = busbar.rules(store.kind, totals, totals), busbar.steps(store.kind, totals, totals, totals, True)
    if needs:
        steps["least_output"], steps["stranded"] = needs
    listed, period, handover = commitment
    combinations, switching, caps = generators.combinations(listed), generators.switching, None
    if period and handover:
        graph = handover_graph(switching, listed[-1], period)
    else:
        graph = safe_graph(switching, listed, period or switching.longest)
    if plant.demand_charge.any():
        caps, _ = caps_and_surcharges(busbar, rules, steps, combinations, (store.energy, store.initial), planning=True)
        busbar.write_offers(steps, capped(busbar, caps, planning=True))
    modes, phase = generators.modes(listed), np.arange(len(steps)) % (period or 1)
    steps["ramping"] &= (phase == 0) | (phase == phase.max())

    def run(steps: np.ndarray, initial: float) -> tuple[float, np.ndarray]:
        # After an outage on the last evening, a battery that is just large enough has no margin for caution.
        for cautious in (False, True) if plant.connected else (True,):
            found = cheapest_path(rules, steps, modes, graph, period or 1, levels, initial, clock, cautious)
            if found[0] < np.inf:
                break
        return found

    cost, start = np.inf, None
    if store.cyclic and store.energy > 0 and len(steps) > 2 * CYCLIC_WRAP_STEPS:
        # The level at which the horizon's end runs into its start, less the one that a cautious path adds to it.
        _, seam = run(np.r_[steps[-CYCLIC_WRAP_STEPS:], steps[:CYCLIC_WRAP_STEPS]], store.initial)
        start = max(seam["energy"][CYCLIC_WRAP_STEPS - 1] / store.energy - 1 / (levels - 1), 0.0)
        cost, path = run(steps, start * store.energy)
    if cost == np.inf:
        (cost, path), start = run(steps, store.initial), None
    running = np.array([x.running for x in switching.modes(listed)], int).reshape(len(modes), -1)[path["combination"]].T
    offers, cheap = np.split(path["offers"].T, [len(plant.offers), len(plant.offers) + len(busbar.ranks[0])])[:2]
    path["shed"] += cheap.sum(axis=0)
    if caps is not None:  # each import above the cap has paid the whole charge, which is due only on the highest
        above = path["offers"][:, steps["offers"][0] - 1]
        offers[IMPORT] += above
        peaks = np.maximum.reduceat(offers[IMPORT], np.flatnonzero(np.diff(plant.month, prepend=-1)))
        cost += plant.demand_charge @ peaks - plant.demand_charge[plant.month] @ above
    excess = np.zeros(len(plant.totals))
    if plant.totals:
        starts, output = np.diff(running, prepend=0).clip(0), generators.outputs(running, path["output"])
        done = Rates(
            running, starts, output, path["renewable"], path["shed"], path["shed_q"], offers, np.ones(len(path))
        )
        excess[:] = [total.times(done) for total in plant.totals.values()]
        cost += busbar.rates.times(done) - busbar.plan_rates.times(done)
    return Dispatch(cost + busbar.constant(planning=True), excess, path, running, offers, caps, start)
