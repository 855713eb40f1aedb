"""Branch and bound on what is built, with a plan and a bound that are both improved until they meet.

A node is a set of designs. Its bound comes from a relaxation in which identical units are taken together and only the
network limits that have mattered are kept. The node with the lowest bound is always the next to be worked on, so that
bound is the bound on the whole problem.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from mdop_lib.auditing import audit
from mdop_lib.methods.benders import Benders
from mdop_lib.methods.planner import BATCH, ONE_PIECE, Planner, split
from mdop_lib.methods.proof import Relaxed, lift
from mdop_lib.methods.rounding import WHOLE, place, round_builds, round_commitment, share_out
from mdop_lib.methods.run import Run
from mdop_lib.methods.whole import fits, solve_exactly, whole_window
from mdop_lib.model.grid import Watch
from mdop_lib.model.task import Region, Tally, Task
from mdop_lib.plan import to_dataset
from mdop_lib.schedule import Schedule
from mdop_lib.solvers import SOLVERS
from mdop_lib.solvers.clarabel import ROUGH, solve_convex
from mdop_lib.solvers.program import Clock, Target

WINDOW = 48  # steps in the first windows that are solved with whole commitment
ROOMY = 400_000  # variables; a long horizon with no more is solved in one piece where blocks lose too much
STRETCH = 1.5  # the ratio of the battery sizes at which a node is split
NODES = 300  # branch-and-bound nodes allowed to each of them


@dataclass(eq=False)
class Node:
    region: Region
    bound: float
    watch: Watch
    penalty: float
    in_blocks: bool
    relaxed: Relaxed | None = None
    work: Iterator[None] | None = None


class Search:
    """`best` is the best plan found for the task, and `bound` is under the score of every plan."""

    def __init__(self, run: Run, task: Task, watch: Watch | None = None, whole_problem: bool = False) -> None:
        self.run, self.task, self.watch, self.whole_problem = run, task, watch or Watch(), whole_problem
        self.best: Schedule | None = None
        self.score, self.tolerance, self.bound = np.inf, 0.0, -np.inf
        self.gap = max(run.gap, 1e-7)
        self._open: list[tuple[float, int, Node]] = []
        self._closed = np.inf  # the lowest bound of the nodes on which nothing more can be done
        self._serial = count()
        self._planners: dict[bytes, Planner] = {}
        self._tried: set[tuple[bytes, Watch, float]] = set()
        self._benders: dict[Watch, Benders] = {}

    @property
    def cutoff(self) -> float:
        return self.score - self.tolerance

    def solve(self, patience: Clock | None = None) -> None:
        """Search until the gap is met or, once there is a plan, until `patience` runs out."""
        task = self.task
        small = task.steps * task.template(task.region, Watch(), "tight", merge=True).width <= ROOMY
        in_blocks = task.steps > max(ONE_PIECE, 16 * task.history) and not (small and self.gap < 5e-4)
        self._push(Node(task.region, -np.inf, self.watch, task.mild_penalty, in_blocks))
        while self._open and self._open[0][0] < self.cutoff and not (self.best and patience and patience.expired):
            self.run.check()
            node = heapq.heappop(self._open)[2]
            if node.relaxed is None and node.in_blocks:
                self._relax_in_blocks(node)
            elif node.relaxed is None:
                ready = self._open and self._open[0][0] < self.cutoff
                pair = ready and self._open[0][2].relaxed is None and not self._open[0][2].in_blocks
                self._relax([node, heapq.heappop(self._open)[2]] if pair else [node])
            else:
                node.work = node.work or self._work(node)
                if next(node.work, True) is None:
                    self._push(node)
            self.bound = min(self._open[0][0] if self._open else np.inf, self._closed, self.score)
            if self.whole_problem:
                self.run.record(bound=self.bound)

    def _tell(self, message: str) -> None:
        if self.whole_problem:
            self.run.tell(message)

    def _push(self, node: Node) -> None:
        if node.bound < np.inf:
            heapq.heappush(self._open, (node.bound, next(self._serial), node))

    def _child(self, node: Node, **changes: object) -> None:
        self._push(replace(node, relaxed=None, work=None, **changes))  # type: ignore[arg-type]

    def offer(self, schedule: Schedule | None) -> None:
        if schedule is None or schedule["excuse"].any():
            return
        idle = (schedule.design["size"] < 1e-7) & ~schedule["on"].any(axis=1) & (self.task.region.low["built"] == 0)
        leaner = schedule.copy()
        for values in (*leaner.design.values(), leaner["p"], leaner["q"], leaner["charge"]):
            values[idle] = 0
        for candidate in (leaner, schedule):
            if (score := self.task.score(candidate)) < self.score and self._sound(candidate):
                self.best, self.score = candidate, score
                self.tolerance = max(1e-6, 0.999 * self.task.cost(candidate) * self.gap / (1 + self.gap))
                if self.whole_problem:
                    self.run.record(candidate, score)

    def _sound(self, schedule: Schedule) -> bool:
        """A plan that a solver got wrong must not prune the search, or displace a good one."""
        return not self.whole_problem or audit(self.task.case, to_dataset(self.task.case, schedule)).ok

    def _relax(self, nodes: list[Node]) -> None:
        self._tell(f"relaxing, {len(self._open) + len(nodes)} sets of designs open")
        task = self.task
        templates = [task.template(node.region, node.watch, "tight", merge=True) for node in nodes]
        windows = [whole_window(task, t, node.region, node.penalty) for t, node in zip(templates, nodes, strict=True)]
        tolerance = max(1e-9, min(ROUGH, self.gap / 100))
        solutions = self.run.map(solve_convex, [(window.program, tolerance) for window in windows])
        for node, window, solution in zip(nodes, windows, solutions, strict=True):
            node.bound = max(node.bound, solution.bound)
            if solution.x is None:
                self._give_up(node)
                continue
            x, y = solution.x, solution.y
            duals, proved = {window.template: window.by_step(y)}, window.program.bound(y)
            node.relaxed = Relaxed(window.template, window.counts(x), proved, y[: window.row_at(0)], duals)
            node.relaxed.schedule, node.relaxed.charge_prices = window.read(x), window.charge_prices(y)
            self._push(node)

    def _relax_in_blocks(self, node: Node) -> None:
        if node.watch not in self._benders:
            self._benders[node.watch] = Benders(self.run, self.task, node.watch)
        benders = self._benders[node.watch]
        relaxed, settled = benders.advance(node.region, node.penalty, self.gap / 4, self.cutoff)
        if relaxed:
            node.bound = max(node.bound, relaxed.bound)
            if not self._tried:
                self._plan(node, relaxed, quickly=True)
            if benders.short_of_supply and node.penalty < self.task.penalty:
                # Shedding makes stored energy so precious that a small error in its price would spoil the bound.
                roomy = self.task.steps * benders.root.width <= ROOMY
                return self._child(node, penalty=self.task.penalty, in_blocks=not roomy)
        whole = relaxed is not None and np.abs(relaxed.counts - relaxed.counts.round()).max(initial=0) <= WHOLE
        if settled and node.bound < self.cutoff and (relaxed is None or whole and relaxed.schedule is None):
            if relaxed and self._split(node, relaxed, relaxed.template.system.of_kind("battery")):
                return
            if fits(self.task, benders.root):
                self._child(node, in_blocks=False)
            else:
                self._closed = min(self._closed, node.bound)
            return
        node.relaxed = relaxed if settled else None
        self._push(node)

    def _give_up(self, node: Node) -> None:
        """The relaxation is infeasible, or its solver failed; in the second case the integer solver takes over."""
        if node.bound < self.cutoff:
            self._finish(node)
        else:
            self._closed = min(self._closed, node.bound)

    def _work(self, node: Node) -> Iterator[None]:
        """Everything that can be done for a relaxed node, cheapest first. The node stays open at each yield."""
        relaxed, task = node.relaxed, self.task
        assert relaxed
        groups, counts = relaxed.template.system.groups, relaxed.counts
        if relaxed.schedule and node.penalty < task.penalty:
            understated = relaxed.schedule.shed.sum() * (task.penalty - node.penalty)
            if understated > self.gap / 20 * abs(node.bound):
                return self._child(node, penalty=task.harsher(node.penalty))
        by_type = defaultdict(list)
        for g, group in enumerate(groups):
            by_type[group.type.name].append(g)
        for sets in (list(by_type.values()), [[g] for g in range(len(groups))]):
            totals = np.array([counts[chosen].sum() for chosen in sets])
            if (distance := np.abs(totals - totals.round())).max(initial=0) > WHOLE:
                firsts = [group.members[0] for group in groups]
                rounding = (task.capital["built"] + task.prices.design["built"])[firsts] @ (
                    np.ceil(counts - 0.02) - counts
                )
                if not self._tried or relaxed.bound + rounding < self.cutoff - self.tolerance:
                    self._plan(node, relaxed)
                    yield
                stakes = np.array([1 + task.capital["built"][firsts[chosen[0]]] for chosen in sets])
                k = int(np.argmax(stakes * distance * (distance > WHOLE)))
                units, below = frozenset(u for g in sets[k] for u in groups[g].members), int(totals[k])
                self._child(node, region=node.region.counting(units, 0, below))
                return self._child(node, region=node.region.counting(units, below + 1, len(units)))

        planned = self._plan(node, relaxed)
        yield
        if planned is None:
            return self._finish(node)
        planner, placed = planned
        if node.in_blocks and planner.draft and task.score(planner.draft) < node.bound + 2 * self.tolerance:
            planner.polish()
            self.offer(planner.draft)
            yield
        if (wider := task.widen(node.watch, placed, tolerance=1e-4)) != node.watch:
            self.watch |= wider
            return self._child(node, watch=self.watch)
        if self._split(node, relaxed, range(len(groups))):
            return
        self._narrow(node, relaxed)
        yield from self._tighten(node, relaxed, planner, placed)

    def _split(self, node: Node, relaxed: Relaxed, groups: Iterable[int]) -> bool:
        """Split a node into the designs with these groups' present counts, and the rest. False if there is no rest."""
        region = node.region
        for g in groups:
            group, n = relaxed.template.system.groups[g], round(relaxed.counts[g])
            units = frozenset(group.members)
            low, high = region.range_of(units)
            for a, b in ((low, n - 1), (n + 1, high)):
                if a <= b:
                    self._child(node, region=region.counting(units, a, b))
            if (low, high) != (n, n):
                region = region.counting(units, n, n)
        if region is not node.region:
            self._child(node, region=region)
        return region is not node.region

    def _narrow(self, node: Node, relaxed: Relaxed) -> None:
        """Split off the designs with much larger batteries, which the relaxation can usually rule out by itself.

        Each block of `lift` picks its own sizes, and with an outsize battery it would never need whole commitment.
        """
        assert relaxed.schedule
        if self.task.steps <= 3 * self._length:
            return
        for group in relaxed.template.system.of_kind("battery").values():
            units = list(group.members)
            for name, most in (("store", group.unit.max_store * group.unit.sized_store), ("size", group.unit.max_size)):
                most *= node.region.range_of(frozenset(units))[1]
                edge = STRETCH * relaxed.schedule.design[name][units].sum()
                if most / 50 < edge < most / STRETCH and self.task.capital[name][units[0]] * edge > self.tolerance:
                    self._child(node, region=node.region.within(Tally(frozenset(units), edge, most, name)))
                    node.region = node.region.within(Tally(frozenset(units), 0, edge, name))

    def _plan(self, node: Node, relaxed: Relaxed, quickly: bool = False) -> tuple[Planner, Schedule] | None:
        """Round a relaxed solution to a plan, and mend the windows in which rounding has cut the supply short."""
        task, groups = self.task, relaxed.template.system.groups
        built = round_builds(task, relaxed.template, node.region, relaxed.counts)
        if built is None or relaxed.schedule is None or relaxed.charge_prices is None:
            return None
        built = place(task, relaxed.schedule, groups, built)
        placed, key = share_out(relaxed.schedule, groups, built), built.tobytes()
        if key not in self._planners:
            watch = task.widen(node.watch, placed, tolerance=1e-4)
            self._planners[key] = Planner(self.run, task, built, watch, node.penalty)
        planner = self._planners[key]
        planner.penalty, planner.charge_prices = max(planner.penalty, node.penalty), relaxed.charge_prices
        attempt = key, node.watch, round(float(placed.design["size"].sum()), 3) if node.in_blocks else node.penalty
        if attempt in self._tried:
            return planner, placed
        self._tell("planning " + ", ".join(task.case.units[u].label for u in np.flatnonzero(built)))
        rounded = placed.copy()
        rounded["on"][:] = round_commitment(task, placed, 0.5)
        idling = task.cost(rounded) - task.cost(placed)
        cycling = idling > self.gap * task.cost(placed) or task.case.spec.security.active
        self._tried.add((key, node.watch, -1.0) if quickly and cycling else attempt)
        if cycling:
            planner.cycle(placed, quickly)
        if not (cycling and node.in_blocks and planner.draft):
            planner.dispatch(placed, rounded["on"], grow=quickly)
        self.offer(planner.draft)
        poor = (node.in_blocks or self.score > node.bound + 20 * self.tolerance) and planner.watch == node.watch
        if self.best is None or (poor and not quickly):
            self._mend(planner, placed)
        return planner, placed

    def _target(self, placed: Schedule, nodes: int, rounds: int = 1) -> Target:
        return Target(0.0, max(1e-6, self.gap * self.task.cost(placed) / 8), self.gap / 8, nodes, rounds)

    def _mend(self, planner: Planner, placed: Schedule) -> None:
        def short(draft: Schedule) -> np.ndarray:
            extra = np.maximum(draft.shed - placed.shed - 1e-5, 0)
            return extra * (extra.sum() > self.gap * placed.shed.sum()) + draft["excuse"][0]

        if planner.draft and short(planner.draft).any():
            self._tell("mending steps that rounding left short")
            for _ in planner.improve(self._length, short, self._target(placed, NODES // 10, 2), -np.inf):
                self.offer(planner.draft)
        if planner.draft and planner.draft.shed.any():
            planner.polish(everywhere=False)
            self.offer(planner.draft)

    @property
    def _length(self) -> int:
        return max(WINDOW, 3 * self.task.history)

    def _tighten(self, node: Node, relaxed: Relaxed, planner: Planner, placed: Schedule) -> Iterator[None]:
        """The counts are fixed, and what is left is commitment: work on bound and plan in ever longer windows."""
        task, groups, built = self.task, relaxed.template.system.groups, placed.design["built"]

        def regret(draft: Schedule) -> np.ndarray:
            """By step, what the draft costs over the relaxation, allowing for the energy it has put by."""
            stored = (draft.series["charge"] - placed.series["charge"])[:, task.history - 1 :]
            excess = task.step_costs(draft) - task.step_costs(placed)
            return excess + (planner.charge_prices * np.diff(stored)).sum(axis=0) - floor

        floor = self.gap * task.cost(placed) / task.steps / 10
        self._mend(planner, placed)
        yield
        if self.best and self.best.shed.any() and node.penalty < task.penalty:
            # Whole commitment seems to shed where fractions need not, and the blocks must feel what that costs.
            return self._child(node, penalty=task.harsher(node.penalty))
        if node.watch != Watch():
            planner.dispatch(placed, round_commitment(task, placed, 0.3, groups))
            self.offer(planner.draft)
            yield
        length, nodes = self._length, NODES if self.whole_problem else NODES // 5
        while True:
            spans, regrets = split(0, task.steps, 2 * length), regret(planner.draft or placed)
            spans = [span for _, span in sorted((-regrets[a:b].sum(), (a, b)) for a, b in spans)]
            guide, raised, target = placed.copy(), relaxed.bound, self._target(placed, nodes)
            for k in range(0, len(spans), BATCH):
                self._tell(f"bounding whole commitment, block {k + 1} of {len(spans)}")
                batch = spans[k : k + BATCH]
                for (a, _), (gain, part) in zip(
                    batch, lift(self.run, task, relaxed, node.region, batch, target), strict=True
                ):
                    raised += gain
                    if part:
                        guide.paste(replace(share_out(part, groups, built), design=guide.design), a)
                node.bound = max(node.bound, raised)
                yield
            self._tell("planning from the blocks")
            planner.dispatch(placed, round_commitment(task, guide, 0.5, groups))
            self.offer(planner.draft)
            yield
            if planner.draft:
                enough = node.bound + 0.9 * self.gap * task.cost(placed)
                for _ in planner.improve(length, regret, target, enough):
                    self._tell(f"improving commitment in windows of {length} steps")
                    self.offer(planner.draft)
                    yield
                self._mend(planner, placed)
                planner.polish()
                self.offer(planner.draft)
                yield
            if node.in_blocks and length > 2 * WINDOW and fits(task, relaxed.template):
                return self._child(node, in_blocks=False)
            if len(spans) == 1 or (not self.whole_problem and self.best):
                return self._finish(node)
            length, nodes = 2 * length, 4 * nodes

    def _finish(self, node: Node) -> None:
        """The last resort, which is exact: every unit on its own, in one integer program."""
        task, solver = self.task, self.run.solver if self.run.solver.trusted else SOLVERS["highs"]
        affordable = self.whole_problem or self.best is None or self.gap < 1e-3 or task.steps <= WINDOW // 4
        if affordable and fits(task, task.template(node.region, node.watch, "tight")):
            self._tell("solving one set of designs exactly")
            target = Target(0.9 * self.gap, 1e-6, self.gap / 8)
            if not self.whole_problem and self.best:
                target = Target(0.0, self.tolerance, self.gap / 8, NODES, 3)
            node.bound = max(
                node.bound, solve_exactly(self.run, solver, task, node.region, node.watch, target, self.offer)
            )
        self._closed = min(self._closed, node.bound)


def certified(run: Run, task: Task) -> None:
    Search(run, task, whole_problem=True).solve()
