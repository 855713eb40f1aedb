"""What a feeder asks of a design's batteries and generators in each step, so that the commitment DP can plan for it.

These are guesses from the linear power flow, for plans alone. Batteries share their power as the DP has them do, plants
give all that they can, and the generators supply the rest by their ratings.
"""

from collections.abc import Sequence

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.tree import Tree
from mdop_lib.certified.heuristics.operation import FeederNeeds, shares

LEAST_RELIEF = 0.4  # of what shedding does for a limit; batteries that do less are not asked to keep it


def feeder_needs(case: Case, design: dict[str, np.ndarray]) -> FeederNeeds | None:
    """None without a feeder, a battery, and a generator or a grid. The grid counts as one more generator."""
    generators, batteries, plants = (
        [u for u in case.of_kind(kind) if design["built"][u]] for kind in ("generator", "battery", "renewable")
    )
    share = shares([(case.units[u].type, design["size"][u], design["store"][u]) for u in batteries])
    rating = design["size"][batteries].sum()
    grid = case.spec.grid
    sources = [(case.units[u].bus, case.units[u].type.p_max_mw) for u in generators]
    sources += [(case.buses.index(grid.bus), grid.import_mw)] if grid and grid.import_mw else []
    if not case.lines or not sources or rating <= 0:
        return None

    def by_bus(buses: Sequence[int], weights: Sequence[float] | np.ndarray) -> np.ndarray:
        return np.bincount(buses, weights, len(case.load_p))[:, None] / np.sum(weights)

    at_generators = by_bus(*zip(*sources, strict=True))
    at_batteries, net_load = by_bus([case.units[u].bus for u in batteries], share), case.load_p.copy()
    for u in plants:
        net_load[case.units[u].bus] -= design["size"][u] * case.profiles[case.units[u].type.column].to_numpy()
    return FeederNeeds(
        _least_output(case.tree, net_load, case.load_q, at_generators, at_batteries, rating),
        _stranded(case, net_load, at_batteries) * (case.grid_terms[0] == 0),
    )


def _flows(tree: Tree, demand: np.ndarray, source: np.ndarray) -> np.ndarray:
    """When the demand is supplied from the buses in these shares."""
    return tree.flows(demand - source * demand.sum(axis=0))


def _least_output(
    tree: Tree,
    net_load: np.ndarray,
    load_q: np.ndarray,
    at_generators: np.ndarray,
    at_batteries: np.ndarray,
    rating: float,
) -> np.ndarray:
    """The least that keeps the limits which the batteries can relieve, with reactive power from their spare rating."""

    def fall(flow_p: np.ndarray, flow_q: np.ndarray) -> np.ndarray:
        voltages = tree.voltages(flow_p, flow_q)
        return voltages[at_generators.argmax()] - voltages

    flow_p, flow_q, relief = (_flows(tree, demand, at_generators) for demand in (net_load, load_q, at_batteries))
    lines = np.abs(relief[:, 0]) > LEAST_RELIEF
    room = np.sqrt(np.maximum(tree.limit[lines, None] ** 2 - flow_q[lines] ** 2, 0))
    for_lines = (np.sign(relief[lines]) * flow_p[lines] - room) / np.abs(relief[lines])

    every_bus = _flows(tree, np.eye(len(at_generators)), at_generators)
    per_mw_shed = np.diag(fall(every_bus, 0 * every_bus))
    per_mw, per_mvar = fall(relief, 0 * relief), fall(0 * relief, relief).clip(0)
    buses = per_mw[:, 0] > LEAST_RELIEF * np.abs(per_mw_shed)
    per_mw, per_mvar, excess = per_mw[buses], per_mvar[buses], fall(flow_p, flow_q)[buses] - np.ptp(tree.band)
    # Where the line `per_mw * p + per_mvar * q = excess` meets the rating's circle. Past its reach, load is shed.
    most = rating * np.hypot(per_mw, per_mvar)
    angle = np.arctan2(per_mvar, per_mw) + np.arccos(np.clip(excess / most, -1, 1))
    on_circle = rating * np.cos(np.minimum(angle, np.pi)) + np.maximum(excess - most, 0) / per_mw
    for_buses = np.maximum(on_circle, (excess - per_mvar * load_q.sum(axis=0).clip(0)) / per_mw)
    return np.vstack([for_lines, for_buses]).max(axis=0, initial=-np.inf)


def _stranded(case: Case, net_load: np.ndarray, at_batteries: np.ndarray) -> np.ndarray:
    """In steps in which the plants fall short, the share of the load by which the worst limit is broken."""
    tree = case.tree
    flow_p, flow_q = (_flows(tree, demand, at_batteries) for demand in (net_load, case.load_q))
    spread = np.ptp(tree.voltages(flow_p, flow_q), axis=0) / max(np.ptp(tree.band), 1e-300)
    loading = np.maximum(spread, (np.hypot(flow_p, flow_q) / tree.limit[:, None]).max(axis=0))
    return (net_load.sum(axis=0) > 0) * case.load_p.sum(axis=0) * (1 - 1 / np.maximum(loading, 1))
