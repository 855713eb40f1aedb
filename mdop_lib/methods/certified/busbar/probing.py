"""Nodes whose sets are chosen: tighten the box, cut it while that helps, and then halve it."""

from collections import Counter, deque
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdop_lib.methods.certified import thresholds
from mdop_lib.methods.certified.busbar import branching, candidates
from mdop_lib.methods.certified.busbar.commitment import Counts
from mdop_lib.methods.certified.busbar.cuts import Cut, hull_cut
from mdop_lib.methods.certified.busbar.designs import Node, Siblings
from mdop_lib.methods.certified.busbar.effort import Effort, cut_for
from mdop_lib.methods.certified.busbar.model import EACH_TYPE, Traits
from mdop_lib.methods.certified.busbar.tree import Tree


class Probe(NamedTuple):
    """A node for which `cuts` are being made at `design`, where its earlier ones say `estimate`."""

    node: Node
    design: np.ndarray
    estimate: float
    effort: Effort
    losses: np.ndarray  # by total, what a cut is expected to lose to the box's width
    cuts: list[Future[Cut]]
    between: np.ndarray | None  # with mixed batteries, where the last of them is made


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
        if (
            node.each_type
            and sum(probe.between is not None for probe in self.under_way) >= thresholds.MIXED_CUTS_UNDER_WAY
        ):
            tree.push(node)
            return self.follow_up()
        node, extremes = tree.tightened(bounded)
        if extremes and not node.each_type:  # no box holds the mix, so only a cut at the lowest helps
            design = design + thresholds.TOWARD_MIDDLE * (np.mean(extremes, axis=0) - design)
        room = max(cost - cutoff, (cost - node.lower_bound) / thresholds.ROOM_PART)
        effort, losses = self.efforts.for_box(node.box, room)
        centre = space.centre(node.box, design)
        jobs = [self.efforts.job(node.box, centre, effort)]
        jobs += [self.efforts.job(node.box, centre, Effort(), leader) for leader in space.leaders(node, design)]
        cuts = [self.context.start(cut_for, job) for job in jobs]
        between = None
        if node.siblings and node.each_type:
            between = np.where(space.flat.any(axis=0), (design + node.siblings.centre) / 2, design)
            cuts.append(self._cut_for_each_type(node, node.siblings, between))
        self.under_way.append(Probe(node, design, master.estimate(design), effort, losses, cuts, between))
        tree.in_hand.append(node)
        self.context.message = f"bounding designs, {len(tree):,} boxes open"

    def _mix_matters(self, node: Node, losses: np.ndarray) -> bool:
        """Whether the node must mix types of battery, and taking them as one store loses more than its box does."""
        if not self.space.mixes_types(node.fewest):
            return False
        types = (group.type for g, group in self.space.batteries.items() if node.fewest[g])
        loss = max(self.efforts.trait_loss(node.box.traits, battery) for battery in types)
        return loss > max(self.tree.tolerance, losses.sum() / thresholds.TRAITS_LOSS_PART)

    def _cut_for_each_type(self, node: Node, siblings: Siblings, design: np.ndarray) -> Future[Cut]:
        """Until its box is halved, a node's cut serves its siblings too."""
        box, combinations = node.box, None
        if not node.halved:
            box, combinations = replace(siblings.box, sets=box.sets), siblings.combinations
        job = self.tree.busbar, box, self.space.centre(box, design), EACH_TYPE, combinations
        return self.context.start(hull_cut, job)

    def _moves_centre(self, probe: Probe, cut: Cut) -> bool:
        """Whether cost still falls at the halfway point, which then becomes the centre.

        The master's designs swing widely, so these cuts are made halfway to a good design (in-out stabilisation).
        """
        space, siblings = self.space, probe.node.siblings
        if siblings is None or probe.between is None:
            return False
        slope = space.capital + cut.slope @ space.flat
        falls = slope @ (probe.design - probe.between) < -self.tree.tolerance / thresholds.RISE_GAP_PART
        siblings.centre = probe.between if falls else siblings.centre
        return bool(falls)

    def follow_up(self) -> None:
        """Take in the oldest probe's cuts. Its node is then cut again, or halved, or given up."""
        tree, space, probe = self.tree, self.space, self.under_way.popleft()
        node, design, losses, cuts = probe.node, probe.design, probe.losses, self.context.collect(probe.cuts)
        tree.pool.add(*cuts)
        value = space.capital @ design + tree.shed.cost(design) + max(cut.at(space.sizes(design)) for cut in cuts)
        self._look_for_a_plan(probe, value)
        if probe.between is not None:
            self._look_for_a_mixed_plan(probe, probe.between, cuts[-1])
        rise = value - probe.estimate
        if rise < -losses.sum():
            losses = np.maximum(losses, self._cut_at_top(probe, cuts[0]))
        tree.in_hand.remove(node)

        least_rise = max(losses.sum() * thresholds.RISE_SHARE, tree.tolerance / thresholds.RISE_GAP_PART)
        good_rise = min((tree.cutoff - node.lower_bound) * thresholds.RISE_SHARE, least_rise)
        if self._moves_centre(probe, cuts[-1]) or (rise > 0 and (value >= tree.cutoff or rise > good_rise)):
            tree.push(node)
        elif not node.each_type and self._mix_matters(node, losses):
            tree.push(replace(node, each_type=True))
        elif not self._is_hopeless(node, max(value, probe.estimate), losses):
            tree.push(*branching.in_halves(node, int(np.argmax(losses))))
        elif bounded := tree.bounded(node):
            tree.close(bounded.node.lower_bound)

    def _look_for_a_plan(self, probe: Probe, value: float) -> None:
        """Run the probe's design if it may beat the best: ever more rarely for the same sets, unless it is likely."""
        tree, box = self.tree, probe.node.box
        expected = value + probe.losses.sum() / 2 + self.efforts.loss(probe.effort)
        if value < tree.cutoff or expected < tree.plans.cost:
            self._promising[box.sets, box.traits] += 1
            times, clearly = self._promising[box.sets, box.traits], expected < tree.plans.cost - tree.tolerance / 2
            if times.bit_count() == 1 or (clearly and times % thresholds.PROMISING_EVERY == 0):
                tree.plans.consider(probe.node, probe.design)

    def _look_for_a_mixed_plan(self, probe: Probe, between: np.ndarray, cut: Cut) -> None:
        """Only once the node's bound has come near, as such a plan takes seconds."""
        tree, space = self.tree, self.space
        design = candidates.rounded(space, probe.node, probe.node.box.sets, between, tree.shed)
        if design is not None and space.mixes_types(space.counts(design)):
            estimate = space.capital @ design + tree.shed.cost(design) + cut.at(space.sizes(design))
            if 0 <= estimate - probe.node.lower_bound < tree.tolerance:
                tree.plans.consider_mixed(design, estimate + self.efforts.loss(Effort()))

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
