"""What the equations are written over: a network, and groups of units that it cannot tell apart."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mdop_lib.case.case import Case, Unit
from mdop_lib.model.network import ReducedNetwork


@dataclass(frozen=True)
class Group:
    """Identical units at one node. Its variables are sums over the members, so a group of one is the unit itself."""

    members: tuple[int, ...]
    unit: Unit
    node: int
    most: int  # of the members that can be built together

    @property
    def label(self) -> str:
        return self.unit.label

    @property
    def type(self) -> Any:
        return self.unit.type


@dataclass(frozen=True, eq=False)
class System:
    """The forms agree wherever builds and commitment are integer, and give ever higher bounds where they are not.

    "paper" is Eqs. (1)-(8) as printed. "perspective" scales the fuel curve, the ramps and the minimum down time by the
    on and build variables. "tight" adds what a start or a stop implies for output, and rounding cuts.
    """

    case: Case
    network: ReducedNetwork
    groups: tuple[Group, ...]
    form: str = "paper"
    exact_battery: bool = False  # Eq. (7) with binaries in place of Eq. (8)
    elastic: bool = False  # a priced `slack` keeps a poor commitment feasible, and shows where to repair it

    @cached_property
    def units(self) -> list[int]:
        return sorted(u for group in self.groups for u in group.members)

    def of_kind(self, kind: str) -> dict[int, Group]:
        return {g: group for g, group in enumerate(self.groups) if group.unit.kind == kind}
