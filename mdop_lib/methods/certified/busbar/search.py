"""Branch and bound over designs on the busbar model."""

import heapq
import math, os
from dataclasses import replace
from itertools import count, product
from typing import NamedTuple

import numpy as np

from mdop_lib.methods.certified.busbar import thresholds
from mdop_lib.methods.certified.busbar.commitment import Counts
from mdop_lib.methods.certified.busbar.cuts import Cut, CutPool, ideal_cut, own_cut, shared_cut
from mdop_lib.methods.certified.busbar.effort import Effort, Efforts
from mdop_lib.methods.certified.busbar.master import DesignSpace, Master, Node
from mdop_lib.methods.certified.busbar.model import ENERGY, RATING, Box, Busbar
from mdop_lib.methods.certified.busbar.primal import Primal, Trial
from mdop_lib.methods.certified.incumbent import Incumbent
from mdop_lib.methods.context import SolveContext
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import Subproblem

V = int(os.environ.get("V", 0))
np.set_printoptions(precision=3, suppress=True, linewidth=200)


class Probe(NamedTuple):
    node: Node
    design: np.ndarray
    estimate: float
    effort: Effort


class BusbarSearch:
    def __init__(self, context: SolveContext, problem: Subproblem, incumbent: Incumbent) -> None:
        self.context, self.problem, self.incumbent = context, problem, incumbent
        self.busbar = Busbar(problem.case, incumbent.gap / thresholds.FUEL_ERROR_GAP_PART)
        self.space = DesignSpace(problem, self.busbar, ActiveLimits())
        self.pool, self.primal, self.efforts = CutPool(), Primal(context, self.space), Efforts(context, self.busbar)
        self.best = Trial(np.inf, self.space.low)
        self.planned = np.inf
        self.lower_bound, self._closed = 0.0, np.inf
        self._open, self._serial = [], count()
        self._scale = problem.marginal * self.busbar.load.sum()
        self._tried = {}
        self.stats = dict(lp=0, cuts=0, splits=0, trials=0)

    def log(self, *a, level=1):
        if V >= level:
            print(f"{self.context.seconds:6.2f}", *a, flush=True)

    @property
    def tolerance(self) -> float:
        cost = min(self.planned, self.best.cost if self.planned == np.inf else np.inf)
        return 0.999 * cost * self.incumbent.gap / (1 + self.incumbent.gap)

    @property
    def cutoff(self) -> float:
        if self.planned == np.inf:
            return np.inf
        if self.incumbent.cutoff < self.planned - self.tolerance / 4:
            return self.incumbent.cutoff
        return self.planned - self.tolerance / 2

    def push(self, node: Node) -> None:
        if node.lower_bound < self.cutoff:
            heapq.heappush(self._open, (node.lower_bound, next(self._serial), node))
        else:
            self._closed = min(self._closed, node.lower_bound)

    def solve(self) -> None:
        self.push(self.space.root())
        while self._open and self._open[0][0] < self.cutoff:
            probes = []
            while self._open and self._open[0][0] < self.cutoff and len(probes) < thresholds.BUSBAR_BATCH:
                self.context.check()
                if probes and self._open[0][2].any_sets:
                    break
                node = heapq.heappop(self._open)[2]
                if node.any_sets:
                    self._relax(node)
                elif probe := self._prepare(node):
                    probes.append(probe)
            jobs = [self.efforts.job(p.node.box, self._centre(p.node.box, p.design), p.effort) for p in probes]
            for probe, cut in zip(probes, self.context.map(own_cut, jobs), strict=True):
                self.stats["cuts"] += 1
                self.pool.add(cut)
                self._follow_up(probe, cut)
            self._record()
            self.context.tell(f"bounding designs, {len(self._open)} boxes open")
        self._record()
        self.log("end", self.stats)

    def _record(self, *working: float) -> None:
        self.lower_bound = max(self.lower_bound, min(self._open[0][0] if self._open else np.inf, self._closed, *working, self.incumbent.score))
        if self.lower_bound < np.inf:
            self.context.record(bound=self.lower_bound)

    def _master(self, node: Node, within: Box | None = None) -> Master:
        self.stats["lp"] += 1
        money = self.planned if self.planned < np.inf else max(self._scale, node.lower_bound)
        cuts = self.pool.holding(node.box)
        return Master(self.space, replace(node, box=within) if within else node, cuts, money)

    @property
    def ceiling(self) -> float:
        return 2 * self.planned if self.planned < np.inf else 2 * (self.space.capital @ self.space.high + self._scale + self.problem.penalty * np.abs([self.busbar.load, self.busbar.load_q]).sum())

    def _centre(self, box: Box, design: np.ndarray) -> np.ndarray:
        totals = self.space.totals @ design
        sliver = np.minimum(1e-3 * self.busbar.peak, (box.high - box.low) / 2)
        centre = np.clip(totals[:-1], box.low + sliver * (box.low == 0), box.high)
        share = totals[-1] / totals[ENERGY] if totals[ENERGY] > 0 else box.traits.highest_start
        return np.r_[centre, share * centre[ENERGY]]

    def _relax(self, node: Node) -> None:
        space, peak = self.space, self.busbar.peak
        best, radius = None, 0.5
        for k in range(thresholds.IDEAL_ROUNDS):
            self.context.check()
            bound, design = self._master(node).cheapest(self.ceiling)
            node = replace(node, lower_bound=max(node.lower_bound, bound))
            self._record(node.lower_bound)
            if design is None or node.lower_bound >= self.cutoff:
                self._closed = min(self._closed, node.lower_bound)
                return
            if best and best.cost - bound <= thresholds.IDEAL_GAP * best.cost:
                break
            if k == 0 and len(self.pool) and (parts := self._on_counts(node, design)):
                for part in parts:
                    self.push(part)
                return
            centre = space.totals[:-1] @ (best.design if best else design)
            centre = centre if len(self.pool) else np.clip(peak * np.r_[1, 3, np.ones(len(centre) - 2)], node.box.low, node.box.high)
            reach = radius * np.maximum(centre, thresholds.LEAST_SCALE * peak)
            near = replace(node.box, low=np.maximum(node.box.low, centre - reach), high=np.minimum(node.box.high, centre + reach))
            local = self._master(node, near).cheapest(self.ceiling)[1]
            trial = design if local is None else local
            point = self._centre(node.box, trial)
            cut = ideal_cut(self.busbar, self.context.clock, node.box, point)
            self.pool.add(cut)
            cost = space.capital @ trial + space.shed(trial) + max(cut.constant + cut.slope @ (space.totals @ trial), self._master(node).estimate(trial) - space.capital @ trial - space.shed(trial))
            if best is None or cost < best.cost - thresholds.IDEAL_GAP / 10 * cost:
                best, radius = Trial(cost, trial), min(1.0, 1.3 * radius)
            elif cost < best.cost + thresholds.IDEAL_GAP / 10 * cost:
                best, radius = min(best, Trial(cost, trial), key=lambda t: t.cost), 2 * radius
            else:
                radius *= 0.7
        self.log("ideal", k, node.lower_bound, best.cost, space.totals @ best.design / peak, node.fewest[list(space.batteries)], node.most[list(space.batteries)])
        if self.planned == np.inf:
            self._first_plans(node, best.design)
        if parts := self._on_counts(node, design):
            for part in parts:
                self.push(part)
            return
        self._expand(node, best.design)

    def _choices(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        space = self.space
        least = space.sets_of(node.fewest)
        choices = np.array(list(product(*(range(a, b + 1) for a, b in zip(least, node.box.sets)))), int).reshape(-1, len(least)) if least else np.zeros((1, 0), int)
        prices = np.zeros(len(least))
        for k, row in enumerate(space.sets[:, space.count]):
            prices[k] = min((self.problem.capital["built"][space.groups[g].members[0]] for g in np.flatnonzero(row) if node.most[g] > node.fewest[g]), default=0)
        return choices, (choices - least) @ prices

    def _below(self, choices: np.ndarray) -> list[Counts]:
        found, new = set(), {tuple(row) for row in choices.tolist()}
        while new:
            found |= new
            new = {(*sets[:g], n - 1, *sets[g + 1 :]) for sets in new for g, n in enumerate(sets) if n} - found
        return sorted(found)

    def _design_for(self, node: Node, sets: Counts, design: np.ndarray) -> np.ndarray | None:
        """The design with these sets in place of its own, and its other counts rounded up."""
        space = self.space
        free = replace(node, box=replace(node.box, sets=sets), any_sets=False)
        found = Master(space, free, [], self._scale).cheapest(self.ceiling)[1]
        if found is None:
            return None
        counts = np.ceil(design[space.count] - 1e-6)
        for g, columns in space.size.items():
            if design[columns] <= 1e-6 * self.busbar.peak and (g not in space.store or space.groups[g].unit.sized_store):
                counts[g] = node.fewest[g]
        generators = space.sets[:, space.count].any(axis=0)
        counts[generators] = found[space.count][generators].round()
        return space.with_counts(design, counts)

    def _variants(self, design: np.ndarray) -> list[np.ndarray]:
        """The design and, if it mixes types of battery, the same totals from each type alone."""
        space, counts = self.space, design[self.space.count]
        new = [g for g, group in space.batteries.items() if not group.unit.existing and counts[g] > 0]
        if len({space.groups[g].type.name for g in new}) < 2:
            return [design]
        rating = sum(design[space.size[g]] for g in new)
        energy = sum((1 - space.groups[g].type.min_soc) * design[space.store[g]] for g in new)
        variants = []
        for g in new:
            group, variant, alone = space.groups[g], design.copy(), counts.copy()
            variant[space.size[g]], variant[space.store[g]] = rating, energy / max(1 - group.type.min_soc, 1e-9)
            alone[new] = 0
            alone[g] = np.clip(round(variant[space.store[g]] / group.unit.max_store), 1, group.most)
            variants.append(space.with_counts(variant, alone))
        return variants

    def _with_battery(self, node, design, g):
        space, design = self.space, design.copy()
        counts = design[space.count].copy()
        counts[list(space.batteries)] = node.fewest[list(space.batteries)]
        counts[g] += 1
        design[space.size[g]], design[space.store[g]] = 0.4 * self.busbar.peak, 0.5 * self.busbar.peak
        return space.with_counts(design, counts)

    def _first_plans(self, node: Node, design: np.ndarray) -> None:
        self.context.tell("looking for a first plan")
        generators, space = self.busbar.generators, self.space
        choices, prices = self._choices(node)
        rating = choices @ generators.high
        largest = ((choices > 0) * generators.high).max(axis=1, initial=0)
        firm = rating - largest * self.busbar.security.n_minus_1
        sensible = firm - largest <= max(self.busbar.reach, firm[0] - largest[0])
        choices, prices, firm = choices[sensible], prices[sensible], firm[sensible]
        feasible = lambda order: (x for k in order if (x := self._design_for(node, tuple(choices[k].tolist()), design)) is not None)
        safe = next(feasible(np.lexsort((prices, -np.minimum(firm, self.busbar.reach)))), None)
        if safe is None:
            return
        point = self._centre(node.box, design)
        box = Box(space.sets_of(safe[space.count]), node.box.traits, point[:-1], point[:-1])
        (cut,) = self.context.map(shared_cut, [(self.busbar, box, point, self._below(choices))])
        ranked = feasible(np.argsort([price + cut.constant_for(tuple(sets)) for sets, price in zip(choices.tolist(), prices)], kind="stable"))
        designs = [safe, *(x for _, x in zip(range(5), ranked))]
        trials = self.primal.estimates([v for x in designs for v in self._variants(x)])
        small = [self._with_battery(node, x, g) for x in designs[:4] for g in space.batteries if (space.totals @ design)[ENERGY] < 0.3 * self.busbar.peak and node.most[g] > node.fewest[g]]
        trials += self.primal.estimates(small) if small else []
        self.log("first", [(space.sets_of(t.design[space.count]), round(t.cost)) for t in trials])
        self._adopt(min(trials, key=lambda t: t.cost))

    def _adopt(self, trial: Trial) -> None:
        if trial.cost == np.inf:
            return
        space, tolerance = self.space, self.incumbent.gap * trial.cost
        if self.incumbent.best is None:
            self.incumbent.offer(self.primal.schedule(trial.design, 0.1))
        self.context.tell("improving the sizes")
        trial = self.primal.improve(trial, tolerance, thresholds.FIRST_STEP)
        self.log("improved", space.sets_of(trial.design[space.count]), trial.design[space.count][list(space.batteries)], space.totals @ trial.design / self.busbar.peak, trial.cost)
        if trial.cost >= self.best.cost:
            return
        self.best, design = trial, trial.design
        if self.busbar.generators.longest_time > 1:
            period = self.primal.period(design, 0.3)
            if self.primal.seconds(design, period, thresholds.SEARCH_LEVELS) <= 0.3:
                design = self.primal.improve(self.primal.estimates([design], period)[0], tolerance, thresholds.FIRST_STEP / 2, period).design
        schedule = self.primal.schedule(design, thresholds.PLAN_SECONDS)
        if schedule is None:
            return
        cost = self.problem.cost(schedule)
        ok = self.incumbent.offer(schedule)
        self.log("planned", cost, ok, self.incumbent.score)
        if cost < self.planned:
            self.planned = cost
            self.efforts.measure_at(space, design, cost - space.capital @ design)

    def _expand(self, node: Node, design: np.ndarray) -> None:
        if self.cutoff == np.inf:
            self._closed = min(self._closed, node.lower_bound)
            return
        master = self._master(node)
        master.cheapest(self.ceiling)
        node = replace(node, box=master.tightened(self.cutoff)[0])
        self._closed = min(self._closed, self.cutoff)
        choices, prices = self._choices(node)
        alive = node.lower_bound + prices < self.cutoff
        if alive.sum() > 4:
            combinations = self._below(choices[alive])
            sets = self.space.sets_of(self.best.design[self.space.count])
            box = replace(node.box, sets=sets)
            combinations = self._below(np.r_[choices[alive], [sets]])
            for cut in self.context.map(shared_cut, [(self.busbar, box, self._centre(box, x), combinations) for x in (design, self.best.design)]):
                self.pool.add(cut)
        self.log("expand", alive.sum(), node.box.low / self.busbar.peak, node.box.high / self.busbar.peak)
        for sets, price in zip(choices[alive].tolist(), prices[alive]):
            self.push(replace(node, box=replace(node.box, sets=tuple(sets)), any_sets=False, lower_bound=node.lower_bound + price))

    def _on_counts(self, node: Node, design: np.ndarray) -> list[Node]:
        space, counts = self.space, design[self.space.count]
        rounded = np.ceil(counts - 1e-7).clip(node.fewest, node.most)
        tolerance = self.incumbent.gap * max(node.lower_bound, 0) / thresholds.COUNT_GAP_PART
        stakes = np.zeros(len(counts))
        for g, column in space.size.items():
            unit = space.groups[g].unit
            price = self.problem.capital["built"][space.groups[g].members[0]]
            if g in space.store and not unit.sized_store:
                price += space.least_prices[ENERGY] * unit.max_store
            stakes[g] = price * (rounded[g] - counts[g])
        if stakes.sum() > tolerance and (rounded - counts)[g := int(np.argmax(stakes))] > 1e-7:
            return [space.with_count(node, g, node.fewest[g], rounded[g] - 1), space.with_count(node, g, rounded[g], node.most[g])]
        for g in space.batteries:
            more = rounded + (np.arange(len(counts)) == g)
            if rounded[g] < node.most[g] and space.traits(more) != space.traits(rounded):
                return [space.with_count(node, g, node.fewest[g], rounded[g]), space.with_count(node, g, rounded[g] + 1, node.most[g])]
        return []

    def _prepare(self, node: Node) -> Probe | None:
        master = self._master(node)
        bound, design = master.cheapest(self.ceiling)
        node = replace(node, lower_bound=max(node.lower_bound, bound))
        if design is None or node.lower_bound >= self.cutoff:
            self._closed = min(self._closed, node.lower_bound)
            return None
        if self._open and node.lower_bound > self._open[0][0] + (self.cutoff - self._open[0][0]) / 4:
            return self.push(node)
        if parts := self._on_counts(node, design):
            for part in parts:
                self.push(part)
            return None
        box, extremes = master.tightened(self.cutoff)
        self._closed = min(self._closed, self.cutoff)
        middle = (design + np.mean(extremes, axis=0)) / 2 if extremes else design
        room = max(self.planned - self.cutoff, (self.planned - node.lower_bound) / 3)
        effort = self.efforts.best(room)
        gain = self.efforts.loss(Effort()) - self.efforts.loss(effort)
        if effort.cells and self.efforts.rates(effort) @ (box.high - box.low) > 6 * gain and len(self.busbar.load) > 1000:
            effort = Effort()
        return Probe(replace(node, box=box), middle, master.estimate(middle), effort)

    def _follow_up(self, probe: Probe, cut: Cut) -> None:
        node, design, space = probe.node, probe.design, self.space
        box, effort = node.box, self.efforts.best(max(self.planned - self.cutoff, (self.planned - node.lower_bound) / 3))
        value = space.capital @ design + space.shed(design) + cut.constant + cut.slope @ (space.totals @ design)
        losses = self.efforts.rates(effort) * (box.high - box.low)
        pc = lambda v: f"{v / self.planned - 1:.2%}"
        self.log(box.sets, node.most[list(space.batteries)], box.low / self.busbar.peak, box.high / self.busbar.peak, tuple(probe.effort), pc(node.lower_bound), pc(probe.estimate), pc(value), 100 * losses / self.planned, len(self._open), level=2)
        if value < self.cutoff or value + losses.sum() / 2 + self.efforts.loss(probe.effort) < self.planned:
            self._try(node, design, value + losses.sum() / 2 + self.efforts.loss(probe.effort))
        if value >= self.cutoff and value > probe.estimate or value - probe.estimate > (self.cutoff - node.lower_bound) / 2:
            return self.push(node)
        if losses.sum() < self.tolerance / 50:
            self._closed = min(self._closed, max(node.lower_bound, self._master(node).cheapest(self.ceiling)[0]))
            return
        self.stats["splits"] += 1
        k = int(np.argmax(losses))
        middle = np.where(np.arange(len(losses)) == k, (box.low + box.high) / 2, np.nan)
        self.push(replace(node, box=replace(box, high=np.fmin(box.high, middle))))
        self.push(replace(node, box=replace(box, low=np.fmax(box.low, middle))))

    def _try(self, node: Node, design: np.ndarray, predicted: float) -> None:
        key = node.box.sets, node.box.traits
        visits = self._tried[key] = self._tried.get(key, 0) + 1
        if visits & (visits - 1) and not (predicted < self.planned - self.tolerance / 2 and visits % 4 == 0):
            return
        candidate = self._design_for(node, node.box.sets, design)
        if candidate is None:
            return
        self.stats["trials"] += 1
        trial = min(self.primal.estimates(self._variants(candidate)), key=lambda t: t.cost)
        self.log("try", node.box.sets, f"{trial.cost / self.best.cost - 1:.2%}", level=2)
        if trial.cost < self.best.cost - self.tolerance / 20:
            self._adopt(trial)
