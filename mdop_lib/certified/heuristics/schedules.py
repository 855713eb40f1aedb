"""A design's path on the busbar, written out unit by unit."""

import numpy as np

from mdop_lib.case.dump_load import DUMP
from mdop_lib.certified import thresholds
from mdop_lib.certified.heuristics.operation import Commitment, Run, Store, shares
from mdop_lib.certified.onebus.connection import Offer, Trade
from mdop_lib.certified.onebus.model import Busbar, start_share
from mdop_lib.model.devices.grid import write_exchange
from mdop_lib.model.devices.load_priority import write_priorities
from mdop_lib.model.schedule import NOISE, Schedule
from mdop_lib.model.subproblem import Subproblem


def _spread(total: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Share each step's total among the rows of `weights`, in proportion."""
    return weights * (total / np.maximum(weights.sum(axis=0), 1e-300))


def _cheapest_first(shed: np.ndarray, load: np.ndarray, cheap: np.ndarray) -> np.ndarray:
    """Each step's shed, by bus."""
    cheap = np.minimum(cheap, load).clip(0)
    first = np.minimum(shed, cheap.sum(axis=0))
    return _spread(first, cheap) + _spread(shed - first, load - cheap)


def _left_to_others(busbar: Busbar, store: Store, path: np.ndarray, running: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The least that must come from elsewhere for the reserves to be kept, while the batteries give `q` Mvar."""
    security, high, served = busbar.security, busbar.generators.high, busbar.load - path["shed"]
    backed = store.traits.reserve_efficiency * path["energy"] / busbar.reserve_hours
    ready = np.minimum(np.sqrt(np.maximum(store.rating**2 - q**2, 0)), path["power"] + backed)
    short = security.reserve_mw + security.reserve_load_share * served - ready
    if security.n_minus_1:
        largest = ((running > 0) * high[:, None]).max(axis=0, initial=0)
        short = np.max([short, largest - ready, -store.traits.survivors * ready], axis=0)
    return served - high @ running + short if security.active else np.full(len(served), -np.inf)


def _beside_the_sets(
    busbar: Busbar,
    trade: Trade,
    running: np.ndarray,
    wanted: np.ndarray,
    sun: np.ndarray,
    cheap: np.ndarray,
    least: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `sun` used, the `cheap` load shed and the net import: with the sets above their lowest output, `wanted`.

    All go by merit order, except that these three give at `least` so much.
    """
    generators, free = busbar.generators, np.zeros(len(sun))
    most_out, others = trade.most_out, [(free, sun), (free + busbar.priorities.lowest, cheap), *trade.offers]
    fuel = [(free + price, generators.fuel[g].length * running[g]) for price, g in generators.merit_order]
    cheapest = _by_merit(others + fuel, wanted + most_out)[: len(others)].sum(axis=0)
    total = np.maximum(np.minimum(least, wanted + busbar.dump_loads.sum()) + most_out, cheapest)
    used, shed, *traded = _by_merit(others, total)
    return used, shed, np.sum(traded, axis=0) - most_out


def _by_merit(offers: list[Offer], total: np.ndarray) -> np.ndarray:
    """What is taken of each price and length, by step, when the cheapest make up `total`."""
    prices, lengths = np.array(offers).swapaxes(0, 1)
    order, taken = np.argsort(prices, axis=0, kind="stable"), np.empty_like(lengths)
    lengths = np.take_along_axis(lengths, order, axis=0)
    np.put_along_axis(taken, order, np.clip(total - np.cumsum(lengths, axis=0) + lengths, 0, lengths), axis=0)
    return taken


def _rota(running: np.ndarray, sets: int, up: int, down: int) -> np.ndarray:
    """Which of these like sets run, given how many do: the first ones, as far as their minimum times allow."""
    changes, on, free_from = np.zeros((sets, len(running)), int), [False] * sets, [0] * sets
    for t in np.flatnonzero(np.diff(running, prepend=0)).tolist():
        more = int(running[t]) - sum(on)
        order = range(sets) if more > 0 else reversed(range(sets))
        for k in [k for k in order if on[k] == (more < 0) and free_from[k] <= t][: abs(more)]:
            on[k] = more > 0
            changes[k, t], free_from[k] = (1, t + up) if on[k] else (-1, t + down)
    return changes.cumsum(axis=1)


def schedule_of(
    problem: Subproblem, busbar: Busbar, design: dict[str, np.ndarray], commitment: Commitment, run: Run
) -> Schedule:
    """It meets every rule of the busbar model. Ramps and network limits may be broken."""
    case, generators, schedule = problem.case, busbar.generators, problem.blank()
    schedule.design, grid, path = design, busbar.grid, run.path
    built = {
        kind: [u for u in case.of_kind(kind) if design["built"][u]] for kind in ("generator", "battery", "renewable")
    }
    combinations = np.array(commitment.combinations, int).reshape(len(commitment.combinations), -1)
    running = combinations[path["combination"] // generators.ways].T
    batteries = [(case.units[u].type, design["size"][u], design["store"][u]) for u in built["battery"]]
    store, share = Store.of(batteries), shares(batteries)[:, None]

    available = np.zeros((len(built["renewable"]), case.steps))
    for row, u in zip(available, built["renewable"], strict=True):
        row[:] = design["size"][u] * case.profiles[case.units[u].type.column].to_numpy()
    q_low, q_range = generators.q_low[:, None] * running, (generators.q_high - generators.q_low)[:, None] * running
    q = q_low + _spread(np.clip(busbar.load_q - q_low.sum(axis=0), 0, q_range.sum(axis=0)), q_range)
    q_grid = np.clip(busbar.load_q - q.sum(axis=0), -grid.most_q, grid.most_q)
    q_left = busbar.load_q - q.sum(axis=0) - q_grid
    q_store = np.clip(q_left, -store.rating, store.rating)

    trade = grid.trade(run.caps, selling=path["combination"] % generators.ways > 0)
    wanted = busbar.load - path["power"] - generators.low @ running  # above the sets' lowest output
    shed = np.minimum(path["shed"], np.clip(wanted + trade.most_out, 0, busbar.load))
    rounding = min(NOISE, thresholds.SHED_ROUNDING * busbar.peak)
    shed[shed < rounding] = 0
    sun, net_import = np.clip(wanted - shed, 0, available.sum(axis=0)), np.zeros(case.steps)
    by_merit = case.spec.grid or busbar.shed_by_choice.any()
    if by_merit:
        least = _left_to_others(busbar, store, path, running, q_store)
        supplies = available.sum(axis=0), np.minimum(busbar.shed_by_choice, busbar.load - shed)
        sun, chosen, net_import = _beside_the_sets(busbar, trade, running, wanted - shed, *supplies, least)
        shed += np.where(chosen > rounding, chosen, 0)
        write_exchange(case, schedule, net_import, q_grid)
    schedule["shed_p"][:] = _cheapest_first(shed, case.load_p, busbar.priorities.cheap_p)
    schedule["p"][built["renewable"]] = _spread(sun, available)

    output, wanted = generators.low[:, None] * running, np.maximum(wanted - shed - sun - net_import, 0)
    for _, g in generators.merit_order:
        piece = np.minimum(wanted, generators.fuel[g].length * running[g])
        output[g], wanted = output[g] + piece, wanted - piece
    on = np.zeros_like(schedule["on"])
    for g, t in enumerate(generators.types):
        units = [u for u in built["generator"] if case.units[u].type.name == t.name]
        on[units] = _rota(running[g], len(units), generators.up[g], generators.down[g])
        for u in units:
            schedule["p"][u], schedule["q"][u] = (on[u] * x[g] / np.maximum(running[g], 1) for x in (output, q))
    schedule.commit(on)

    shed_q = np.where(q_left - q_store > rounding, q_left - q_store, 0)
    schedule["shed_q"][:] = _cheapest_first(shed_q, np.maximum(case.load_q, 0), busbar.priorities.cheap_q)
    for name, total in (("p", path["power"]), ("q", q_store), ("charge", path["energy"])):
        schedule[name][built["battery"]] = share * total
    for u, (t, _, mwh) in zip(built["battery"], batteries, strict=True):
        schedule["charge"][u] -= (initial := start_share(t) * (1 - t.min_soc) * mwh)
        design["initial_charge"][u] = initial * t.cyclic
    if busbar.dump_loads.any():
        surplus = path["power"] + generators.low @ running - busbar.load
        surplus = np.clip(surplus + (shed + sun + net_import if by_merit else 0), 0, busbar.dump_loads.sum())
        schedule[DUMP][:] = _spread(surplus, busbar.dump_loads[:, None])
    write_priorities(case, schedule)
    return schedule
