"""The relaxation of a long horizon, by blocks of time that are solved side by side.

For a fixed design, the blocks are tied only by the state at their boundaries, which is priced as in the paper. Each
block's duals give a plane under its cost, in the design and its boundary states. A small linear program over these
planes gives the bound and the next design to try.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mdop_lib.methods.planner import MARGIN, Span, blocks, seams
from mdop_lib.methods.proof import Relaxed
from mdop_lib.methods.rounding import WHOLE, round_builds
from mdop_lib.methods.run import Run
from mdop_lib.model.grid import Watch
from mdop_lib.model.task import Region, Task
from mdop_lib.model.template import Template
from mdop_lib.model.window import Window
from mdop_lib.schedule import Schedule
from mdop_lib.solvers.clarabel import solve_convex
from mdop_lib.solvers.highs import solve_linear
from mdop_lib.solvers.program import IGNORED, Program

SLIVER = 1e-3  # of each unbuilt group is left in, so that the duals say what building it would be worth
TOLERANCE = 1e-7


@dataclass(eq=False)
class Sweep:
    """All blocks solved at one design. Its planes hold wherever no more than `scope` of each group are built."""

    template: Template
    scope: np.ndarray
    design: np.ndarray
    penalty: float
    value: float
    constants: np.ndarray
    slopes: sparse.csr_array
    duals: np.ndarray
    schedule: Schedule | None
    charge_prices: np.ndarray | None


class Benders:
    def __init__(self, run: Run, task: Task, watch: Watch) -> None:
        self.run, self.task, self.spans = run, task, blocks(task)
        self.root = task.template(task.region, watch, "tight", merge=True)
        self.count = self.root.design["count"][1]
        self.sizes = np.r_[self.root.design["size"][1], self.root.design["store"][1]]
        self.sweeps: list[Sweep] = []
        self.radius = 0.15
        self._templates: dict[bytes, Template] = {}

    def advance(self, region: Region, penalty: float, tolerance: float, cutoff: float) -> tuple[Relaxed | None, bool]:
        """Bound the region from the planes so far and, unless that settles it, add one sweep's. True: it is settled."""
        groups = self.root.system.groups
        scope = np.array([min(group.most, region.range_of(frozenset(group.members))[1]) for group in groups])
        if not self.task.case.spec.security.n_minus_1:  # only N-1 rows tighten with the count
            scope = np.array([group.most for group in groups]) * (scope > 0)
        sweeps = [sweep for sweep in self.sweeps if (sweep.scope >= scope).all()]
        if not sweeps:
            design = self._guess(region, scope, penalty)
            sweep = None if design is None else self._sweep(design, scope, penalty)
            return sweep and self._result(sweep, sweep.design[self.count], -np.inf, np.zeros(0), {}), sweep is None
        master = self._master(region, sweeps)
        solution = solve_linear(master)
        if solution.x is None or solution.y is None:
            return replace(self._result(sweeps[0], scope, solution.bound, np.zeros(0), {}), schedule=None), True
        counts = solution.x[self.count]
        same = [sweep for sweep in sweeps if np.abs(sweep.design[self.count] - counts).max(initial=0) < WHOLE]
        same = [sweep for sweep in same if (sweep.scope == scope).all() and sweep.schedule]
        same = [sweep for sweep in same if sweep.penalty >= penalty or not sweep.schedule.shed.any()]  # type: ignore[union-attr]
        best = min(same or sweeps, key=lambda sweep: sweep.value)
        relaxed = self._proved(master, solution.y, sweeps, best, counts)
        if not same:
            relaxed.schedule = None
        if relaxed.bound >= cutoff or np.abs(counts - counts.round()).max(initial=0) > WHOLE:
            return relaxed, True
        if same and best.value - relaxed.bound <= tolerance * abs(best.value):
            return relaxed, True
        aim = best.value * (1 - tolerance) if same else cutoff
        design = self._next(master.fixing(self.count, counts.round()), best.design, aim, solution.x)
        seen = any(np.allclose(sweep.design, design, atol=1e-7) and sweep.penalty >= penalty for sweep in same)
        sweep = None if seen else self._sweep(design, scope, penalty)
        if sweep and same and sweep.value > best.value:
            self.radius /= 2
            sweep.schedule = sweep.charge_prices = None
        elif sweep and same:
            best.schedule = best.charge_prices = None
        return relaxed, sweep is None

    def _result(self, sweep: Sweep, counts: np.ndarray, bound: float, design_duals: np.ndarray, duals: dict) -> Relaxed:
        return Relaxed(sweep.template, counts, bound, design_duals, duals, sweep.schedule, sweep.charge_prices)

    def _template(self, scope: np.ndarray) -> Template:
        most = np.maximum(scope, 1)
        if most.tobytes() not in self._templates:
            groups = tuple(replace(group, most=int(n)) for group, n in zip(self.root.system.groups, most, strict=True))
            self._templates[most.tobytes()] = Template(replace(self.root.system, groups=groups), self.task.history)
        return self._templates[most.tobytes()]

    def _guess(self, region: Region, scope: np.ndarray, penalty: float) -> np.ndarray | None:
        """A first design, from a dozen stretches spread over the horizon and the one with the highest load."""
        task, template = self.task, self._template(scope)
        stretches = np.arange(task.steps // MARGIN * MARGIN).reshape(-1, MARGIN) + task.start
        peak = int(task.case.load_p.sum(axis=0)[stretches].max(axis=1).argmax())
        spread = ((np.arange(12) + 0.5) * len(stretches) / 12).astype(int)[:: 2 if len(self.spans) < 12 else 1]
        chosen = np.union1d(spread, [max(0, peak - 1), peak])
        weight = np.repeat(np.where(np.isin(chosen, spread), (len(stretches) - 2) / len(spread), 1), MARGIN)
        window = Window(task, template, region, (0, len(weight)), penalty, steps=stretches[chosen].ravel())
        program = window.program
        program.cost[window.column_at(0) :] *= np.repeat(weight, template.width)
        for name in ("shed_p", "shed_q"):
            program.cost[window.columns(name)[1]] = penalty
        state = template.design_width + template.state
        (solution,) = self.run.map(solve_convex, [(program.bounded(state, *program.box[:, state] * 0), 1e-5)])
        x = program.limits[1] if solution.x is None else solution.x
        built = round_builds(task, template, region, window.counts(x))
        if built is None:
            return None
        program = Window(task, template, region, (0, 0), 0).program.fixing(self.count, window.members @ built)
        cost, square = np.zeros((2, len(program.cost)))
        cost[self.sizes], square[self.sizes] = -2 * x[self.sizes], 1
        nearest = solve_convex(replace(program, cost=cost, square=square), replace(self.run.clock, deadline=np.inf)).x
        return None if nearest is None else nearest[: template.design_width]

    def _next(self, master: Program, centre: np.ndarray, aim: float, fallback: np.ndarray) -> np.ndarray:
        """The best design near the centre, looking only as far as it takes to find one that may be below `aim`."""
        low, high = (limit[self.sizes] for limit in master.limits)
        scale = np.maximum(centre[self.sizes], np.minimum(high, self.task.case.peaks[0].sum()) / 5)
        for radius in self.radius * 2.0 ** np.arange(16):
            near = np.clip(centre[self.sizes] + np.outer([-radius, radius], scale), low, high)
            x = solve_linear(master.bounded(self.sizes, *near)).x
            if x is not None and master.value(x) < aim:
                self.radius = min(radius, 0.3)
                return x[: self.root.design_width]
        return fallback[: self.root.design_width]

    def _block(
        self, template: Template, span: Span, at: np.ndarray, penalty: float, lead: int
    ) -> tuple[Window, Program]:
        window = Window(self.task, template, self.task.region, span, penalty)
        program = window.without_cost(lead).fixing(np.arange(len(at)), at)
        program = program.with_kind(slice(0, window.row_at(0)), IGNORED)
        absent = np.flatnonzero(at[self.count] == 0)
        for name in ("on", "start", "p", "q", "burn", "charge", "ready", "discharge", "any_on"):
            index, columns = window.columns(name, -window.history)
            program = program.fixing(columns[np.isin(index, absent)], 0)
        return window, program

    def _sweep(self, design: np.ndarray, scope: np.ndarray, penalty: float) -> Sweep | None:
        task, template, run = self.task, self._template(scope), self.run
        run.tell(f"relaxing {len(self.spans)} blocks, design {len(self.sweeps) + 1}")
        width, state, history = template.design_width, template.state, task.history
        design, at = design.copy(), np.maximum(design, 0)
        design[self.count] = at[self.count] = design[self.count].round()
        for g in np.flatnonzero((at[self.count] == 0) & (scope > 0)):
            group = template.system.groups[g]
            for name, most in (("count", 1), ("size", group.unit.max_size), ("store", group.unit.max_store)):
                at[template.design[name][1][template.design[name][0] == g]] = SLIVER * most

        # The price of each boundary's state, from a short window around it.
        around = [self._block(template, span, at, penalty, 0) for span in seams(task, self.spans)]
        solutions = run.map(solve_convex, [(program, TOLERANCE) for _, program in around])
        prices = np.zeros((len(self.spans) + 1, len(state)))
        for k, ((window, program), solution) in enumerate(zip(around, solutions, strict=True), start=1):
            if solution.y is not None:
                step = self.spans[k][0] - window.start
                later = slice(window.row_at(step), window.row_at(window.length))
                prices[k] = (program.matrix[later].T @ solution.y[later])[window.column_at(step - history) + state]

        # Each block, led in by a few free steps so that the state it starts from is one that could occur.
        made, jobs = [], []
        for k, (a, b) in enumerate(self.spans):
            lead = min(a, history)
            window, program = self._block(template, (a - lead, b), at, penalty, lead)
            ends = np.array([window.column_at(step - history) + state for step in (lead, window.length)])
            cost = program.cost.copy()
            cost[ends] += prices[k : k + 2] * [[-1], [1]]
            made.append((window, program, ends[int(k == 0) : 1 + int(b < task.steps)].ravel()))
            jobs.append((replace(program, cost=cost), TOLERANCE))
        solutions = run.map(solve_convex, jobs)

        schedule, charge_prices = task.blank(), np.zeros((len(task.case.units), task.steps))
        duals, constants = np.zeros((task.steps, template.height)), np.zeros(len(self.spans))
        slopes = sparse.lil_array((len(self.spans), width + (len(self.spans) - 1) * len(state)))
        value = float(Window(task, template, task.region, (0, 0), 0).program.cost[:width] @ design)
        for k, ((a, b), (window, program, ends), solution) in enumerate(zip(self.spans, made, solutions, strict=True)):
            if solution.x is None:
                return None
            constants[k], slope = program.minorant(solution.y, np.r_[np.arange(width), ends])
            slopes[k, np.r_[np.arange(width), width + max(0, k - 1) * len(state) + np.arange(len(ends))]] = slope
            value += jobs[k][0].value(solution.x) + slope[:width] @ (design - at)
            lead, x = a - window.start, solution.x.copy()
            x[:width] = design
            schedule.paste(window.read(x).part(lead, window.length), a)
            duals[a:b], charge_prices[:, a:b] = (
                window.by_step(solution.y)[lead:],
                window.charge_prices(solution.y)[:, lead:],
            )
        sweep = Sweep(
            template, scope, design, penalty, value, constants, slopes.tocsr(), duals, schedule, charge_prices
        )
        self.sweeps.append(sweep)
        return sweep

    def _master(self, region: Region, sweeps: list[Sweep]) -> Program:
        """Columns: the design, unused past steps, each boundary's state, each block's cost."""
        program = Window(self.task, self.root, region, (0, 0), 0).program
        width, n = self.root.design_width, len(self.spans)
        boxes, unused = np.tile(program.box[:, width + self.root.state], n - 1), len(program.cost) - width
        program = program.with_columns(np.zeros(boxes.shape[1]), boxes)
        program = program.with_columns(np.ones(n), np.outer([-1e15, 1e15], np.ones(n)))
        slopes = sparse.vstack([sweep.slopes for sweep in sweeps], format="csc")
        costs = sparse.vstack([-sparse.eye_array(n)] * len(sweeps))
        planes = sparse.hstack(
            [slopes[:, :width], sparse.csc_array((slopes.shape[0], unused)), slopes[:, width:], costs]
        )
        return program.with_rows(planes, -np.concatenate([sweep.constants for sweep in sweeps]))

    def _proved(self, master: Program, y: np.ndarray, sweeps: list[Sweep], best: Sweep, counts: np.ndarray) -> Relaxed:
        """Each block's planes are averaged with weights that sum to one, so the block costs drop out of the bound."""
        n = len(self.spans)
        weights = np.maximum(y[-n * len(sweeps) :], 0).reshape(len(sweeps), n) + 1e-300
        weights /= weights.sum(axis=0)
        y = np.r_[y[: -weights.size], weights.ravel()]
        bound = master.fixing(np.arange(-n, 0), 0).bound(y)
        duals: dict[Template, np.ndarray] = {}
        for sweep, weight in zip(sweeps, weights, strict=True):
            if weight.max() > 1e-12:
                by_step = np.repeat(weight, [b - a for a, b in self.spans])[:, None]
                duals[sweep.template] = duals.get(sweep.template, 0) + by_step * sweep.duals
        return self._result(best, counts, bound, y[: self.root.design_height], duals)
