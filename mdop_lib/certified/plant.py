"""What the one-bus model knows of a case and its additions: MW and money by step, with nothing left of their origin."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.additions import Linear
from mdop_lib.case.costs import running_prices
from mdop_lib.case.dump_load import DUMP
from mdop_lib.case.schema import GeneratorType
from mdop_lib.certified.kinds import CONSTANT, Factors, Key, Kinds, Ranged, factors, only_loses
from mdop_lib.model.devices.grid import monthly_charges

OFFERS, RULES = 4, 3  # that the kernels have room for, beside four offers that busbar.py adds
IMPORT, EXPORT = range(2)  # with a grid, the first offers


class Offer(NamedTuple):
    """MW that can be had in each step, from `low` to `high`. A sink's range is under zero."""

    low: np.ndarray
    high: np.ndarray


class Profile(NamedTuple):
    """The output of a MW that is built: of the plants on one `column`, or of a supply that an added design sizes."""

    available: np.ndarray
    column: str = ""
    supply: Ranged | None = None
    mw_per_unit: float = 1.0  # of that design
    most: np.ndarray | float = np.inf  # whatever the size


class Rank(NamedTuple):
    """The loads that have one penalty, which is for a MW and a step."""

    penalty: float
    p: np.ndarray
    q: np.ndarray


class Rates(NamedTuple):
    """What a sum over the horizon counts for each thing that is done. The last axis is by step, or one for all."""

    running: np.ndarray  # by type of generator, like the next two
    start: np.ndarray
    output: np.ndarray
    renewable: np.ndarray
    shed_p: np.ndarray
    shed_q: np.ndarray
    offers: np.ndarray  # by offer
    constant: np.ndarray

    def plus(self, other: "Rates", factor: float | np.ndarray = 1.0) -> "Rates":
        return Rates(*(mine + factor * theirs for mine, theirs in zip(self, other, strict=True)))

    def times(self, done: "Rates") -> float:
        """The sum, for what is `done` in each step."""
        return float(sum((rate * amount).sum() for rate, amount in zip(self, done, strict=True)))


def _rows(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return np.array(np.broadcast_arrays(np.zeros(1), *arrays))[1:]


class Plant:
    """`costs` are the running costs, less wear, shed and squares. Each of `totals` must come to at most zero.

    `left_out` names the additions' rows, costs and totals that a bound relaxes, and a plan must be repaired for.
    `flows` gives each added variable that the model decides, as a sum of offers and profiles.
    """

    def __init__(self, case: Case) -> None:
        spec, added, kinds = case.spec, case.additions, Kinds(case)
        self.steps, self.hours, self.security = case.steps, case.step_hours, spec.security
        self.load, self.load_q = case.load_p.sum(axis=0), case.load_q.sum(axis=0)
        self.sheddable = case.sheddable("p", np.arange(case.steps)).sum(axis=0)
        self.peak, self.least_cost = float(self.load.max()), added.least_cost
        self.reach = self.peak * (1 + self.security.reserve_load_share) + self.security.reserve_mw  # for generators
        self.reserve_hours = (self.security.reserve_minutes or spec.step_minutes) / 60
        self.ranks, self.left_out = _ranks(case), list[str]()
        self.batteries = list({case.units[u].type.name: case.units[u].type for u in case.of_kind("battery")}.values())

        by_type: dict[str, list[int]] = {}
        for u in case.of_kind("generator"):
            by_type.setdefault(case.units[u].type.name, []).append(u)
        self.generators_by_type = list(by_type.values())
        self.generator_types = types = [case.units[units[0]].type for units in self.generators_by_type]
        self.up, self.down = (
            tuple(case.whole_steps(getattr(t, f"min_{x}_hours")) for t in types) for x in ("up", "down")
        )
        self.derating = tuple(_derating(t, case.step_hours) for t in types)
        self.rules, self.most_renewable = kinds.take_rules(self.generators_by_type, RULES)
        columns = dict.fromkeys(case.units[u].type.column for u in case.of_kind("renewable"))
        self.profiles = [Profile(case.profiles[column].to_numpy(), column) for column in columns]

        self.offers, self.supplied = list[Offer](), np.zeros(case.steps)
        self.flows: dict[Key, Factors] = {}
        self._connect(case)
        self._add_supplies(case, kinds)
        self.squares = np.array([running_prices(case, t).square for t in types], float)
        self.joint_square = 0.0  # the price of the square of all generators' output together
        squared = [name for name in added.squares if self._add_squares(case, kinds, name)]
        self.subsystem, self.subsystem_supplies = kinds.take_subsystem(), kinds.supplies
        self.left_out += [row.name for row in kinds.rows] + kinds.weakened + ["a drain"] * bool(added.drains)

        self.costs = self._costs(case, kinds, {*self.subsystem.variables, *squared})
        self.totals: dict[str, Rates] = {}
        for name, (terms, sign, limit) in added.totals.items():
            rates, rest, exact = self._rates(case, tuple(x._replace(coefficient=sign * x.coefficient) for x in terms))
            if not rest and not any(name in (t.variable for t in row.parts[0]) for row in kinds.rows):
                self.totals[name] = rates._replace(constant=rates.constant - sign * limit / case.steps)
            self.left_out += [name] * (name not in self.subsystem.totals and not (exact and name in self.totals))
        self.left_out = list(dict.fromkeys(self.left_out))

    def _connect(self, case: Case) -> None:
        """The grid and the dump loads. The kernels know nothing of months, so demand_charge.py prices those."""
        grid, up, one = case.spec.grid, case.grid_terms[0], np.ones(1)
        self.connected, self.one_way = grid is not None, "grid_buying" in case.additions.variables
        self.most_q = up * (grid.reactive_mvar if grid else 0)
        self.month, self.demand_charge = monthly_charges(case)
        if grid:
            self.offers += [Offer(0 * up, grid.import_mw * up), Offer(-grid.export_mw * up, 0 * up)]
            self.flows["grid_import", 0], self.flows["grid_export", 0] = (
                {("offer", IMPORT): one},
                {("offer", EXPORT): -one},
            )
            self.flows["grid_p", 0] = {("offer", IMPORT): one, ("offer", EXPORT): one}
        if dump := case.additions.variables.get(DUMP):
            for place, share in enumerate(dump.high / dump.high.sum()):
                self.flows[DUMP, place] = {("offer", len(self.offers)): -share * one}
            self.offers.append(Offer(-dump.high.sum() * one, 0 * one))

    def _add_supplies(self, case: Case, kinds: Kinds) -> None:
        """A profile is pooled with the renewable output, so it must be as free as that is, and that as free as it."""
        added, plants = case.additions, {("p", u) for u in case.of_kind("renewable")}
        sums = [*added.running_costs.values(), *(total.terms for total in added.totals.values())]
        bound = self.security.reserve_renewable_share or np.isfinite(self.most_renewable).any()
        may_be_sized = not bound and not any((x.variable, x.place) in plants for terms in sums for x in terms)
        for supply in list(kinds.supplies):
            if (taken := kinds.take_supply(supply, OFFERS - len(self.offers), may_be_sized)) is None:
                continue
            self.flows[supply.name, 0] = flow = {CONSTANT: taken[1].get(CONSTANT, np.zeros(1))}
            self.supplied = self.supplied + flow[CONSTANT]
            for x in taken[0]:
                key = ("profile", len(self.profiles)) if x.size else ("offer", len(self.offers))
                per_mw = np.divide(1, x.gain, out=np.zeros(len(x.gain)), where=x.gain != 0)
                flow[key], self.flows[x.key] = np.ones(1), {key: per_mw, CONSTANT: x.low * (x.gain == 0)}
                if x.size:
                    output, most = x.gain * x.high + np.zeros(case.steps), added.variables[x.key[0]].high[x.key[1]]
                    scale = float(output.max()) or 1.0
                    self.profiles.append(Profile(output / scale, "", x, scale, x.gain * most))
                else:
                    self.offers.append(Offer(*np.sort(_rows([x.gain * x.low, x.gain * x.high]), axis=0)))

    def _add_squares(self, case: Case, kinds: Kinds, name: str) -> bool:
        """Take squares of one generator's output, or of all generators' together, into the fuel curves."""
        added, own, joint = case.additions, np.zeros(len(case.units)), 0.0
        prices = factors(added, added.running_costs.get(name.removesuffix("_squares"), ()))
        generators = {("p", u) for u in case.of_kind("generator")}
        for k, base in enumerate(factors(added, terms) for terms in added.squares[name]):
            scales = np.unique(np.concatenate([*base.values(), []]))
            if len(scales) != 1 or not set(base) <= generators or len(base) not in (1, len(generators)):
                return False
            if len(base) == 1:
                own[next(iter(base))[1]] += prices[name, k].min() * scales[0] ** 2
            else:
                joint += prices[name, k].min() * scales[0] ** 2
        self.squares += [own[units].min() for units in self.generators_by_type]
        self.joint_square += joint
        uneven = [*prices.values(), *(own[units] for units in self.generators_by_type)]
        kinds.weakened += [name] * any(np.ptp(x) > 0 for x in uneven)
        kinds.variables.discard(name)
        kinds.rows = [row for row in kinds.rows if row.name != f"{name}_cone"]
        return True

    def _costs(self, case: Case, kinds: Kinds, elsewhere: set[str]) -> Rates:
        """What no rate can state counts as the least that its variable's range allows."""
        prices = np.array([running_prices(case, t)[:3] for t in self.generator_types], float).reshape(-1, 3, 1)
        costs = self._rates(case, ())[0]._replace(running=prices[:, 0], start=prices[:, 1], output=prices[:, 2])
        for name, terms in case.additions.running_costs.items():
            if name in ("grid_energy", *case.additions.multipliers) or name not in kinds.own.running_costs:
                rates, rest, exact = self._rates(case, tuple(x for x in terms if x.variable not in elsewhere))
                least = sum(np.minimum(*(end * x for end in _range(case, key))) for key, x in rest.items())
                costs = costs.plus(rates._replace(constant=rates.constant + least))
                self.left_out += [name] * (bool(rest) or not exact)
        return costs

    def _rates(self, case: Case, terms: Linear) -> tuple[Rates, Factors, bool]:
        """A sum's rates, the terms that they cannot state, and whether they are exact for the others.

        Units that the model takes together all get their lowest rate.
        """
        found = factors(case.additions, terms)
        differ = []
        if dumps := [key for key in self.flows if key[0] == DUMP]:  # one sink, which a plan shares among them
            prices = _rows(found[key] for key in dumps)
            differ.append(np.ptp(prices, axis=0).any())
            found.update(dict.fromkeys(dumps, prices.min(axis=0)))
        for key in [key for key in found if key in self.flows]:
            factor = found.pop(key)
            for part, share in self.flows[key].items():
                found[part] = found[part] + factor * share

        def lowest(name: str, places: Iterable[int], least: float = -np.inf) -> np.ndarray:
            keys = [(name, i) for i in places]
            if not keys or any((found[key] < least).any() for key in keys):
                return np.zeros(1)
            rates = _rows(found.pop(key) for key in keys)
            differ.append(np.ptp(rates, axis=0).any())
            return rates.min(axis=0)

        buses = range(len(case.buses))
        rates = Rates(
            _rows(lowest("on", units) for units in self.generators_by_type),
            _rows(lowest("start", units, least=0) for units in self.generators_by_type),
            _rows(lowest("p", units) for units in self.generators_by_type),
            lowest("p", case.of_kind("renewable")),
            lowest("shed_p", buses, least=0),
            lowest("shed_q", buses, least=0),
            _rows(lowest("offer", [k]) for k in range(len(self.offers))),
            lowest("", [0]),
        )
        # Over time, `Generators` keeps only a change that all types share, and none in the price of a start.
        changes = (x - x.min(axis=1, keepdims=True) for x in (rates.running, rates.output))
        differ += [(x != x[:1]).any() for x in changes] + [np.ptp(rates.start, axis=1).any()]
        return rates, {key: x for key, x in found.items() if x.any()}, not any(differ)


def _derating(t: GeneratorType, hours: float) -> float:
    """How far under its rating a generator must stay, at least, in the step in which it starts and in its last."""
    rates = (np.inf if rate is None else rate * hours for rate in (t.ramp_up_mw_per_hour, t.ramp_down_mw_per_hour))
    return max(t.efficiency * t.p_max_mw - max(*rates, t.efficiency * t.p_min_mw), 0.0)


def _ranks(case: Case) -> list[Rank]:
    """Cheapest first."""
    ranks = []
    for penalty in sorted({case.shed_penalty_of(load) for load in case.spec.loads}):
        loads = [load for load in case.spec.loads if case.shed_penalty_of(load) == penalty]
        p, q = (np.sum([np.maximum(case.demand_of(load, part), 0) for load in loads], axis=0) for part in "pq")
        ranks.append(Rank(penalty * case.periods_per_step, p, q))
    return ranks


def _range(case: Case, key: Key) -> tuple[float, float]:
    """Wide enough for any value of a variable of one step."""
    name, i = key
    if added := case.additions.variables.get(name):
        return added.low[i], added.high[i]
    if name in ("start", "shed_p", "shed_q"):
        return 0.0, 1.0 if name == "start" else case.peaks[:, i].max()
    unit = case.units[i]
    most = max(unit.max_size, unit.max_store, *(abs(getattr(unit.type, f"q_{x}_mvar", 0)) for x in ("min", "max")))
    return -most, most


def why_no_plant(case: Case) -> str:
    """What keeps the one-bus model from bounding a case, if anything does."""
    plants = [case.units[u].type.column for u in case.of_kind("renewable")]
    if case.load_p.min() < 0 or (case.profiles[plants].to_numpy() < 0).any():
        return "a load or a plant's profile is negative"
    if not case.load_p.any():
        return "there is no real load"
    if not all(only_loses(case, u) for u in case.additions.drains):
        return "an added drain may charge its battery"
    return ""
