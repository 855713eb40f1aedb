"""Search near a design for the one that is cheapest under a controller. It is a local search, and proves nothing."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import minimize

from mdop_lib.case import Case
from mdop_lib.case.costs import capital_prices
from mdop_lib.case.held_losses import hold_losses
from mdop_lib.model.network import TOLERANCE, overloads
from mdop_lib.model.schedule import Schedule
from mdop_lib.planning.controllers.forecast import FORBIDDING, full_load_cost, highest_penalty
from mdop_lib.planning.controllers.losses import supplying_losses
from mdop_lib.planning.controllers.optional import over_limits
from mdop_lib.planning.controllers.result import schedule_of
from mdop_lib.planning.controllers.simulation import Design, Simulator

RULE_RUNS, MPC_RUNS = 1500, 20  # designs that are tried: counts and not seconds, so that every machine agrees
GLANCE, TUNE = 12, 50  # runs for each free size: to judge a change of equipment, and to settle the sizes
WIDE, NARROW = 0.25, 0.05  # a search's first steps, as shares of each size
SETTLED = 1e-3  # of a size; no supplier's catalogue is finer
NEW_SHARE, NEW_HOURS = 0.25, 2  # of the peak load, and of storage at that power: where a new unit's sizes start
LOSS_PASSES, LOSS_MARGIN = 3, 0.1  # searches with losses held, and how far over the last design's they are held
LOSS_SPARE = 0.004  # of squared voltage, and of the peak load on a line: room for other losses than those held


def running_cost(simulator: Simulator, design: Design) -> float:
    """Eq. (1) less the units' capital, and a price on broken limits and on any initial charge that is used up."""
    case = simulator.case
    run = simulator.run(design, logged=bool(case.lines or case.additions.own))
    cost, breach = run.running_cost, run.breach * case.step_hours
    if len(run.log.bus):
        done = schedule_of(simulator, design, run)
        cost += sum(case.additions.costs(done).values())
        breach += over_limits(case, done) + _overload(simulator, done) * case.step_hours
    refills = [full_load_cost(case, u) for u in run.generators] + [case.grid_terms[1].mean() if case.spec.grid else 0]
    return cost + max(refills) * run.drawn_down + breach * max(FORBIDDING, highest_penalty(case))


@dataclass
class Search:
    """Remembers the best design of those that it is shown, until its runs are spent.

    A design's cost is its capital and its `running_cost`, unless there is a `judge` to say.
    """

    simulator: Simulator
    runs: int
    design: Design
    judge: Callable[[Design], float] | None = None
    least: float = math.inf
    tried: int = 0
    prices: dict[str, np.ndarray] = field(init=False)

    def __post_init__(self) -> None:
        self.prices = capital_prices(self.simulator.case)
        self.cost(self.design)

    def cost(self, design: Design) -> float:
        if self.tried >= self.runs:
            return math.inf
        self.tried += 1
        if self.judge:
            cost = self.judge(design)
        else:
            cost = sum(float(price @ design[name]) for name, price in self.prices.items())
            cost += running_cost(self.simulator, design)
        if cost < self.least:
            self.design, self.least = design, cost
        return cost

    def tune(self, design: Design, step: float, effort: int) -> None:
        """Nelder-Mead on the sizes that are free, with what is built held."""
        case = self.simulator.case
        free = [(name, u, most) for name, u, most in _sizes(case) if design["built"][u]]
        if not free or self.tried >= self.runs:
            self.cost(design)
            return
        scale = np.array([max(design[name][u], _new_size(case, name, most) / 10) for name, u, most in free])
        highest = np.array([most for _, _, most in free]) / scale
        start = np.array([design[name][u] for name, u, _ in free]) / scale
        simplex = np.vstack([start, start + np.diag(np.where(start + step <= highest, step, -step))])

        def cost(x: np.ndarray) -> float:
            sizes = zip(free, np.clip(x, 0, highest) * scale, strict=True)
            return self.cost(_changed(case, design, {(name, u): min(size, most) for (name, u, most), size in sizes}))

        runs = min(effort * len(free), self.runs - self.tried)
        options = {"initial_simplex": simplex, "maxfev": runs, "xatol": SETTLED, "fatol": math.inf}
        minimize(cost, start, method="Nelder-Mead", options=options)


def _overload(simulator: Simulator, done: Schedule) -> float:
    """MVA over the lines' limits, summed over steps. A voltage out of band counts as that share of the peak load."""
    case = simulator.case if simulator.current is None else hold_losses(simulator.case, simulator.current)
    thermal, voltage = overloads(case.tree, *done.demand(case, np.arange(case.steps)))
    excess = np.maximum(thermal.max(axis=0), voltage.max(axis=0) * case.peaks[0].sum())
    return float(excess[excess > TOLERANCE * case.peaks[0].sum()].sum())


def _sizes(case: Case) -> Iterator[tuple[str, int, float]]:
    """Each size that is a decision, with its unit and its maximum."""
    for u, unit in enumerate(case.units):
        if unit.kind != "generator" and not unit.existing:
            yield "size", u, unit.max_size
        if unit.sized_store:
            yield "store", u, unit.max_store


def _new_size(case: Case, name: str, most: float) -> float:
    return min(most, NEW_SHARE * case.peaks[0].sum() * (NEW_HOURS if name == "store" else 1)) or most


def _changed(case: Case, design: Design, changes: dict[tuple[str, int], float]) -> Design:
    """A cyclic battery keeps the share of its capacity that it starts with, and no rating passes its C-rate."""
    new = {name: values.copy() for name, values in design.items()}
    for (name, u), value in changes.items():
        new[name][u] = value
    for u in (u for _, u in changes if case.units[u].c_rate):
        new["size"][u] = min(new["size"][u], case.units[u].c_rate * new["store"][u])
    new["initial_charge"] *= new["store"] / np.where(design["store"] > 0, design["store"], 1)
    return new


def _neighbours(case: Case, design: Design) -> Iterator[Design]:
    """Designs with one unit more or fewer, or one in place of another of its kind."""

    def distinct(built: bool) -> list[int]:
        units = [(u, unit) for u, unit in enumerate(case.units) if not unit.existing and design["built"][u] == built]
        return list({(unit.type.name, unit.site): u for u, unit in (units if built else units[::-1])}.values())

    def without(u: int) -> dict[tuple[str, int], float]:
        return {(name, u): 0.0 for name in ("built", "size", "store")}

    def with_(u: int) -> dict[tuple[str, int], float]:
        sizes = {(name, u): _new_size(case, name, most) for name, k, most in _sizes(case) if k == u}
        return {("built", u): 1.0, ("store", u): case.units[u].max_store} | sizes

    moves = [with_(u) for u in distinct(False)] + [without(u) for u in distinct(True)]
    for old in distinct(True):
        for new in distinct(False):
            a, b = case.units[old], case.units[new]
            if a.kind == b.kind and (a.type.name, a.bus) != (b.type.name, b.bus):
                kept = {(name, k): min(design[name][old], most) for name, k, most in _sizes(case) if k == new}
                moves.append(without(old) | with_(new) | kept)
    for move in moves:
        other = _changed(case, design, move)
        if all(other["built"][list(here)].sum() <= most for here, most in case.site_limits):
            yield other


def under_a_rule(simulator: Simulator, design: Design, judge: Callable[[Design], float] | None = None) -> Search:
    search = Search(replace(simulator, runs=RULE_RUNS), RULE_RUNS, design, judge)
    last = RULE_RUNS // 5  # kept for the sizes, however many changes of equipment there are to try
    search.runs -= last
    search.tune(design, WIDE, TUNE // 2)
    while search.tried < search.runs:
        before = search.design
        for neighbour in _neighbours(simulator.case, before):
            search.tune(neighbour, WIDE, GLANCE)
        if search.design is before:
            break
    search.runs += last
    for step in (WIDE, NARROW):
        search.tune(search.design, step, TUNE)
    return search


def _tidied(design: Design, case: Case) -> Design:
    """Without any battery or plant whose size has fallen to nothing."""
    empty = [u for name, u, _ in _sizes(case) if name == "size" and not design["size"][u]]
    return _changed(case, design, {(name, u): 0.0 for u in empty for name in ("built", "store")})


def _searched(simulator: Simulator, design: Design) -> Search:
    """The predictive controller is too slow to run many designs, so it also starts from cycle charging's."""
    if simulator.controller != "mpc":
        return under_a_rule(simulator, design)
    guide = under_a_rule(replace(simulator, controller="cycle_charging"), design)
    search = Search(replace(simulator, runs=MPC_RUNS), MPC_RUNS, design)
    search.cost(guide.design)
    search.tune(search.design, WIDE / 2, MPC_RUNS)
    search.tried += guide.tried
    return search


def _with_losses(simulator: Simulator, design: Design) -> Search:
    """Search with the last design's losses held, until the design found costs no more with its own, or is no better."""
    best = last = Search(supplying_losses(simulator, design), 1, design)
    case, tried = simulator.case, 0
    narrower = hold_losses(case, np.zeros(case.load_p.shape), LOSS_SPARE * case.peaks[0].sum(), LOSS_SPARE)
    for _ in range(LOSS_PASSES):
        assert last.simulator.current is not None
        held = replace(simulator, case=narrower, current=(1 + LOSS_MARGIN) * last.simulator.current)
        found = _searched(held, last.design)
        last, tried = Search(supplying_losses(simulator, found.design), 1, found.design), tried + found.tried
        best = min(best, last, key=lambda search: search.least)
        if last.least <= found.least or best is not last:
            break
    best.tried = tried
    return best


def resized(simulator: Simulator, design: Design) -> tuple[Design, int]:
    """The best design found, and how many were run."""
    search = (_with_losses if simulator.case.has_losses else _searched)(simulator, design)
    return _tidied(search.design, simulator.case), search.tried
