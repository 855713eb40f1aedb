"""A case whose line losses are held at given values, and so are no more than load."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mdop_lib.case.case import Case
from mdop_lib.case.tree import Tree

LEAST_LIMIT_SHARE = 0.1  # of a line's limit is kept, however wild an early guess at its losses


def line_losses(tree: Tree, current: np.ndarray) -> np.ndarray:
    """MW + j Mvar, from squared currents. Both are by the bus below each line, and by step."""
    return (tree.r + 1j * tree.x)[:, None] * current


def loss_load(tree: Tree, current: np.ndarray) -> np.ndarray:
    """Half of each line's loss at either end, by bus and step. LinDistFlow's voltages are then DistFlow's."""
    half = line_losses(tree, current) / 2
    load = half.copy()
    np.add.at(load, tree.parent, half)
    return load


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HeldLosses(Case):
    """Its load is that of `original` and the losses of `current`, and its flows are those at the lines' middles."""

    original: Case = field()
    current: np.ndarray = field()
    firm: bool = False  # the losses cannot be shed. A search must let them be, or it could never shed all of a feeder

    @property
    def without_losses(self) -> Case:
        return self.original

    @cached_property
    def _loss_load(self) -> np.ndarray:
        return loss_load(self.original.tree, self.current)

    @cached_property
    def load_p(self) -> np.ndarray:
        return self.original.load_p + self._loss_load.real

    @cached_property
    def load_q(self) -> np.ndarray:
        return self.original.load_q + self._loss_load.imag

    def sheddable(self, part: str, steps: np.ndarray) -> np.ndarray:
        return self.original.sheddable(part, steps) if self.firm else super().sheddable(part, steps)


def hold_losses(case: Case, current: np.ndarray, spare_mva: float = 0.0, spare_band: float = 0.0) -> HeldLosses:
    """A line's busier end carries up to half its loss more than its middle, so its limit is lowered by that much.

    Each limit also keeps `spare_mva` in hand, and each side of the band `spare_band` of squared voltage.
    """
    network, tree = case.spec.network, case.tree
    assert network
    below = np.argsort(tree.line)[1:]
    lowered = abs(line_losses(tree, current)).max(axis=1)[below] / 2 + spare_mva
    lines = tuple(
        line.model_copy(update={"limit_mva": max(line.limit_mva - less, LEAST_LIMIT_SHARE * line.limit_mva)})
        if line.limit_mva
        else line
        for line, less in zip(network.lines, lowered.tolist(), strict=True)
    )
    low, high = tree.band
    spare_band = min(spare_band, (high - low) / 4)
    band = {"v_min_pu": (low + spare_band) ** 0.5, "v_max_pu": (high - spare_band) ** 0.5} if spare_band else {}
    network = network.model_copy(update={"lines": lines, "losses": False, **band})
    spec = case.spec.model_copy(update={"network": network})
    return HeldLosses(spec, case.profiles, case.additions, original=case, current=current)
