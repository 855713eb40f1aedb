"""The smallest network that holds a given set of limits exactly. Leaving out the others relaxes the problem."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from mdop_lib.case.tree import Tree

TOLERANCE = 3e-7


def overloads(tree: Tree, demand_p: np.ndarray, demand_q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """MVA over each line's limit, and squared voltage less the nearer edge of the band; positive means broken."""
    flow_p, flow_q = tree.flows(demand_p), tree.flows(demand_q)
    v = tree.voltages(flow_p, flow_q)
    return np.hypot(flow_p, flow_q) - tree.limit[:, None], np.maximum(tree.band[0] - v, v - tree.band[1])


@dataclass(frozen=True)
class ActiveLimits:
    """The limits in the model: lines, named by the bus below them, and the buses whose voltage is held in band."""

    lines: frozenset[int] = frozenset()
    buses: frozenset[int] = frozenset()

    @classmethod
    def everything(cls, tree: Tree) -> Self:
        buses = tree.order if (tree.line >= 0).any() else []
        return cls(frozenset(np.flatnonzero(np.isfinite(tree.limit)).tolist()), frozenset(buses))

    def __or__(self, other: "ActiveLimits") -> "ActiveLimits":
        return ActiveLimits(self.lines | other.lines, self.buses | other.buses)

    def with_violated(self, tree: Tree, demand_p: np.ndarray, demand_q: np.ndarray, tolerance: float) -> "ActiveLimits":
        """Add the limits that these net demands break."""
        thermal, voltage = overloads(tree, demand_p, demand_q)
        lines = frozenset(np.flatnonzero(thermal.max(axis=1) > tolerance).tolist())
        worst = voltage.max(axis=0)
        extremes = Counter(np.nonzero((voltage >= worst - 1e-10) & (worst > tolerance))[0].tolist())
        buses = frozenset([bus for bus, _ in extremes.most_common() if bus not in self.buses][:4])
        if extremes and not buses and lines <= self.lines:  # shed at a bus that was left out moved the voltages
            buses = frozenset(tree.order)
        return self | ActiveLimits(lines, buses)


class ReducedNetwork:
    """A radial network of nodes, node 0 its root. `share_p[node, bus]` is the part of a bus's load that a node takes.

    With no voltage limit active, lines without an active limit shrink to points. Otherwise the buses with a limit or
    a supply stay, and a load between two of them is split so that their voltages do not change.
    """

    def __init__(self, tree: Tree, limits: ActiveLimits, supply: frozenset[int], every_bus: bool = False) -> None:
        self.voltage, self.band = bool(limits.buses), tree.band
        kept = {0, *limits.lines, *(tree.order if every_bus else ())}
        below: list[list[int]] = [[] for _ in tree.order]  # the nearest kept buses down each branch
        if self.voltage:
            kept |= limits.buses | supply | {int(tree.parent[bus]) for bus in limits.lines}
            for bus in reversed(tree.order[1:]):
                if len(below[bus]) > 1:
                    kept.add(bus)
                below[tree.parent[bus]] += [bus] if bus in kept else below[bus]
        self.buses = buses = [bus for bus in tree.order if bus in kept]  # by node
        self.node = np.zeros(len(tree.order), int)  # of a kept bus, or of the nearest one above
        depth = np.zeros((2, len(tree.order)))  # resistance and reactance from that bus above
        for bus in tree.order[1:]:
            parent = tree.parent[bus]
            self.node[bus] = buses.index(bus) if bus in kept else self.node[parent]
            depth[:, bus] = (0 if parent in kept else depth[:, parent]) + np.array([tree.r[bus], tree.x[bus]])
        self.size = len(buses)
        self.parent = self.node[tree.parent[buses]]
        self.r, self.x = depth[:, buses]
        self.limit = np.array([tree.limit[bus] if bus in limits.lines else np.inf for bus in buses])
        self.share_p, self.share_q = shares = np.zeros((2, self.size, len(tree.order)))
        for bus in tree.order:
            if bus in kept:
                shares[:, self.node[bus], bus] = 1
            elif below[bus]:
                end = below[bus][0]
                part = depth[:, bus] / np.maximum(depth[:, end], 1e-300)
                shares[:, self.node[end], bus], shares[:, self.node[bus], bus] = part, 1 - part
            else:
                shares[:, :, bus] = shares[:, :, tree.parent[bus]]
