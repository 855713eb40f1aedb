"""The nodes of the search that are still open, and the bound that they prove together."""

import heapq
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from mdop_lib.certified.general.relaxation import Relaxed
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import DesignBounds


@dataclass(eq=False)
class Node:
    """A set of designs, none of which scores under `lower_bound`, and the relaxation that is used for it."""

    bounds: DesignBounds
    lower_bound: float
    limits: ActiveLimits
    penalty: float  # for shed; at most the true one
    in_blocks: bool  # relaxed by Benders decomposition, and not in one piece
    relaxed: Relaxed | None = None
    work: Iterator[None] | None = None  # where the work on a relaxed node has got to
    postponed: bool = False  # it comes after all others, and only if they give no plan

    def child(
        self,
        *,
        bounds: DesignBounds | None = None,
        limits: ActiveLimits | None = None,
        penalty: float | None = None,
        in_blocks: bool | None = None,
    ) -> "Node":
        """A node with fewer designs or a tighter relaxation, yet to be relaxed. It inherits the lower bound."""
        return replace(
            self,
            bounds=self.bounds if bounds is None else bounds,
            limits=self.limits if limits is None else limits,
            penalty=self.penalty if penalty is None else penalty,
            in_blocks=self.in_blocks if in_blocks is None else in_blocks,
            relaxed=None,
            work=None,
            postponed=False,
        )


class Frontier:
    """Open nodes, lowest bound first and then oldest first.

    Every node inherits `floor`, a bound proved elsewhere. It is kept apart from the nodes' own bounds, which would
    otherwise all tie at it and no longer say which node is the most promising.
    """

    def __init__(self, floor: float = -np.inf, closed: float = np.inf) -> None:
        self.floor = floor
        self._open: list[tuple[float, int, Node]] = []
        self._closed = closed  # the lowest bound of the nodes on which nothing more can be done
        self._serial = count()

    def __len__(self) -> int:
        return len(self._open)

    @property
    def lower_bound(self) -> float:
        return max(self.floor, min(self._open[0][0] if self._open else np.inf, self._closed))

    def push(self, *nodes: Node) -> None:
        for node in nodes:
            if node.postponed:
                self.close(node)
                heapq.heappush(self._open, (sys.float_info.max, next(self._serial), node))
            elif node.lower_bound < np.inf:
                heapq.heappush(self._open, (node.lower_bound, next(self._serial), node))

    def next_below(self, cutoff: float) -> Node | None:
        """The node that `pop` would return, if its bound is under the cutoff."""
        return self._open[0][2] if self._open and max(self.floor, self._open[0][0]) < cutoff else None

    def pop(self) -> Node:
        return heapq.heappop(self._open)[2]

    def close(self, node: Node) -> None:
        """Stop work on a node. Its bound still counts."""
        self._closed = min(self._closed, node.lower_bound)
