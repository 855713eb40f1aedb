"""Every period in one integer program, with columns for what each stage owns. It is exact, and for small cases."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mdop_lib.case import Case
from mdop_lib.case.costs import capital_prices
from mdop_lib.case.life import BOUGHT, Design, Life, Owned, Period, WithUnits
from mdop_lib.certified.incumbent import ZERO_SIZE
from mdop_lib.methods.life.running import Runner
from mdop_lib.methods.life.stages import Stage, distinct
from mdop_lib.model.compile.template import Template
from mdop_lib.model.compile.window import Window
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import HARSHER, Subproblem
from mdop_lib.solvers import SOLVERS
from mdop_lib.solvers.program import EQUAL, Program, Target


def _of_any_age(life: Life, period: Period) -> Case:
    """A new battery may have any capacity up to its type's, as rows on the purchases give it the right one."""
    case = life.aged(period, life.in_service(period, [life.at_first()] * len(life.stage_years)))
    sized = {t.name: t.model_copy(update={"cost_per_mwh": 0.0, "c_rate": None}) for t in case.spec.battery_types}
    units = (replace(unit, type=sized.get(unit.type.name, unit.type)) for unit in case.units)
    return WithUnits(case.spec, case.profiles, case.additions, standing=tuple(units))


def _template(problem: Subproblem, form: str) -> Template:
    return problem.template(problem.bounds, ActiveLimits.everything(problem.case.tree), form)


def columns_of(stages: list[Stage]) -> int:
    """About how many variables the program has."""
    problem = Subproblem.full_horizon(stages[0].life.case_of(stages[0].lead))
    periods = sum(len(group.periods) for stage in stages for group in stage.groups)
    return periods * problem.steps * _template(problem, "tight").width


class _Whole:
    """The windows' columns come first, and then those that each stage `owns`, by field of the design."""

    def __init__(self, stages: list[Stage], first: Design | None, form: str, harshness: float) -> None:
        self.life = life = stages[0].life
        self.stages, self.windows, self.begins = stages, dict[Period, Window](), dict[Period, int]()
        self.worth = {period: x for stage in stages for period, x in distinct(life, stage.periods).items()}
        self.money, self.is_mild, programs, width = max(self.worth.values()), False, [], 0
        for period, worth in self.worth.items():
            problem = Subproblem.full_horizon(_of_any_age(life, period))
            penalty = min(problem.penalty, harshness * problem.mild_penalty)
            window = Window(problem, _template(problem, form), problem.bounds, (0, problem.steps), penalty)
            cost, weight = window.program.cost.copy(), worth / self.money
            for name, prices in capital_prices(problem.case).items():  # the stages pay for the units
                units, columns = self._design_columns(window, name)
                cost[columns] -= prices[units]
            programs.append(replace(window.program, cost=weight * cost, square=weight * window.program.square))
            self.windows[period], self.begins[period], width = window, width, width + len(cost)
            self.is_mild |= penalty < problem.penalty
        self.program, self.owns = _side_by_side(programs), dict[Stage, dict[str, np.ndarray]]()
        for stage in stages:
            self._add_stage(stage, first)
        self._tie_together()

    @staticmethod
    def _design_columns(window: Window, name: str) -> tuple[np.ndarray, np.ndarray]:
        index, columns = window.template.design[name]
        return window.firsts(name, index), columns

    def _add_stage(self, stage: Stage, first: Design | None) -> None:
        life, bounds = self.life, Subproblem.full_horizon(self.life.case_of(stage.lead)).bounds
        next_stages = [x for x in stage.later if x.number == stage.number + 1]
        costs = stage.annuities([stage, *stage.later])
        refunds = [x.annuities([x, *x.later]) for x in next_stages]  # they pay only for what they add
        self.owns[stage] = {}
        for name in (name for name in bounds.low if name != "initial_charge"):
            low, high = bounds.low[name], bounds.high[name]
            if not stage.earlier and (first or 1 not in life.build_years):
                low = high = first[name] if first else low
            cost = costs[name] - sum(x[name] for x in refunds) if name in BOUGHT else 0 * low
            self.owns[stage][name] = len(self.program.cost) + np.arange(len(low))
            self.program = self.program.with_columns(cost / self.money, np.array([low, high]))

    def _tie_together(self) -> None:
        life, pick = self.life, sparse.eye_array(len(self.program.cost), format="csr")
        at_most, equal = list[sparse.csr_array](), list[sparse.csr_array]()
        for stage, owns in self.owns.items():
            built, size, store = (pick[owns[name]] for name in BOUGHT)
            for u, unit in enumerate(life.units):
                at_most.append(size[[u]] - unit.max_size * built[[u]])
                (at_most if unit.sized_store else equal).append(store[[u]] - unit.max_store * built[[u]])
                at_most += [size[[u]] - unit.c_rate * store[[u]]] if unit.c_rate else []
            for name in (name for name in owns if stage.earlier and name not in life.case.additions.squares):
                at_most.append(pick[self.owns[stage.earlier[-1]][name]] - pick[owns[name]])
            for period in (period for period in stage.periods if period in self.windows):
                retained = life.retained(period)
                for name in owns:
                    places, columns = self._design_columns(self.windows[period], name)
                    rows = -pick[self.begins[period] + columns]
                    if name in BOUGHT:  # each stage owns what the one before did, and its own purchase
                        shares = -np.diff(retained[name], axis=0, append=0)[:, places]
                        for share, owner in zip(shares, [*stage.earlier, stage], strict=True):
                            rows = rows + sparse.diags_array(share) @ pick[self.owns[owner][name][places]]
                    equal.append(rows if name in BOUGHT else rows + pick[owns[name][places]])
        rows, equalities = sparse.vstack([pick[:0], *at_most, *equal]), sum(x.shape[0] for x in equal)
        program = self.program.with_rows(rows, np.zeros(rows.shape[0]))
        self.program = program.with_kind(slice(len(program.rhs) - equalities, None), EQUAL)

    def owned(self, x: np.ndarray) -> dict[Stage, Owned]:
        """Less the solver's noise, and any battery or plant that never has a size."""
        life, owned = self.life, dict[Stage, Owned]()
        generators = np.array([unit.kind == "generator" for unit in life.units], bool)
        for stage, owns in self.owns.items():
            before = owned[stage.earlier[-1]] if stage.earlier else []
            last = before[-1] if before else life.at_first()
            own = last | {name: np.clip(x[k], *self.program.box[:, k]) for name, k in owns.items()}
            sizes = [x[self.owns[each][name]] for each in (stage, *stage.later) for name in ("size", "store")]
            own["built"] = own["built"].round() * (generators | (np.max(sizes, axis=0) > ZERO_SIZE))
            for name in life.case.additions.integer:
                own |= {name: own[name].round()} if name in own else {}
            for name in BOUGHT:
                own[name] = np.where(own[name] > last[name] + ZERO_SIZE / 10, own["built"] * own[name], last[name])
            owned[stage] = [*before, own]
        return owned


def _side_by_side(programs: list[Program]) -> Program:
    names = ("cost", "square", "rhs", "kind", "arc", "lower", "upper", "box", "integer")
    joined = {name: np.concatenate([getattr(program, name) for program in programs], axis=-1) for name in names}
    return Program(matrix=sparse.csr_array(sparse.block_diag([program.matrix for program in programs])), **joined)


def solve_whole_life(runner: Runner, stages: list[Stage], first: Design | None = None) -> None:
    """Shed is priced mildly at first, which solvers prefer, and more harshly for as long as the plan sheds any."""
    context, life, harshness = runner.context, runner.life, 1.0
    solver = context.solver if context.solver.trusted else SOLVERS["highs"]
    while not context.clock.expired:
        context.tell(f"solving every period together in {solver.name}")
        whole = _Whole(stages, first, solver.form, harshness)
        solution = context.solve_mixed(solver, whole.program, Target.within(context.gap))
        context.record(bound=whole.money * solution.bound)
        if solution.x is None:
            return
        by_stage, schedules = whole.owned(solution.x), {}
        owned = {period: by_stage[stage] for stage in stages for period in stage.periods}
        for period, window in whole.windows.items():
            schedule = window.read(solution.x[whole.begins[period] :][: len(window.program.cost)], integer=True)
            design = life.in_service(period, owned[period])
            schedules[period] = schedule = schedule.without(design["built"] == 0)
            schedule.design |= {name: x for name, x in design.items() if name != "initial_charge"}
        with runner.overtime():
            runner.run({period: owned[period] for period in schedules}, context.gap, given=schedules)
            runner.offer(list({x.future: own for x, own in owned.items()}.values()), runner.run(owned, context.gap))
        if not (whole.is_mild and any(schedule.shed.any() for schedule in schedules.values())):
            return
        harshness *= HARSHER
