"""Sort a user's additions by what they are, so that the one-bus model can take each kind in its own way.

    a supply        a variable with a range in each step, which feeds a bus: an offer, or with a size, a profile
    a rule          a row within one step on which generators run, or on the renewable output
    the subsystem   all other added variables, with the rows that hold only them, such as a pump and its tank

Prices and totals are sums over those and the built-in variables; plant.py reads them. Rows on the design alone go to
the master problem as they are. A row that is none of these is left out of bounds, and repaired in plans.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.additions import Additions, Linear, Row, Supply

Key = tuple[str, int]  # a variable and its index
Factors = dict[Key, np.ndarray]  # by step, or one for all steps
CONSTANT: Key = "", 0


def factors(added: Additions, terms: Linear) -> Factors:
    """Each variable's coefficient. A variable of an earlier step has a name of its own, which nothing recognises."""
    found: Factors = defaultdict(lambda: np.zeros(1))
    for term in terms:
        key = f"{term.variable} {term.lag} before" if term.lag else term.variable, term.place
        found[key] = found[key] + added.factor(term)
    return found


def _names(row: Row) -> set[str]:
    return {term.variable for part in row.parts for term in part} - {""}


class Ranged(NamedTuple):
    """An added variable that feeds a bus `gain` MW for each unit. With a `size`, `high` is for each unit of that."""

    key: Key
    gain: np.ndarray
    low: np.ndarray
    high: np.ndarray
    size: Key | None


class CommitmentRule(NamedTuple):
    """The running generators' `weights`, by type, add up to at `least` so much in each step."""

    weights: np.ndarray
    least: np.ndarray


class Kinds:
    """`rows` are those that nothing has taken yet, and in the end those that are left out."""

    def __init__(self, case: Case) -> None:
        self.case, self.added = case, case.additions
        self.own = own = Case(case.spec, case.profiles).additions if self.added.names else self.added
        taken = {row.name for row in own.rows} | {f"{name}_limit" for name in self.added.totals}
        self.rows = [row for row in self.added.rows if row.timed and row.name not in taken]
        self.variables = set(self.added.of_role("state", "plain")) - {*own.variables, *self.added.totals}
        self.supplies = [supply for supply in self.added.supplies if supply not in own.supplies]
        self.sizes: set[str] = set()  # the added designs that scale a profile
        self.weakened: list[str] = []  # additions that are taken, but not exactly

    def take_supply(self, supply: Supply, room: int, may_be_sized: bool) -> tuple[list[Ranged], Factors] | None:
        """Its variables and its definition, if nothing holds them but their ranges, and there is `room` for them."""
        added, (definition,) = self.added, [row for row in self.rows if row.name == f"{supply.name}_rule"]
        terms = factors(added, definition.parts[0])
        sign = -terms.pop((supply.name, 0))
        gains = {key: factor / sign for key, factor in terms.items()}
        names = {name for name, _ in gains} - {""}
        plain = all(name in self.variables and added.variables[name].role == "plain" for name in names)
        keys = [(name, i) for name in sorted(names) if plain for i in range(len(added.variables[name].labels))]
        if supply.part == "q" or not plain or names & set(added.integer) or set(keys) != set(gains) - {CONSTANT}:
            return None
        ranges = {key: Ranged(key, gains[key], *self._box(key), None) for key in keys}
        rows = [row for row in self.rows if _names(row) & {*names, supply.name} and row is not definition]
        if not all(self._narrow(ranges, row) for row in rows):
            return None
        sized = [x for x in ranges.values() if x.size]
        sums = [*added.running_costs.values(), *(total.terms for total in added.totals.values())]
        priced = any(term.variable in {*names, supply.name} for terms in sums for term in terms)
        # In a step in which a variable supplies nothing, no offer stands for it, and it is taken at its lowest.
        signed = [(1, terms) for terms in added.running_costs.values()]
        signed += [(total.sign, total.terms) for total in added.totals.values()]
        rates = [(x, sign * factors(added, terms)[x.key]) for sign, terms in signed for x in ranges.values()]
        earns_idle = any(((rate < 0) & (x.gain == 0) & (x.high > x.low)).any() for x, rate in rates)
        if earns_idle or len(ranges) - len(sized) > room or (sized and (priced or not may_be_sized)):
            return None
        self.rows = [row for row in self.rows if row is not definition and row not in rows]
        self.variables -= {*names, supply.name}
        self.sizes |= {x.size[0] for x in sized if x.size}
        self.supplies.remove(supply)
        return list(ranges.values()), gains

    def _box(self, key: Key) -> tuple[np.ndarray, np.ndarray]:
        variable = self.added.variables[key[0]]
        return variable.low[key[1:],], variable.high[key[1:],]

    def _narrow(self, ranges: dict[Key, Ranged], row: Row) -> bool:
        """Take a row on one of these variables into its range. False if it is no such row."""
        terms = factors(self.added, row.parts[0])
        constant, ours = terms.pop(CONSTANT, np.zeros(1)), [key for key in terms if key in ranges]
        if row.sense == "cone" or len(ours) != 1 or (x := ranges[ours[0]]).size:
            return False
        factor = terms.pop(x.key)
        if not terms:
            with np.errstate(divide="ignore", invalid="ignore"):
                edge, both = -constant / factor, (row.sense == "==") & (factor != 0)
            low = np.where((factor < 0) | both, np.maximum(x.low, edge), x.low)
            ranges[x.key] = x._replace(low=low, high=np.where((factor > 0) | both, np.minimum(x.high, edge), x.high))
            return True
        (size, scale), *others = terms.items()
        if others or size[0] not in self.added.of_role("design") or row.sense == "==" or constant.any():
            return False
        curtailable = (factor > 0).all() and (scale <= 0).all() and (x.gain >= 0).all() and not x.low.any()
        if curtailable and self._box(size)[0] >= 0 and (x.high == self._box(x.key)[1]).all():
            ranges[x.key] = x._replace(high=-scale / factor, size=size)
        return ranges[x.key].size is not None

    def take_rules(self, types: list[list[int]], room: int) -> tuple[list[CommitmentRule], np.ndarray]:
        """The rules on commitment, for generators of these types, and the most renewable output in each step.

        Rows of one name that single out generators, such as a curfew on each, are added up: every plan keeps the sum.
        """
        rules, most, plants = list[CommitmentRule](), np.full(1, np.inf), self.case.of_kind("renewable")
        for name in dict.fromkeys(row.name for row in self.rows if row.sense == "<="):
            family = [row for row in self.rows if row.name == name]
            for sums in ([row.parts[0] for row in family], [sum((row.parts[0] for row in family), ())]):
                each = [factors(self.added, terms) for terms in sums]
                found = [rule for terms in each if (rule := _commitment_rule(terms, types))]
                caps = [cap for terms in each if (cap := _cap(terms, plants)) is not None]
                if len(found) + len(caps) == len(sums) and len(rules) + len(found) <= room:
                    rules, most = rules + found, np.min(np.broadcast_arrays(most, *caps), axis=0)
                    self.rows = [row for row in self.rows if row.name != name]
                    self.weakened += [name] * (len(sums) < len(family) and not self._alike(family))
                    break
        return rules, most

    def _alike(self, family: list[Row]) -> bool:
        """Whether these rows have the same coefficients, whichever units they hold."""
        first, *others = ([self.added.factor(term) for term in row.parts[0]] for row in family)
        return all(len(x) == len(first) and all(map(np.array_equal, x, first)) for x in others)

    def take_subsystem(self) -> Additions:
        """All other added variables, and the designs that their rows hold, with no supply flowing anywhere."""
        added, designs = self.added, set(self.added.of_role("design")) - self.sizes
        read = {term.variable for total in added.totals.values() for term in total.terms}
        totals = {n: x for n, x in added.totals.items() if {t.variable for t in x.terms} <= {"", *self.variables}}
        totals = totals if read & self.variables else {}
        ours = self.variables | set(totals)
        rows = [row for row in self.rows if _names(row) <= ours | designs and _names(row) & ours]
        self.rows = [row for row in self.rows if row not in rows]
        rows += [row for row in added.rows if row.name in {f"{name}_limit" for name in totals}]
        ours |= {name for row in rows for name in _names(row)}
        while linked := [
            row for row in added.rows if row not in rows and _names(row) <= designs and _names(row) & ours
        ]:
            rows, ours = rows + linked, ours.union(*map(_names, linked))

        def own_part(costs: dict[str, Linear]) -> dict[str, Linear]:
            return {name: tuple(term for term in terms if term.variable in ours) for name, terms in costs.items()}

        return replace(
            added,
            variables={name: variable for name, variable in added.variables.items() if name in ours},
            rows=rows,
            totals=totals,
            supplies=[],
            drains={},
            running_costs=own_part(added.running_costs),
            capital_costs=own_part(added.capital_costs),
            squares={name: x for name, x in added.squares.items() if f"{name}_cone" in {row.name for row in rows}},
        )


def _commitment_rule(terms: Factors, types: list[list[int]]) -> CommitmentRule | None:
    """If the row holds only `on`, alike within each type, and its coefficients change together over time."""
    keys = [[("on", u) for u in units] for units in types]
    if not types or not set(terms) <= {CONSTANT, *(key for alike in keys for key in alike)}:
        return None
    if any((terms[key] != terms[alike[0]]).any() for alike in keys for key in alike):
        return None
    *by_type, constant = np.broadcast_arrays(*(-terms[alike[0]] for alike in keys), terms[CONSTANT])
    scale = np.abs(by_type).max(axis=0)
    weights = np.array(by_type)[:, scale.argmax()] / (scale.max() or 1)
    if not np.allclose(np.outer(weights, scale), by_type, rtol=1e-12, atol=0):
        return None
    least = np.divide(constant, scale, out=np.full(len(scale), -np.inf), where=scale > 0)
    return CommitmentRule(weights, least - 1e-9)  # so that rounding never rules out a combination that just keeps it


def _cap(terms: Factors, plants: list[int]) -> np.ndarray | None:
    """If the row limits the sum of all plants' output."""
    keys = [("p", u) for u in plants]
    if not plants or not set(keys) <= set(terms) <= {CONSTANT, *keys}:
        return None
    factor, constant = np.broadcast_arrays(terms[keys[0]], terms[CONSTANT])
    if (factor < 0).any() or any((terms[key] != factor).any() for key in keys):
        return None
    return np.divide(-constant, factor, out=np.full(len(factor), np.inf), where=factor > 0).clip(0)


def only_loses(case: Case, battery: int) -> bool:
    """Whether a battery's added drain is never negative. Eq. (8) lets it lose as much, so a bound may leave it out."""
    added, t = case.additions, case.units[battery].type
    terms = factors(added, added.drains[battery])
    charges = [terms.pop(key) for key in list(terms) if (key[0].partition(" ")[0], key[1]) == ("charge", battery)]
    held = sum(charges, np.zeros(1))  # of this step or earlier ones, each counted from the initial charge
    terms["store", battery] = terms["store", battery] - held * t.start_soc * (1 - 1e-12)
    terms["initial_charge", battery] = terms["initial_charge", battery] - held * t.cyclic
    never_negative = {"", "built", "size", "store", "initial_charge", "on", "start"}
    never_negative |= {name for name, variable in added.variables.items() if (variable.low >= 0).all()}
    known = all(name.partition(" ")[0] in never_negative for name, _ in terms)
    return known and all((x >= 0).all() for x in (*charges, *terms.values()))
