"""A case over its project's years and its scenarios: each year's own case, and what purchases are worth in it.

A *period* is one year of one future, and is operated by itself. A *stage* runs from one build year to the next. Years
count from 1, and stages from 0. Without a `project`, there is one year, and its cost is that of the horizon.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdop_lib.case.additions import UNIT_DESIGN
from mdop_lib.case.case import HOURS_PER_YEAR, Case, Future, Unit
from mdop_lib.case.costs import capital_prices
from mdop_lib.case.life_schema import Outages, Project, factor_in
from mdop_lib.case.schema import Spec
from mdop_lib.errors import InputError

BOUGHT = ("built", "size", "store")  # the fields of a design that are paid for
DRAWN_OUTAGES = "drawn outages"  # the profile that holds them

Design = dict[str, np.ndarray]
Owned = Sequence[Design]  # by stage of one future: all that stands by then, at its size when new


class Period(NamedTuple):
    future: int
    year: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WithUnits(Case):
    """A case whose units have other sizes than its fields say, as they do once they have aged."""

    standing: tuple[Unit, ...] = field()

    @cached_property
    def units(self) -> tuple[Unit, ...]:
        return self.standing


def drawn_outages(outages: Outages, draw: int, steps: int, hours: float) -> np.ndarray:
    """1 while the grid is up. Outages begin at random, and have exponential lengths, rounded to one step or more.

    A longer horizon begins with the same outages as a shorter one.
    """
    up, rng, start = np.ones(steps), np.random.default_rng([outages.seed, draw]), 0.0
    while outages.per_year and (start := start + rng.exponential(HOURS_PER_YEAR / outages.per_year / hours)) < steps:
        up[int(start) : int(start) + max(1, round(min(rng.exponential(outages.mean_hours / hours), steps)))] = 0
    return up


def _in_year(spec: Spec, year: int) -> Spec:
    project = spec.project or Project.model_validate({})
    loads = []
    for load in spec.loads:
        grown = factor_in(year, project.load_growth if load.growth is None or not spec.project else load.growth)
        loads.append(load.model_copy(update={"p_mw": grown * load.p_mw, "q_mvar": grown * load.q_mvar, "growth": None}))
    fuel = spec.economics.fuel_price_per_litre * factor_in(year, project.fuel_escalation)
    update = {"loads": tuple(loads), "economics": spec.economics.model_copy(update={"fuel_price_per_litre": fuel})}
    if grid := spec.grid:
        prices = ("price_scale", "export_price_scale", "demand_charge_per_mw")
        dearer = {key: getattr(grid, key) * factor_in(year, project.grid_escalation) for key in prices}
        update["grid"] = grid.model_copy(update=dearer)
    return spec.model_copy(update=update | {"project": None, "scenarios": ()})


def futures_of(name: str, weight: float, case: Case) -> list[Future]:
    """A scenario's case as one future or, if it draws outages, as one for each draw. Like years share one case."""
    spec, found = case.spec, []
    outages = spec.grid and spec.grid.outages
    for draw in range(outages.draws if outages else 1):
        profiles, label = case.profiles, name
        if outages and case.spec.grid:
            profiles = profiles.assign(**{DRAWN_OUTAGES: drawn_outages(outages, draw, case.steps, case.step_hours)})
            grid = case.spec.grid.model_copy(update={"available": DRAWN_OUTAGES, "outages": None})
            spec = case.spec.model_copy(update={"grid": grid})
            label = ", ".join(filter(None, [name, f"outages {draw + 1}"])) if outages.draws > 1 else name
        years: list[Case] = []
        for year in range(1, spec.operated_years + 1):
            own = _in_year(spec, year)
            years.append(years[-1] if years and years[-1].spec == own else Case(own, profiles))
        found.append(Future(label or "as stated", weight / (outages.draws if outages else 1), tuple(years)))
    return found


def refuse_life(case: Case, what: str) -> None:
    if isinstance(case, Case) and case.has_life:
        raise InputError(
            f"case {case.name!r}: {what} cannot take a project, scenarios or drawn outages; remove those keys or, in "
            "Python, give it what mdop_lib.one_year returns"
        )


def each_year(case: Case, change: Callable[[Case], Case]) -> tuple[Future, ...]:
    """A case's futures, with this change made to each of their years."""
    futures = Life(case).futures
    changed = {year: change(year) for year in dict.fromkeys(x for future in futures for x in future.years)}
    return tuple(future._replace(years=tuple(changed[x] for x in future.years)) for future in futures)


class Life:
    """Of a case that `has_life`. Stage 0 begins in year 1 even if that is no build year, and then it buys nothing."""

    def __init__(self, case: Case) -> None:
        self.case, self.units, self.project = case, case.units, case.spec.project
        self.futures = case.futures or tuple(futures_of("", 1.0, case))
        self.years = range(1, case.spec.operated_years + 1)
        self.build_years = self.project.build_years if self.project else (1,)
        self.stage_years = sorted({1, *self.build_years})
        self.periods = [Period(s, year) for s in range(len(self.futures)) for year in self.years]
        self.weights = np.array([future.weight for future in self.futures]) / sum(x.weight for x in self.futures)
        self.existing = np.array([unit.existing for unit in self.units], bool)

    def case_of(self, period: Period) -> Case:
        """With all equipment as new."""
        return self.futures[period.future].years[period.year - 1]

    def name_of(self, period: Period) -> str:
        """For a message. Empty if there is no other period."""
        parts = [f"year {period.year}"] * (len(self.years) > 1)
        return " of ".join(parts + [f"scenario {self.futures[period.future].name!r}"] * (len(self.futures) > 1))

    def stage_of(self, year: int) -> int:
        return bisect_right(self.stage_years, year) - 1

    def discount(self, period: Period) -> float:
        """From a cost over the period's horizon to its part in that future's cost."""
        case = self.case_of(period)
        return (1 + case.spec.economics.discount_rate) ** -period.year / case.years if self.project else 1.0

    def worth(self, period: Period) -> float:
        """And to its part in the plan's."""
        return float(self.weights[period.future]) * self.discount(period)

    def retained(self, period: Period) -> Design:
        """By stage so far and by unit, the share of what that stage bought that is in service.

        A plant loses output, and a battery capacity. A purchase is new again at the end of each lifetime. What existed
        before ages from year 1, and is never replaced, since nothing is charged for that.
        """
        case, bought_in = self.case_of(period), np.array(self.stage_years[: self.stage_of(period.year) + 1])
        shares = {name: np.ones((len(bought_in), len(self.units))) for name in BOUGHT}
        for u, unit in enumerate(case.units if self.project else ()):
            if unit.kind != "generator":
                lifetime = unit.type.lifetime_years or len(self.years)
                age = period.year - 1 if unit.existing else (period.year - bought_in) % lifetime
                shares["store" if unit.kind == "battery" else "size"][:, u] = (
                    1 - unit.type.degradation_per_year
                ) ** age
        return shares

    def price_factors(self, period: Period, stage: int) -> np.ndarray:
        """By unit, a stage's purchase prices over year 1's. A replacement costs what it replaces did."""
        changes = [unit.type.price_change_per_year for unit in self.case_of(period).units]
        return (1 + np.array(changes)) ** (self.stage_years[stage] - 1)

    def annuities(self, period: Period, stage: int) -> Design:
        """By unit, what a stage's purchases cost over a period's horizon, upkeep included."""
        prices = capital_prices(self.case_of(period))
        return {name: prices[name] * self.price_factors(period, stage) for name in BOUGHT}

    def purchases(self, owned: Owned) -> Design:
        """By stage and unit. What exists counts in stage 0."""
        return {name: np.diff([design[name] for design in owned], axis=0, prepend=0) for name in BOUGHT}

    def in_service(self, period: Period, owned: Owned) -> Design:
        """With any added designs, which do not age."""
        owned, retained = owned[: self.stage_of(period.year) + 1], self.retained(period)
        aged = {name: (retained[name] * bought).sum(axis=0) for name, bought in self.purchases(owned).items()}
        return owned[-1] | aged

    def capital(self, period: Period, owned: Owned) -> float:
        """Of the units, over a period's horizon."""
        bought, stages = self.purchases(owned), range(self.stage_of(period.year) + 1)
        return float(sum(x @ bought[name][k] for k in stages for name, x in self.annuities(period, k).items()))

    def aged(self, period: Period, design: Design) -> Case:
        """The period's case, in which the units that have only one size have the one that is in service."""
        case, units = self.case_of(period), []
        if all((shares == 1).all() for shares in self.retained(period).values()):
            return case
        # A C-rate ties a rating to the capacity as it was bought.
        free = {t.name: t.model_copy(update={"c_rate": None}) for t in case.spec.battery_types}
        for u, unit in enumerate(case.units):
            if unit.kind == "battery":
                one_size = design["built"][u] and not unit.sized_store
                unit = replace(
                    unit, type=free[unit.type.name], max_store=design["store"][u] if one_size else unit.max_store
                )
            elif unit.kind == "renewable" and unit.existing:
                unit = replace(unit, max_size=design["size"][u])
            units.append(unit)
        return WithUnits(case.spec, case.profiles, case.additions, standing=tuple(units))

    def at_first(self) -> Design:
        """What stands before anything is bought. Added designs are at their least."""
        most = np.array([(1, unit.max_size, unit.max_store, 0) for unit in self.units], float).reshape(-1, 4).T
        added = self.case_of(self.periods[0]).additions.of_role("design")
        return dict(zip(UNIT_DESIGN, most * self.existing, strict=True)) | {name: x.low for name, x in added.items()}
