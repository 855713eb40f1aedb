"""The tree of stages, and the prices on equipment that let each stage be solved alone.

Purchases Δ ≥ 0 cost c·Δ over the rest of the project, and put at most x = AΔ in service in each stage. So at any prices
λ ≥ 0 with Aᵀλ ≤ c, they cost at least λ·x. A stage may then choose its own x, as if it rented its equipment, and the
stages' least costs add up to a bound. What is relaxed is that nothing is ever sold.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.additions import Linear
from mdop_lib.case.case import SITE_KEYS
from mdop_lib.case.life import BOUGHT, Design, Life, Owned, Period, WithUnits
from mdop_lib.case.schema import Equipment
from mdop_lib.certified.method import why_not_jointly


class Group:
    """Periods for which one search finds one design. That is stated as it stands in the first, the heaviest.

    In period i it is `scale[name][i]` times as large. A unit of what stage k bought adds `gain[name][k]` to it at most,
    and exactly that unless purchases are replaced in different years.
    """

    def __init__(self, life: Life, worth: dict[Period, float]) -> None:
        self.life, self.periods = life, sorted(worth, key=lambda period: strain(life.case_of(period)), reverse=True)
        self.worth, self.lead = np.array([worth[period] for period in self.periods]), self.periods[0]
        types, batteries = np.array([unit.type.name for unit in life.units], str), life.case.of_kind("battery")
        types[batteries] = ""  # the search takes them all as one store
        alike = types[:, None] == types
        self.scale, self.gain = Design(), Design()
        for name in BOUGHT:
            retained = np.array([life.retained(period)[name] for period in self.periods])
            scale = retained.mean(axis=1) @ alike
            self.scale[name] = scale / scale[0]
            self.gain[name] = (retained / self.scale[name][:, None]).max(axis=0)

    def cases(self, prices: Design, inherited: Design | None = None) -> list[Case]:
        """In which equipment costs `prices`, in units of the first period's worth, and so do any added designs."""
        life, columns = self.life, self._plant_columns()
        cases: list[Case] = []
        for i, case in enumerate(map(life.case_of, self.periods)):
            types = {unit.type.name: self._priced(case, unit.type, prices) for unit in case.units}
            profiles = case.profiles.copy()
            for u, column in columns.items():
                t = case.units[u].type
                profiles[column] = self.scale["size"][i, u] * case.profiles[t.column]
                types[t.name] = types[t.name].model_copy(update={"profile": column, "pv": None, "wind": None})
            units = []
            for u, unit in enumerate(case.units):
                size, store = (getattr(unit, f"max_{x}") * self.gain[x][:, u].max() for x in ("size", "store"))
                if inherited and inherited["built"][u] and not unit.sized_store and not unit.existing:
                    store = inherited["store"][u]  # a battery of one size, whose age is now known
                store *= self.scale["store"][i, u]
                units.append(replace(unit, type=types[unit.type.name], max_size=size, max_store=store))
            update: dict[str, object] = {
                key: tuple(types[t.name] for t in getattr(case.spec, key) if t.name in types)
                for key in (f"{kind}_types" for kind in SITE_KEYS)
            }
            update["economics"] = case.spec.economics.model_copy(update={"project_years": None})
            additions = case.additions if i else replace(case.additions, capital_costs=self._added_capital())
            cases.append(WithUnits(case.spec.model_copy(update=update), profiles, additions, standing=tuple(units)))
        return cases

    def _plant_columns(self) -> dict[int, str]:
        """By plant. Those that give the same in every period share one, which keeps the search small."""
        names: dict[object, str] = {}
        columns = {}
        for u in self.life.case.of_kind("renewable"):
            sources = tuple(self.life.case_of(period).units[u].type.column for period in self.periods)
            key = sources, self.scale["size"][:, u].round(12).tobytes()
            columns[u] = names.setdefault(key, f"output of {self.life.units[u].type.name}")
        return columns

    def _priced(self, case: Case, t: Equipment, prices: Design) -> Equipment:
        units = [u for u, unit in enumerate(case.units) if unit.type.name == t.name]
        built, size, store = (float(prices[name][units].max() / self.worth[0]) for name in BOUGHT)
        update = {"fixed_cost": built, "cost_per_mw": size, "cost_per_mva": size, "lifetime_years": None}
        update |= dict.fromkeys(("upkeep_per_year", "price_change_per_year", "degradation_per_year"), 0.0)
        if getattr(t, "cost_per_mwh", None) is not None:
            update["cost_per_mwh"] = store
        if c_rate := getattr(t, "c_rate", None):  # it holds for the capacity as bought
            update["c_rate"] = c_rate / self.gain["store"][:, units].min()
        return t.model_copy(update={key: x for key, x in update.items() if key in type(t).model_fields})

    def _added_capital(self) -> dict[str, Linear]:
        costs: dict[str, Linear] = {}
        for period, worth in zip(self.periods, self.worth / self.worth[0], strict=True):
            for name, terms in self.life.case_of(period).additions.capital_costs.items():
                costs[name] = costs.get(name, ()) + tuple(x._replace(coefficient=worth * x.coefficient) for x in terms)
        return costs


def strain(case: Case) -> tuple[float, ...]:
    """How hard a period is to serve: by its peak load, then by its outages, then by its lack of sun and wind."""
    output = sum(case.profiles[case.units[u].type.column].mean() for u in case.of_kind("renewable"))
    return case.load_p.sum(axis=0).max(), -case.grid_terms[0].sum(), -output


def distinct(life: Life, periods: list[Period]) -> dict[Period, float]:
    """One of each set of periods that are alike, with the worth of them all."""
    firsts: dict[object, Period] = {}
    worth: dict[Period, float] = {}
    for period in periods:
        key = life.case_of(period), *(shares.tobytes() for shares in life.retained(period).values())
        first = firsts.setdefault(key, period)
        worth[first] = worth.get(first, 0.0) + life.worth(period)
    return worth


@dataclass(eq=False)
class Stage:
    """The years from one build year to the next, of one future or, for the first stage, of all."""

    life: Life
    number: int
    periods: list[Period]
    earlier: list["Stage"]  # from the first on
    groups: list[Group] = field(default_factory=list)  # the heaviest first
    later: list["Stage"] = field(default_factory=list)
    why_apart: str = ""  # if each period is a group of its own, and so may choose a design of its own for the bound

    def __str__(self) -> str:
        first, last = self.periods[0], self.periods[-1]
        years = f"years {first.year} to {last.year}" if last.year > first.year else f"year {first.year}"
        own = first.future == last.future and len(self.life.futures) > 1
        return years + f" of {self.life.futures[first.future].name}" * own if self.life.project else "all scenarios"

    @property
    def lead(self) -> Period:
        return self.groups[0].lead

    def annuities(self, stages: list["Stage"]) -> Design:
        """What this stage's purchases cost over the periods of those."""
        each = [(self.life.worth(x), self.life.annuities(x, self.number)) for stage in stages for x in stage.periods]
        return {name: sum((worth * x[name] for worth, x in each), np.zeros(len(self.life.units))) for name in BOUGHT}

    def inherited(self, before: Owned, period: Period | None = None) -> Design:
        """What is in service in one of its periods, by default the heaviest, if it buys nothing."""
        return self.life.in_service(period or self.lead, [*before, before[-1] if before else self.life.at_first()])

    def owning(self, before: Owned, design: Design, period: Period | None = None) -> Design:
        """What it must own, at its size when new, to have this design in service then, and to sell nothing."""
        life, inherited = self.life, self.inherited(before, period)
        last, retained = before[-1] if before else life.at_first(), life.retained(period or self.lead)
        squares = life.case.additions.squares  # which only follow from other designs
        owned = {name: x if name in squares else np.maximum(x, last[name]) for name, x in design.items()}
        for name in ("size", "store"):
            owned[name] = last[name] + np.maximum(design[name] - inherited[name], 0) / retained[name][-1]
        for u, unit in enumerate(life.units):
            if unit.existing or not owned["built"][u]:
                owned["size"][u], owned["store"][u] = last["size"][u], last["store"][u]
                continue
            size = owned["size"][u] = min(owned["size"][u], unit.max_size)
            wanted = max(owned["store"][u], size / (unit.c_rate or np.inf)) if unit.sized_store else np.inf
            owned["store"][u] = min(wanted, unit.max_store)
        return owned | {"initial_charge": last["initial_charge"]}


def tree_of(life: Life) -> list[Stage]:
    """Each after those before it."""
    first = Stage(life, 0, [x for x in life.periods if life.stage_of(x.year) == 0], [])
    stages = [first]
    for future in range(len(life.futures)):
        earlier = [first]
        for k in range(1, len(life.stage_years)):
            periods = [x for x in life.periods if x.future == future and life.stage_of(x.year) == k]
            stages.append(Stage(life, k, periods, earlier))
            for stage in earlier:
                stage.later.append(stages[-1])
            earlier = [*earlier, stages[-1]]
    return stages


def stages_of(life: Life, jointly: bool = True) -> list[Stage]:
    """The tree, in which each stage's periods are one group if one search can take them."""
    for stage in (stages := tree_of(life)):
        worth = distinct(life, stage.periods)
        stage.groups = [whole := Group(life, worth)]
        if len(worth) > 1:
            cases = whole.cases(stage.annuities([stage]))
            stage.why_apart = why_not_jointly(cases) if jointly else "no design for all of them was found"
        if stage.why_apart:
            stage.groups = [Group(life, {period: worth[period]}) for period in whole.periods]
    return stages


Prices = dict[Group, Design]


def _shared_out(stage: Stage, name: str, cost: np.ndarray) -> dict[Group, np.ndarray]:
    """Prices for its groups, by their worth, at which a unit that the stage buys pays this `cost`."""
    gain = sum(group.worth.sum() * group.gain[name][stage.number] for group in stage.groups)
    return {group: cost * group.worth.sum() / gain for group in stage.groups}


def rents(stages: list[Stage], passed_back: dict[Stage, Design] | None = None) -> Prices:
    """Prices that keep Aᵀλ ≤ c. Each stage pays what its purchases cost, less what later stages pay for their use.

    That is exact if every stage buys more of all that it has. One that would rather have less than it inherits can
    pass back a price, from zero up to the cost of its own purchases: it then pays less, and the stage before it more.
    """
    prices: Prices = {group: {} for stage in stages for group in stage.groups}
    for stage in reversed(stages):
        later, costs = [group for x in stage.later for group in x.groups], stage.annuities([stage, *stage.later])
        for name in BOUGHT:
            cost = costs[name] - (passed_back[stage][name] if passed_back and stage in passed_back else 0)
            paid = sum((prices[group][name] * group.gain[name][stage.number] for group in later), 0 * cost)
            for group in later:  # where prices rise fast, buying early is cheaper than any later rent
                prices[group][name] *= np.divide(cost, paid, out=np.ones(len(cost)), where=paid > cost)
            for group, price in _shared_out(stage, name, np.maximum(cost - paid, 0)).items():
                prices[group][name] = price
    return prices


def myopic_rents(stages: list[Stage]) -> Prices:
    """Each stage pays for its own years, as if none came after them. These give no bound."""
    prices: Prices = {group: {} for stage in stages for group in stage.groups}
    for stage in stages:
        for name, cost in stage.annuities([stage]).items():
            for group, price in _shared_out(stage, name, cost).items():
                prices[group][name] = price
    return prices
