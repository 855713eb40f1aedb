"""A validated, immutable case: the file's fields, and the arrays that follow from them."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mdop_lib._hooks import hook
from mdop_lib.case.additions import Additions
from mdop_lib.case.dump_load import dump_loads
from mdop_lib.case.schema import Equipment, Line, Load, Spec
from mdop_lib.case.tree import Tree

HOURS_PER_YEAR = 8760
SITE_KEYS = {"generator": "generators", "battery": "batteries", "renewable": "renewables"}


@dataclass(frozen=True)
class Unit:
    """One candidate or existing generator, battery or renewable plant."""

    label: str
    kind: str
    type: Any  # the GeneratorType, BatteryType or RenewableType that `kind` says
    bus: int
    site: int
    existing: bool
    max_size: float  # MVA of a battery, MW of a renewable plant; an existing unit has exactly this
    max_store: float  # MWh of a battery

    @property
    def sized_store(self) -> bool:
        return self.kind == "battery" and self.type.cost_per_mwh is not None and not self.existing

    @property
    def c_rate(self) -> float | None:
        """What ties a battery's rating to a capacity that is still to be chosen. Any other is within `max_size`."""
        return self.type.c_rate if self.sized_store else None


class Future(NamedTuple):
    """A scenario, with an ordinary case for each of its years."""

    name: str
    weight: float
    years: tuple["Case", ...]


def annuity(rate: float, years: float) -> float:
    """The yearly payment that repays 1 over `years` (the capital recovery factor)."""
    return rate / -math.expm1(-years * math.log1p(rate)) if rate else 1 / years


def _frozen(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A microgrid's loads, network and equipment on offer, over a horizon. `load_case` and `make_case` return one.

    Attributes:
        spec: The case file's fields, validated.
        profiles: The time series, with a row for each step of the horizon.
        additions: What `extend` has added to its model.
        warnings: Every `InputWarning` that was given while it was loaded.
        futures: With a project, scenarios or drawn outages: each one's name, its weight, and a case for each year.
    """

    spec: Spec
    profiles: pd.DataFrame
    additions: Additions = field(default_factory=Additions)
    warnings: tuple[str, ...] = ()
    futures: tuple[Future, ...] = ()

    def __post_init__(self) -> None:
        if not self.additions:
            object.__setattr__(self, "additions", dump_loads(self.spec, self.buses))
            if self.spec.optional_parts:
                object.__setattr__(self, "additions", hook("optional_parts")(self))

    def __repr__(self) -> str:
        offer = ", ".join(f"{key}: {len(self.of_kind(kind))}" for kind, key in SITE_KEYS.items())
        return (
            f"<Case {self.name!r}: {self.days:g} days in {self.steps} steps of {self.spec.step_minutes:g} min; "
            f"buses: {len(self.buses)}, {offer}>"
        )

    def _repr_html_(self) -> str:
        return str(hook("case_html")(self))

    @property
    def name(self) -> str:
        """The name shown in reports."""
        return self.spec.name

    @property
    def time(self) -> pd.DatetimeIndex:
        """The start of every step."""
        return pd.DatetimeIndex(self.profiles.index, name="time")

    @property
    def steps(self) -> int:
        """How many steps the horizon has."""
        return len(self.profiles)

    @property
    def step_hours(self) -> float:
        """The length of a step."""
        return self.spec.step_minutes / 60

    @property
    def days(self) -> float:
        """The length of the horizon."""
        return self.steps * self.step_hours / 24

    @property
    def years(self) -> float:
        """The length of the horizon, in years of 8,760 hours."""
        return self.steps * self.step_hours / HOURS_PER_YEAR

    @property
    def periods_per_step(self) -> float:
        """The factor between a price per cost period and a price per step."""
        return self.spec.step_minutes / self.spec.cost_period_minutes

    @property
    def lines(self) -> tuple[Line, ...]:
        return self.spec.network.lines if self.spec.network else ()

    @property
    def has_losses(self) -> bool:
        """Whether plans must supply line losses: the case asks for it, and some line can lose power."""
        return bool(self.spec.network and self.spec.network.losses and any(x.r_ohm or x.x_ohm for x in self.lines))

    @property
    def has_life(self) -> bool:
        """Whether it has a project, scenarios or drawn outages."""
        return self.spec.has_life

    @property
    def without_losses(self) -> "Case":
        """The case whose load is the consumers' alone. Only inside a solve with line losses is that another one."""
        return self

    @cached_property
    def buses(self) -> tuple[str, ...]:
        """The buses' names, in the order of every array by bus."""
        ends = [bus for line in self.lines for bus in (line.from_bus, line.to_bus)]
        used = [x.bus for x in (*self.spec.loads, *self.spec.sites, self.spec.grid) if x]
        return tuple(dict.fromkeys(ends + used))

    @property
    def line_labels(self) -> list[str]:
        return [f"{line.from_bus}-{line.to_bus}" for line in self.lines]

    @cached_property
    def tree(self) -> Tree:
        return Tree.of(self.buses, self.spec.network)

    @cached_property
    def load_p(self) -> np.ndarray:
        """Real load in MW, by bus and step."""
        return self._load("p")

    @cached_property
    def load_q(self) -> np.ndarray:
        """Reactive load in Mvar, by bus and step."""
        return self._load("q")

    def sheddable(self, part: str, steps: np.ndarray) -> np.ndarray:
        """The most real ("p") or reactive ("q") load that may be shed, by bus and by each of these steps."""
        return np.maximum((self.load_p if part == "p" else self.load_q)[:, steps], 0)

    @cached_property
    def peaks(self) -> np.ndarray:
        """The greatest size of each bus's real (first row) and reactive (second row) load."""
        return _frozen(np.array([np.abs(self.load_p).max(axis=1), np.abs(self.load_q).max(axis=1)]))

    def _load(self, part: str) -> np.ndarray:
        total = np.zeros((len(self.buses), self.steps))
        for load in self.spec.loads:
            total[self.buses.index(load.bus)] += self.demand_of(load, part)
        return _frozen(total)

    def _by_step(self, value: float | str) -> np.ndarray:
        return self.profiles[value].to_numpy() if isinstance(value, str) else np.full(self.steps, float(value))

    def demand_of(self, load: Load, part: str) -> np.ndarray:
        """One load's real ("p") or reactive ("q") power, by step."""
        return self.spec.load_scale * (load.p_mw if part == "p" else load.q_mvar) * self._by_step(load.profile or 1)

    def shed_penalty_of(self, load: Load) -> float:
        """A load's own penalty, or else the case's."""
        return self.spec.shed_penalty if load.shed_penalty is None else load.shed_penalty

    @property
    def lowest_shed_penalty(self) -> float:
        """The μ of Eq. (1). What a load's penalty is above it counts as an added cost."""
        return min(map(self.shed_penalty_of, self.spec.loads))

    @property
    def grid_terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By step: the share of the grid connection that is up, and the prices of a MWh bought and sold."""
        grid = self.spec.grid
        if grid is None:
            return np.zeros(self.steps), np.zeros(self.steps), np.zeros(self.steps)
        price, export_price = self._by_step(grid.price_per_mwh), self._by_step(grid.export_price_per_mwh)
        return self._by_step(grid.available or 1), grid.price_scale * price, grid.export_price_scale * export_price

    @cached_property
    def units(self) -> tuple[Unit, ...]:
        """Every candidate and existing unit. A repeated `TYPE@BUS` label gets `#2`, `#3` and so on."""
        units, seen = [], Counter[str]()
        for kind, key in SITE_KEYS.items():
            types = {t.name: t for t in getattr(self.spec, f"{kind}_types")}
            for index, site in enumerate(self.spec.sites):
                offered = [(types[name], None) for name in getattr(site, key)]
                there = [(types[e.type], e) for e in site.existing if e.type in types for _ in range(e.count)]
                for t, standing in offered + there:
                    label = f"{t.name}@{site.bus}"
                    seen[label] += 1
                    label += f"#{seen[label]}" if seen[label] > 1 else ""
                    store = (standing and standing.mwh) or getattr(t, "energy_mwh", 0.0)
                    size = t.highest_rating(store) if kind == "battery" else getattr(t, "max_mw", 0.0)
                    size = (standing and (standing.mva or standing.mw)) or size
                    units.append(Unit(label, kind, t, self.buses.index(site.bus), index, bool(standing), size, store))
        return tuple(units)

    def of_kind(self, kind: str) -> list[int]:
        """Positions in `units` of the generators, the batteries or the renewable plants."""
        return [i for i, unit in enumerate(self.units) if unit.kind == kind]

    @cached_property
    def site_limits(self) -> tuple[tuple[tuple[int, ...], int], ...]:
        """Sets of candidates, each with the most of them that may be built."""
        limits = []
        for index, site in enumerate(self.spec.sites):
            for kind, key in SITE_KEYS.items():
                most = getattr(site, f"max_{key}")
                here = [i for i in self.of_kind(kind) if self.units[i].site == index and not self.units[i].existing]
                if most is not None and most < len(here):
                    limits.append((tuple(here), most))
        return tuple(limits)

    def initial_energy(self, design: Mapping[str, np.ndarray]) -> np.ndarray:
        """By unit, the MWh that a battery starts with. `initial_charge` is a cyclic one's, above its lowest."""
        shares = [unit.type.start_soc if unit.kind == "battery" else 0 for unit in self.units]
        return shares * design["store"] + design["initial_charge"]

    def whole_steps(self, hours: float) -> int:
        """A minimum time in steps: rounded up, at least one, and no longer than the horizon."""
        return min(max(1, math.ceil(hours / self.step_hours - 1e-9)), self.steps)

    def capital_share(self, equipment: Equipment) -> float:
        """The part of a purchase price that falls on the horizon, upkeep included. With no lifetime, all of it."""
        life = equipment.lifetime_years or self.spec.economics.project_years
        repaid = annuity(self.spec.economics.discount_rate, life) * self.years if life else 1.0
        return repaid + equipment.upkeep_per_year * self.years
