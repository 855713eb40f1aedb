"""The feeder as a rooted tree, on which flows and voltage drops follow from injections."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mdop_lib.case.schema import Network


@dataclass(frozen=True, eq=False)
class Tree:
    """Arrays are by bus, and describe the line that joins the bus to its parent. Bus 0 is the root."""

    order: list[int]  # parents before children
    parent: np.ndarray
    line: np.ndarray  # position in the case's lines; -1 at the root, and on a busbar
    sign: np.ndarray  # +1 where the case's line points away from the root
    r: np.ndarray  # per unit on 1 MVA
    x: np.ndarray
    limit: np.ndarray
    band: tuple[float, float]  # squared voltage

    @classmethod
    def of(cls, buses: tuple[str, ...], network: Network | None) -> Self:
        n = len(buses)
        parent, line, sign = np.zeros(n, int), np.full(n, -1), np.ones(n)
        r, x, limit = np.zeros(n), np.zeros(n), np.full(n, np.inf)
        band = (network.v_min_pu**2, network.v_max_pu**2) if network else (1.0, 1.0)
        if network is None or not network.lines:
            return cls(list(range(n)), parent, line, sign, r, x, limit, band)
        position = {bus: i for i, bus in enumerate(buses)}
        around: list[list[tuple[int, int, int]]] = [[] for _ in buses]
        for k, each in enumerate(network.lines):
            around[position[each.from_bus]].append((position[each.to_bus], k, 1))
            around[position[each.to_bus]].append((position[each.from_bus], k, -1))
        order = [0]
        for bus in order:
            for child, k, direction in around[bus]:
                if k != line[bus]:
                    each = network.lines[k]
                    parent[child], line[child], sign[child] = bus, k, direction
                    r[child], x[child] = each.r_ohm / network.base_kv**2, each.x_ohm / network.base_kv**2
                    limit[child] = each.limit_mva or np.inf
                    order.append(child)
        return cls(order, parent, line, sign, r, x, limit, band)

    def flows(self, demand: np.ndarray) -> np.ndarray:
        """Flow from each bus's parent into it, given net demand by bus and step."""
        flow = demand.copy()
        for bus in reversed(self.order[1:]):
            flow[self.parent[bus]] += flow[bus]
        return flow

    def voltages(self, flow_p: np.ndarray, flow_q: np.ndarray) -> np.ndarray:
        """Squared voltages. No bus is a reference, so each step's range is centred in the band."""
        v = np.zeros_like(flow_p)
        for bus in self.order[1:]:
            v[bus] = v[self.parent[bus]] - 2 * (self.r[bus] * flow_p[bus] + self.x[bus] * flow_q[bus])
        return v + (sum(self.band) - v.max(axis=0) - v.min(axis=0)) / 2
