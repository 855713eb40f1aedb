"""Nodes whose sets are chosen: tighten the box, cut it while that helps, and then halve it."""

from collections import Counter, deque
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdop_lib.certified import thresholds
from mdop_lib.certified.bounds.cuts import Cut
from mdop_lib.certified.designs import Node
from mdop_lib.certified.onebus.commitment import Counts
from mdop_lib.certified.onebus.model import Traits
from mdop_lib.certified.search import branching
from mdop_lib.certified.search import mixed_batteries as mixing
from mdop_lib.certified.search.effort import Effort, cut_for
from mdop_lib.certified.search.tree import Tree


class Probe(NamedTuple):
    """A node for which `cuts` are being made at `design`, where its earlier ones say `estimate`."""

    node: Node
    design: np.ndarray
    estimate: float
    effort: Effort
    losses: np.ndarray  # by total, what a cut is expected to lose to the box's width, going by the best design
    cuts: list[Future[Cut]]
    mixed: mixing.MixedProbe | None  # its cut is the last


class Probing:
    """Workers make cuts while the next masters are solved. Probes end in the order they began, so results repeat."""

    def __init__(self, tree: Tree) -> None:
        self.tree, self.space, self.context, self.efforts = tree, tree.space, tree.context, tree.plans.efforts
        self.under_way = deque[Probe]()
        self._promising = Counter[tuple[Counts, Traits]]()

    def start(self, node: Node) -> None:
        """Order new cuts for the node, unless those so far close it, put it well behind others, or split it."""
        tree, space = self.tree, self.space
        if (bounded := tree.bounded(node)) is None:
            return
        node, master, design = bounded
        following, cutoff, cost = tree.next_bound(), tree.cutoff, tree.plans.cost
        if following < cutoff and node.lower_bound > following + (cutoff - following) / thresholds.REQUEUE_PART:
            return tree.push(node)
        if tree.split_on_counts(bounded):
            return
        if node.each_type and sum(bool(probe.mixed) for probe in self.under_way) >= thresholds.MIXED_CUTS_UNDER_WAY:
            tree.push(node)
            return self.follow_up()
        node, extremes = tree.tightened(bounded)
        if extremes and not node.each_type:  # no box holds the mix, so only a cut at the lowest helps
            design = design + thresholds.TOWARD_MIDDLE * (np.mean(extremes, axis=0) - design)
        room = max(cost - cutoff, (cost - min(node.lower_bound, tree.open_bound())) / thresholds.ROOM_PART)
        effort, losses = self.efforts.for_box(node.box, room)
        effort = self.efforts.with_minimum_times(node.box, effort) if node.timed else effort
        centre = space.centre(node.box, design)
        jobs = [self.efforts.job(node.box, centre, effort)]
        expected = losses if node.loss_rates is None else node.loss_rates * (node.box.high - node.box.low)
        if not node.each_type and mixing.traits_matter(tree, node, node.most, expected.sum()):
            jobs += [self.efforts.job(node.box, centre, Effort(), leader) for leader in space.leaders(node, design)]
        cuts = [self.context.start(cut_for, job) for job in jobs]
        mixed = mixing.start(tree, node, design) if node.each_type else None
        cuts += [mixed.cut] if mixed else []
        self.under_way.append(Probe(node, design, master.estimate(design), effort, losses, cuts, mixed))
        tree.in_hand.append(node)
        self.context.message = f"bounding designs, {len(tree):,} boxes open"

    def follow_up(self) -> None:
        """Take in the oldest probe's cuts. Its node is then cut again, or halved, or given up."""
        tree, space, probe = self.tree, self.space, self.under_way.popleft()
        node, design, losses, cuts = probe.node, probe.design, probe.losses, self.context.collect(probe.cuts)
        tree.pool.add(*cuts)
        if (measured := cuts[0].width_losses) is not None:  # they miss what cells lose, which the expected ones include
            losses = (losses + measured) / 2
        value = space.capital @ design + tree.shed.cost(design) + max(cut.at(space.sizes(design)) for cut in cuts)
        self._look_for_a_plan(probe, value)
        still_falls = probe.mixed and mixing.follow_up(tree, probe.mixed, cuts[-1])
        rise = value - probe.estimate
        if rise < -losses.sum():
            losses = np.maximum(losses, self._cut_at_top(probe, cuts[0]))
        tree.in_hand.remove(node)
        node = replace(node, loss_rates=losses / np.maximum(node.box.high - node.box.low, 1e-300))

        least_rise = max(losses.sum() * thresholds.RISE_SHARE, tree.tolerance / thresholds.RISE_GAP_PART)
        good_rise = min((tree.cutoff - node.lower_bound) * thresholds.RISE_SHARE, least_rise)
        may_be_timed = self.efforts.with_minimum_times(node.box, probe.effort) != probe.effort
        if still_falls or (rise > 0 and (value >= tree.cutoff or rise > good_rise)):
            tree.push(node)
        elif may_be_timed and value + thresholds.TIMED_REACH * losses.sum() < tree.cutoff:
            tree.push(replace(node, timed=True))
        elif not node.each_type and mixing.traits_matter(tree, node, node.fewest, losses.sum()):
            tree.push(replace(node, each_type=True))
        elif not self._is_hopeless(node, max(value, probe.estimate), losses):
            tree.push(*branching.in_halves(node, int(np.argmax(losses)), space.totals @ design))
        elif may_be_timed:
            tree.push(replace(node, timed=True))
        elif bounded := tree.bounded(node):
            tree.close(bounded.node.lower_bound)

    def _look_for_a_plan(self, probe: Probe, value: float) -> None:
        """Run the probe's design if it may beat the best: ever more rarely for the same sets, unless it is likely."""
        tree, box = self.tree, probe.node.box
        expected = value + probe.losses.sum() / 2 + self.efforts.loss(probe.effort)
        if tree.plans.has_time and (value < tree.cutoff or expected < tree.plans.cost):
            self._promising[box.sets, box.traits] += 1
            times, clearly = self._promising[box.sets, box.traits], expected < tree.plans.cost - tree.tolerance / 2
            if times.bit_count() == 1 or (clearly and times % thresholds.PROMISING_EVERY == 0):
                tree.plans.consider(probe.node, probe.design)

    def _cut_at_top(self, probe: Probe, ruined: Cut) -> np.ndarray:
        """Cut at the box's top, where nothing is borrowed.

        Where a design is short of supply, prices are so high that any borrowing ruins a cut.
        Returns what the ruined cut lost to each total.
        """
        space, box = self.space, probe.node.box
        top = space.centre(replace(box, low=box.high), probe.design)
        self.tree.pool.add(*self.context.map(cut_for, [self.efforts.job(box, top, Effort())]))
        return (-space.by_total(ruined.slope) - space.least_prices) * (box.high - box.low)

    def _is_hopeless(self, node: Node, value: float, losses: np.ndarray) -> bool:
        """Whether smaller boxes would gain next to nothing or, with mixed batteries, too little to matter."""
        tree = self.tree
        if losses.sum() <= tree.tolerance / thresholds.LEAST_LOSS_GAP_PART:
            return True
        out_of_reach = value + thresholds.MIXED_REACH * losses.sum() < tree.cutoff
        return node.each_type and (out_of_reach or node.lower_bound >= tree.closed)
