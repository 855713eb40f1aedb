"""The relaxation of a long horizon, by blocks of time that are solved side by side.

For a fixed design, the blocks are tied only by the state at their boundaries, which is priced as in the paper. Each
block's duals give a cut under its cost, in the design and its boundary states. A small linear program over these
cuts gives the bound and the next design to try.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mdop_lib.case.additions import UNIT_SIZES
from mdop_lib.certified.general import horizon
from mdop_lib.certified.general.horizon import Span, blocks, seams
from mdop_lib.certified.general.relaxation import INTEGRALITY, Relaxed, fractional
from mdop_lib.certified.general.rounding import round_builds
from mdop_lib.model.compile.template import Template
from mdop_lib.model.compile.window import Window
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import DesignBounds, Subproblem
from mdop_lib.runtime.context import SolveContext
from mdop_lib.solvers.clarabel import solve_convex
from mdop_lib.solvers.highs import solve_linear
from mdop_lib.solvers.program import IGNORED, Program

BLOCK_TOLERANCE = 1e-7  # cuts are summed over many blocks and extrapolated, so their duals must be accurate
TOKEN = 1e-3  # of each unbuilt group is left in, so that the duals say what building it would be worth
FIRST_RADIUS, MOST_RADIUS = 0.15, 0.3  # of the trust region, relative to the sizes; cuts mislead far from their design
RADIUS_DOUBLINGS = 16  # enough to reach any size from a radius that has been halved many times
LEAST_SCALE_PART = 5  # a size near zero moves on the scale of this part of the peak load, or it could never grow
GUESS_STRETCHES = 12  # of MARGIN steps, for the first design: one a month over a year, and half that for fewer blocks
GUESS_TOLERANCE = 1e-5  # the first design is only a place to start
GUESS_SHED = 1e-3  # of the peak load; a first design that sheds more means that supply is short, and is not noise
SAMPLE_BLOCKS = 2  # a design that is short of supply shows it in a block or two
SAMPLE_PAYS_ABOVE = 4  # blocks; with no more, a sample costs about as much as solving them all
SAMPLE_REJECTS = 4  # Benders tolerances; a design whose estimate rises by more is not worth a full sweep
INSIDE_TOLERANCE = 1e-6  # a design that breaks a node's bounds by less lies in it, to the master's accuracy
SAME_DESIGN = 1e-7  # designs that differ by less would give the same cuts again
MASTER_RANGE = 1e4  # block costs reach 1e11 where load is shed, and are scaled down to this for the simplex method
MASTER_COST_LIMIT = 1e9  # on a scaled block cost: a finite box, which a bound from duals needs, that never binds
LEAST_CUT_WEIGHT = 1e-12  # a cut with less adds only round-off to the averaged duals


@dataclass(eq=False)
class Sweep:
    """Blocks solved at one design. Its cuts hold wherever no more than `scope` of each group are built."""

    template: Template
    scope: np.ndarray
    design: np.ndarray
    penalty: float
    blocks: list[int]
    constants: np.ndarray
    slopes: sparse.csr_array
    duals: list[np.ndarray]
    value: float = np.inf
    schedule: Schedule | None = None
    charge_prices: np.ndarray | None = None


class Benders:
    """The cuts found so far under one set of active limits. All the nodes with those limits share them."""

    def __init__(self, context: SolveContext, problem: Subproblem, limits: ActiveLimits) -> None:
        self.context, self.problem, self.spans = context, problem, blocks(problem)
        self.root = problem.template(problem.bounds, limits, "tight", merge=True)
        self.count = self.root.design["count"][1]
        self.sizes = np.concatenate([self.root.design[name][1] for name in UNIT_SIZES])
        self.sweeps: list[Sweep] = []
        self.radius = FIRST_RADIUS
        self.short_of_supply = False  # even the first guess, free to build anything, sheds load
        load = problem.case.load_p.sum(axis=0)[problem.start :]
        self._strain = np.array([1e-9 * load[a:b].max() for a, b in self.spans])  # the most that each block has shed
        self._templates: dict[bytes, Template] = {}

    def advance(
        self, bounds: DesignBounds, penalty: float, tolerance: float, cutoff: float
    ) -> tuple[Relaxed | None, bool]:
        """Bound these designs from the cuts so far and, unless that settles it, add cuts. True: it is settled."""
        groups = self.root.system.groups
        scope = np.array([min(group.most, bounds.range_of(frozenset(group.members))[1]) for group in groups])
        # Cuts for a wide scope serve more nodes. Only the loss of a battery needs the true count to be well modelled.
        exact = np.array(
            [self.problem.case.spec.security.n_minus_1 and group.unit.kind == "battery" for group in groups], bool
        )
        scope = np.where(exact, scope, np.array([group.most for group in groups]) * (scope > 0))
        sweeps = [sweep for sweep in self.sweeps if (sweep.scope >= scope).all()]
        if not sweeps:
            design = self._guess(bounds, scope, penalty)
            sweep = None if design is None else self._sweep(design, scope, penalty)
            if sweep is None:
                return None, True
            return self._result(sweep, sweep.design[self.count], -np.inf, np.zeros(0), {}), False
        allowed = Window(self.problem, self.root, bounds, (0, 0), 0).program
        master = self._master(allowed, sweeps)
        solution = solve_linear(master)
        if solution.x is None or solution.y is None:
            return replace(self._result(sweeps[0], scope, solution.bound, np.zeros(0), {}), schedule=None), True
        counts = solution.x[self.count]

        def comparable(sweep: Sweep) -> bool:
            point = np.r_[sweep.design, np.zeros(len(allowed.cost) - len(sweep.design))]
            inside = allowed.violation(point) < INSIDE_TOLERANCE
            distance = np.abs(sweep.design[self.count] - counts).max(initial=0)
            alike = distance < INTEGRALITY and (sweep.scope == scope).all()
            return inside and alike and (sweep.penalty >= penalty or not (sweep.schedule and sweep.schedule.shed.any()))

        tried = [sweep for sweep in sweeps if comparable(sweep)]
        same = [sweep for sweep in tried if sweep.schedule]
        best = min(same or sweeps, key=lambda sweep: sweep.value)
        relaxed = self._proved(master, solution.y, sweeps, best, counts)
        relaxed.schedule = relaxed.schedule if same else None
        if relaxed.bound >= cutoff or fractional(counts):
            return relaxed, True
        if (counts.round() < scope)[exact].any():
            return replace(relaxed, schedule=None), True
        if same and best.value - relaxed.bound <= tolerance * abs(best.value):
            return relaxed, True
        aim = min(cutoff, best.value - tolerance * abs(best.value) if same else np.inf)
        master = master.fixing(self.count, counts.round())
        design = self._next(master, best.design, aim, solution.x)
        if len(self.spans) > SAMPLE_PAYS_ABOVE:
            allowance = SAMPLE_REJECTS * tolerance * abs(best.value)
            if self._sample_rejects(design, scope, penalty, allowed, master, sweeps, allowance):
                return relaxed, False
        seen = any(np.allclose(sweep.design, design, atol=SAME_DESIGN) and sweep.value < np.inf for sweep in tried)
        sweep = None if seen else self._sweep(design, scope, penalty)
        if sweep and same:
            worse = max(sweep, best, key=lambda sweep: sweep.value)
            worse.schedule = worse.charge_prices = None
            self.radius /= 2 if worse is sweep else 1
        return relaxed, sweep is None

    def _sample_rejects(
        self,
        design: np.ndarray,
        scope: np.ndarray,
        penalty: float,
        allowed: Program,
        master: Program,
        sweeps: list[Sweep],
        allowance: float,
    ) -> bool:
        """Whether cuts from the hardest blocks raise the master's estimate for a design by more than `allowance`.

        A design that is short of supply shows it in a block or two, at a small part of the cost of all of them.
        """
        hardest = sorted(np.argsort(-self._strain, kind="stable")[:SAMPLE_BLOCKS].tolist())
        sample = self._sweep(design, scope, penalty, hardest)
        if sample is None:
            return False
        before = solve_linear(master.fixing(self.sizes, design[self.sizes])).x
        columns = np.r_[self.count, self.sizes]
        sampled = self._master(allowed, [*sweeps, sample]).fixing(columns, design[columns])
        after = solve_linear(sampled).x
        return before is not None and after is not None and sampled.value(after) > master.value(before) + allowance

    def _result(
        self,
        sweep: Sweep,
        counts: np.ndarray,
        bound: float,
        design_duals: np.ndarray,
        duals: dict[Template, np.ndarray],
    ) -> Relaxed:
        return Relaxed(sweep.template, counts, bound, design_duals, duals, sweep.schedule, sweep.charge_prices)

    def _template(self, scope: np.ndarray) -> Template:
        most = np.maximum(scope, 1)
        if most.tobytes() not in self._templates:
            groups = tuple(replace(group, most=int(n)) for group, n in zip(self.root.system.groups, most, strict=True))
            self._templates[most.tobytes()] = Template(replace(self.root.system, groups=groups), self.problem.history)
        return self._templates[most.tobytes()]

    def _guess(self, bounds: DesignBounds, scope: np.ndarray, penalty: float) -> np.ndarray | None:
        """A first design, from a dozen stretches spread over the horizon and the one with the highest load."""
        problem, template = self.problem, self._template(scope)
        stretches = (
            np.arange(problem.steps // horizon.MARGIN * horizon.MARGIN).reshape(-1, horizon.MARGIN) + problem.start
        )
        peak = int(problem.case.load_p.sum(axis=0)[stretches].max(axis=1).argmax())
        n = GUESS_STRETCHES
        spread = ((np.arange(n) + 0.5) * len(stretches) / n).astype(int)[:: 2 if len(self.spans) < n else 1]
        chosen = np.union1d(spread, [max(0, peak - 1), peak])
        weight = np.repeat(np.where(np.isin(chosen, spread), (len(stretches) - 2) / len(spread), 1), horizon.MARGIN)
        window = Window(problem, template, bounds, (0, len(weight)), penalty, steps=stretches[chosen].ravel())
        program = window.program
        program.cost[window.column_at(0) :] *= np.repeat(weight, template.width)
        for name in ("shed_p", "shed_q"):
            program.cost[window.columns(name)[1]] = penalty
        state = template.design_width + template.state
        from_rest = program.bounded(state, *program.box[:, state] * 0)
        (solution,) = self.context.map(solve_convex, [(from_rest, GUESS_TOLERANCE)])
        x = program.limits[1] if solution.x is None else solution.x
        self.short_of_supply |= (
            solution.x is not None and window.read(x).shed.sum() > GUESS_SHED * problem.case.peaks.sum()
        )
        built = round_builds(problem, template, bounds, window.counts(x))
        if built is None:
            return None
        program = Window(problem, template, bounds, (0, 0), 0).program.fixing(self.count, window.members @ built)
        cost, square = np.zeros((2, len(program.cost)))
        cost[self.sizes], square[self.sizes] = -2 * x[self.sizes], 1
        nearest = solve_convex(
            replace(program, cost=cost, square=square), replace(self.context.clock, deadline=np.inf)
        ).x
        return None if nearest is None else nearest[: template.design_width]

    def _next(self, master: Program, centre: np.ndarray, aim: float, fallback: np.ndarray) -> np.ndarray:
        """The best design near the centre, looking only as far as it takes to find one that may be below `aim`."""
        low, high = (limit[self.sizes] for limit in master.limits)
        scale = np.maximum(centre[self.sizes], np.minimum(high, self.problem.case.peaks[0].sum()) / LEAST_SCALE_PART)
        for radius in self.radius * 2.0 ** np.arange(RADIUS_DOUBLINGS):
            near = np.clip(centre[self.sizes] + np.outer([-radius, radius], scale), low, high)
            x = solve_linear(master.bounded(self.sizes, *near)).x
            if x is not None and master.value(x) < aim:
                self.radius = min(radius, MOST_RADIUS)
                return x[: self.root.design_width]
        return fallback[: self.root.design_width]

    def _block(
        self, template: Template, span: Span, at: np.ndarray, penalty: float, lead: int
    ) -> tuple[Window, Program]:
        window = Window(self.problem, template, self.problem.bounds, span, penalty)
        program = window.without_cost(lead).fixing(np.arange(len(at)), at)
        program = program.with_kind(slice(0, window.row_at(0)), IGNORED)
        absent = np.flatnonzero(at[self.count] == 0)
        for name in ("on", "start", "p", "q", "burn", "charge", "ready", "discharge", "any_on"):
            index, columns = window.columns(name, -window.history)
            program = program.fixing(columns[np.isin(index, absent)], 0)
        return window, program

    @staticmethod
    def _cyclic(window: Window, program: Program) -> Program:
        """End with the energy that the window began with; free energy would make its price too low."""
        first, last = (window.columns("charge", step - 1, step)[1][:, 0] for step in (0, window.length))
        identity = sparse.eye_array(len(program.cost), format="csr")
        return program.with_rows(identity[first] - identity[last], np.zeros(len(first)))

    def _with_tokens(self, design: np.ndarray, scope: np.ndarray) -> np.ndarray:
        at, template = np.maximum(design, 0), self.root
        for g in np.flatnonzero((at[self.count] == 0) & (scope > 0)):
            unit = template.system.groups[g].unit
            for name, most in (("count", 1), ("size", unit.max_size), ("store", unit.max_store)):
                at[template.design[name][1][template.design[name][0] == g]] = TOKEN * most
        return at

    def _boundary_prices(self, template: Template, at: np.ndarray, penalty: float) -> np.ndarray:
        """The price of each boundary's state, from a short window around it."""
        around = [self._block(template, span, at, penalty, 0) for span in seams(self.problem, self.spans)]
        solutions = self.context.map(solve_convex, [(self._cyclic(*pair), BLOCK_TOLERANCE) for pair in around])
        prices = np.zeros((len(self.spans) + 1, len(template.state)))
        for k, ((window, program), solution) in enumerate(zip(around, solutions, strict=True), start=1):
            if solution.y is not None:
                step = self.spans[k][0] - window.start
                later = slice(window.row_at(step), window.row_at(window.length))
                gradient = program.matrix[later].T @ solution.y[later]
                prices[k] = gradient[window.column_at(step - window.history) + template.state]
        return prices

    def _sweep(
        self, design: np.ndarray, scope: np.ndarray, penalty: float, only: list[int] | None = None
    ) -> Sweep | None:
        """Solve every block at this design or, as a quick sample with unpriced ends, `only` some."""
        problem, template, n = self.problem, self._template(scope), len(self.spans)
        self.context.tell("trying a design on the hardest blocks" if only else f"relaxing a design in {n} blocks")
        width, state, history = template.design_width, template.state, problem.history
        design = design.copy()
        design[self.count] = design[self.count].round()
        at, chosen = self._with_tokens(design, scope), only or list(range(n))
        prices = np.zeros((n + 1, len(state))) if only else self._boundary_prices(template, at, penalty)

        # Each block is led in by a few free steps, so that the state it starts from is one that could occur.
        made, jobs = [], []
        for k in self.context.checking(chosen):
            (a, b), lead = self.spans[k], min(self.spans[k][0], history)
            window, program = self._block(template, (a - lead, b), at, penalty, lead)
            ends = np.array([window.column_at(step - history) + state for step in (lead, window.length)])
            cost = program.cost.copy()
            cost[ends] += prices[k : k + 2] * [[-1], [1]]
            made.append((window, program, ends[int(k == 0) : 1 + int(b < problem.steps)].ravel()))
            jobs.append((replace(program, cost=cost), BLOCK_TOLERANCE))
        solutions = self.context.map(solve_convex, jobs)

        schedule, charge_prices = problem.blank(), np.zeros((len(problem.case.units), problem.steps))
        duals, constants = [], np.zeros(len(chosen))
        slopes = sparse.lil_array((len(chosen), width + (n - 1) * len(state)))
        value = float(Window(problem, template, problem.bounds, (0, 0), 0).program.cost[:width] @ design)
        for i, (k, (window, program, ends), solution) in enumerate(zip(chosen, made, solutions, strict=True)):
            if solution.x is None:
                return None
            constants[i], slope = program.minorant(solution.y, np.r_[np.arange(width), ends])
            slopes[i, np.r_[np.arange(width), width + max(0, k - 1) * len(state) + np.arange(len(ends))]] = slope
            value += jobs[i][0].value(solution.x) + slope[:width] @ (design - at)
            (a, b), x = self.spans[k], np.r_[design, solution.x[width:]]
            schedule.paste(window.read(x).part(a - window.start, window.length), a)
            duals.append(window.by_step(solution.y)[a - window.start :].copy())
            charge_prices[:, a:b] = window.charge_prices(solution.y)[:, a - window.start :]
        self._strain = np.maximum(self._strain, [schedule.shed[a:b].sum() for a, b in self.spans])
        sweep = Sweep(template, scope, design, penalty, chosen, constants, slopes.tocsr(), duals)
        if not only:
            sweep.value, sweep.schedule, sweep.charge_prices = value, schedule, charge_prices
        self.sweeps.append(sweep)
        return sweep

    def _master(self, program: Program, sweeps: list[Sweep]) -> Program:
        """Columns: the design, unused past steps, each boundary's state, each block's cost."""
        width, n = self.root.design_width, len(self.spans)
        boxes, unused = np.tile(program.box[:, width + self.root.state], n - 1), len(program.cost) - width
        program = program.with_columns(np.zeros(boxes.shape[1]), boxes)
        constants = np.concatenate([sweep.constants for sweep in sweeps])
        unit = max(1.0, np.abs(constants).max() / MASTER_RANGE)  # of the block costs
        program = program.with_columns(np.full(n, unit), np.outer([-1, 1], np.full(n, MASTER_COST_LIMIT)))
        slopes = sparse.vstack([sweep.slopes for sweep in sweeps], format="csc") / unit
        costs = -sparse.eye_array(n, format="csr")[np.concatenate([sweep.blocks for sweep in sweeps])]
        cuts = [slopes[:, :width], sparse.csc_array((slopes.shape[0], unused)), slopes[:, width:], costs]
        return program.with_rows(sparse.hstack(cuts), -constants / unit)

    def _proved(self, master: Program, y: np.ndarray, sweeps: list[Sweep], best: Sweep, counts: np.ndarray) -> Relaxed:
        """Each block's cuts are averaged with weights that sum to one, so the block costs drop out of the bound."""
        block = np.concatenate([sweep.blocks for sweep in sweeps])
        weights = np.maximum(y[-len(block) :], 0) + 1e-300
        weights /= np.bincount(block, weights)[block]
        y = np.r_[y[: -len(block)], weights * master.cost[-1]]
        bound = master.fixing(np.arange(-len(self.spans), 0), 0).bound(y)
        duals: dict[Template, np.ndarray] = {}
        cuts = ((sweep.template, each) for sweep in sweeps for each in sweep.duals)
        for k, weight, (template, each) in zip(block, weights, cuts, strict=True):
            if weight > LEAST_CUT_WEIGHT:
                if template not in duals:
                    duals[template] = np.zeros((self.problem.steps, template.height))
                duals[template][slice(*self.spans[k])] += weight * each
        return self._result(best, counts, bound, y[: self.root.design_height], duals)
