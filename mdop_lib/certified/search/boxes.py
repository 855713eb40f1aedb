"""Regions whose fleet is chosen: tighten the box, cut it while that helps, and then halve it."""

from collections import Counter, deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdop_lib.certified import budget
from mdop_lib.certified.bounds.cuts import DesignCut
from mdop_lib.certified.bounds.effort import Effort, cut_for
from mdop_lib.certified.bounds.periods import PendingCut
from mdop_lib.certified.designs import Region
from mdop_lib.certified.onebus.graphs import Counts
from mdop_lib.certified.onebus.storage import StoreKind
from mdop_lib.certified.plugins import Heuristic, Relaxation, is_on, using
from mdop_lib.certified.search import branching, mixed_batteries
from mdop_lib.certified.search.tree import BoxTree

UNDER_WAY = 4  # boxes being cut: enough for two workers, and fixed, so that the result does not depend on the workers
TOWARD_MIDDLE = 0.8  # a cut is made this far from a box's lowest design toward its middle; the corners take more cuts
RISE_SHARE = 0.6  # of what its width loses: a box whose cuts rose by so much is cut again before it is halved
MIXED_REACH = 4  # times its expected loss: a box of mixed batteries that is further under the cutoff is given up
PROMISING_EVERY = 4  # of the cuts that clearly promise a better design, one in so many has it run


class Order(NamedTuple):
    """A region for which `cuts` are being made at `design`, where its earlier ones say `estimate`."""

    region: Region
    design: np.ndarray
    estimate: float
    effort: Effort
    losses: np.ndarray  # by total, what a cut is expected to lose to the box's width, going by the best design
    cuts: list[PendingCut]
    mixed: mixed_batteries.MixedOrder | None  # its cut is the last


class Cutting:
    """Workers make cuts while the next masters are solved. Orders end in the order they began, so results repeat."""

    def __init__(self, tree: BoxTree) -> None:
        self.tree, self.space, self.context, self.efforts = tree, tree.space, tree.context, tree.efforts
        self.under_way = deque[Order]()
        self._promising = Counter[tuple[Counts, StoreKind]]()

    def start(self, region: Region) -> None:
        """Order new cuts for the region, unless those so far close it, put it well behind others, or split it."""
        tree, space, efforts = self.tree, self.space, self.efforts
        if (bounded := tree.bounded(region)) is None:
            return
        region, master, design = bounded
        following, cutoff, cost = tree.next_bound(), tree.cutoff, tree.plans.cost
        if following < cutoff and region.lower_bound > following + budget.LARGE * (cutoff - following):
            return tree.push(region)
        if tree.split_on_counts(bounded):
            return
        if region.each_type and sum(bool(order.mixed) for order in self.under_way) >= UNDER_WAY // 2:
            tree.push(region)  # more than one for each worker would be made at much the same design
            return self.follow_up()
        region, extremes = tree.tightened(bounded)
        box, busbar = region.box, tree.sizing.busbar_for(design)
        if extremes and not region.each_type:  # no box holds the mix, so only a cut at the lowest helps
            design = design + TOWARD_MIDDLE * (np.mean(extremes, axis=0) - design)
        room = max(cost - cutoff, budget.LARGE * (cost - min(region.lower_bound, tree.open_bound())))
        effort, losses = efforts.for_box(box, room)
        effort = efforts.with_minimum_times(box, effort) if region.timed else effort
        centre = space.centre(box, design)
        jobs = [efforts.job(busbar, box, centre, effort)]
        expected = losses if region.loss_rates is None else region.loss_rates * (box.high - box.low)
        if not region.each_type and mixed_batteries.types_matter(tree, region, region.most, expected.sum()):
            types = space.batteries_to_price(region, design) * is_on(Relaxation.BY_BATTERY)
            jobs += [efforts.job(busbar, box, centre, Effort(), battery) for battery in types]
        cuts = [tree.periods.start(cut_for, job) for job in jobs]
        mixed = mixed_batteries.start(tree, region, busbar, design) if region.each_type else None
        cuts += [mixed.cut] if mixed else []
        self.under_way.append(Order(region, design, master.estimate(design), effort, losses, cuts, mixed))
        tree.in_hand.append(region)
        self.context.message = f"bounding designs, {len(tree):,} boxes open"

    def _collect(self, order: Order) -> list[DesignCut]:
        with using(self.context, Relaxation.PATH if order.effort.cells else Relaxation.HULL):
            cuts = self.tree.periods.collect(order.cuts[:1])
        if others := order.cuts[1:]:
            with using(self.context, Relaxation.MIXED_BATTERIES if order.mixed else Relaxation.BY_BATTERY, len(others)):
                cuts += self.tree.periods.collect(others)
        return cuts

    def follow_up(self) -> None:
        """Take in the oldest order's cuts. Its region is then cut again, or halved, or given up."""
        tree, space, order = self.tree, self.space, self.under_way.popleft()
        region, design, losses, cuts = order.region, order.design, order.losses, self._collect(order)
        tree.pool.add(*cuts)
        if (measured := cuts[0].width_losses) is not None:  # they miss what cells lose, which the expected ones include
            losses = (losses + measured) / 2
        value = space.capital @ design + tree.shed.cost(design) + max(cut.at(space.sizes(design)) for cut in cuts)
        self._look_for_a_plan(order, value)
        still_falls = order.mixed and mixed_batteries.follow_up(tree, order.mixed, cuts[-1])
        rise = value - order.estimate
        tree.in_hand.remove(region)
        region = replace(region, loss_rates=losses / np.maximum(region.box.high - region.box.low, 1e-300))

        least_rise = max(losses.sum() * RISE_SHARE, budget.NEGLIGIBLE * tree.tolerance)
        good_rise = min((tree.cutoff - region.lower_bound) * RISE_SHARE, least_rise)
        may_be_timed = self.efforts.with_minimum_times(region.box, order.effort) != order.effort
        may_be_mixed = not region.each_type and is_on(Relaxation.MIXED_BATTERIES)
        if still_falls or (rise > 0 and (value >= tree.cutoff or rise > good_rise)):
            tree.push(region)
        elif may_be_timed and value + losses.sum() < tree.cutoff:  # halving alone could not close it
            tree.push(replace(region, timed=True))
        elif may_be_mixed and mixed_batteries.types_matter(tree, region, region.fewest, losses.sum()):
            tree.push(replace(region, each_type=True))
        elif not self._is_hopeless(region, max(value, order.estimate), losses):
            tree.push(*branching.in_halves(region, int(np.argmax(losses)), space.totals @ design))
        elif may_be_timed:
            tree.push(replace(region, timed=True))
        elif bounded := tree.bounded(region):
            tree.given_up.append(bounded.region)

    def _look_for_a_plan(self, order: Order, value: float) -> None:
        """Run the order's design if it may beat the best: ever more rarely for the same fleet, unless it is likely."""
        tree, box = self.tree, order.region.box
        expected = value + order.losses.sum() / 2 + self.efforts.loss(order.effort)
        if tree.plans.has_time and (value < tree.cutoff or expected < tree.plans.cost):
            self._promising[box.fleet, box.kind] += 1
            times, clearly = self._promising[box.fleet, box.kind], expected < tree.plans.cost - tree.tolerance / 2
            if (times.bit_count() == 1 or (clearly and times % PROMISING_EVERY == 0)) and is_on(
                Heuristic.MASTER_DESIGNS
            ):
                tree.plans.consider(order.region, order.design)

    def _is_hopeless(self, region: Region, value: float, losses: np.ndarray) -> bool:
        """Whether smaller boxes would gain next to nothing or, with mixed batteries, too little to matter."""
        tree = self.tree
        if losses.sum() <= budget.NEGLIGIBLE * budget.SMALL * tree.tolerance:
            return True
        out_of_reach = value + MIXED_REACH * losses.sum() < tree.cutoff
        return region.each_type and (out_of_reach or region.lower_bound >= tree.settled_bound())
