"""One stage's design at given prices, and a bound on what the stage costs at them."""

from contextlib import suppress
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from mdop_lib.case.life import BOUGHT, Design, Period
from mdop_lib.certified import budget
from mdop_lib.certified.method import certified, jointly
from mdop_lib.methods.life.stages import Group, Prices, Stage
from mdop_lib.model.subproblem import AggregateBound, DesignBounds, Subproblem
from mdop_lib.runtime.context import Progress, Result, SolveContext, Stopped, relative_gap
from mdop_lib.solvers.program import Clock


class Request(NamedTuple):
    """The designs that hold at least what is `inherited`, and whose counts by type keep these `ranges`."""

    prices: Prices
    gap: float
    ranges: frozenset[AggregateBound] = frozenset()
    inherited: Design | None = None


class Designed(NamedTuple):
    """`cost` is an estimate, and `running` is the part of it that is not rent. `bound` is proven."""

    design: Design | None
    cost: float
    running: float
    bound: float
    finished: bool  # the search was not cut short


class Designer:
    """Remembers each stage's answers, since one for a wider request often serves a narrower."""

    def __init__(self, context: SolveContext) -> None:
        self.context = context
        self.answers: dict[Stage, list[tuple[Request, Designed]]] = {}

    def design(self, stage: Stage, request: Request, patience: Clock) -> Designed:
        """Once its `patience` is up, a search ends as soon as it has a design."""
        answers = self.answers.setdefault(stage, [])
        for asked, answer in reversed(answers):
            if self._serves(stage, asked, answer, request):
                return answer
        groups = stage.groups[:1] if request.inherited else stage.groups  # the others serve only the bound
        parts = [
            self._search(stage, group, request, patience.share(1 / (len(groups) - done)))
            for done, group in enumerate(groups)
        ]
        cost, running, bound = (sum(x) for x in zip(*(part[1:4] for part in parts), strict=True))
        answers.append((request, Designed(parts[0].design, cost, running, bound, all(x.finished for x in parts))))
        return answers[-1][1]

    def enlarged(self, stage: Stage, period: Period, request: Request) -> Design | None:
        """For one period that the stage's design serves badly. `request.inherited` is what is in service in it."""
        group = Group(stage.life, {period: stage.life.worth(period)})
        prices = {name: np.sum([request.prices[x][name] for x in stage.groups], axis=0) for name in BOUGHT}
        return self._search(stage, group, request._replace(prices={group: prices}), Clock(0.0), prove=False).design

    def _serves(self, stage: Stage, asked: Request, answer: Designed, request: Request) -> bool:
        prices, design = request.prices, answer.design
        same = all(np.array_equal(asked.prices[x][name], prices[x][name]) for x in stage.groups for name in BOUGHT)
        if not same or not asked.ranges <= request.ranges or (asked.inherited and not request.inherited):
            return False
        if design is None:
            return answer.finished and not asked.inherited
        if any(not x.low <= design["built"][list(x.units)].sum() <= x.high for x in request.ranges):
            return False
        if not request.inherited:
            return (answer.finished and asked.gap <= request.gap) or relative_gap(
                answer.cost, answer.bound
            ) <= request.gap
        if asked.inherited:
            return all(np.array_equal(x, request.inherited[name]) for name, x in asked.inherited.items())
        return self._nearly_holds(stage, answer, request)

    @staticmethod
    def _nearly_holds(stage: Stage, answer: Designed, request: Request) -> bool:
        """Whether a design lacks nothing that is inherited, but for some size that costs little to keep."""
        design, inherited, units = answer.design, request.inherited, stage.life.units
        assert design and inherited
        lacking = {name: np.maximum(x - design[name], 0) for name, x in inherited.items() if name != "initial_charge"}
        one_size = np.array([not unit.sized_store and not unit.existing for unit in units], bool)
        aged = (one_size * inherited["built"] * (design["store"] - inherited["store"]) > 0).any()
        rent = sum(request.prices[group][name] @ lacking[name] for group in stage.groups for name in BOUGHT)
        may_lack = () if stage.life.case.additions.names else ("size", "store")  # an added row may forbid any more
        kept = not any(x.any() for name, x in lacking.items() if name not in may_lack)
        return kept and not aged and rent <= budget.SMALL * request.gap * abs(answer.cost)

    def _search(self, stage: Stage, group: Group, request: Request, patience: Clock, prove: bool = True) -> Designed:
        context, prices, worth = self.context, request.prices[group], group.worth[0]
        lead, *others = group.cases(prices, request.inherited)
        problem = Subproblem.full_horizon(lead, _bounds(stage, DesignBounds.of(lead), request))

        def relay(progress: Progress) -> None:
            (context.announce if progress.important else context.tell)(f"{stage}: {progress.message}")
            if prove and inner.result.schedule and patience.expired:
                raise Stopped

        inner = replace(context, gap=request.gap, result=Result(), listener=relay, stall=None, began=perf_counter())
        finished = False
        with suppress(Stopped):
            inner.check()
            if others:
                batteries = lead.of_kind("battery")
                stores = group.scale["store"][1:, batteries].max(axis=1, initial=0 if batteries else 1)
                jointly(inner, problem, list(zip(others, group.worth[1:] / worth, stores, strict=True)))
            else:
                certified(inner, problem, prove)
            finished = True
        found = inner.result
        finished |= relative_gap(found.cost, found.bound) <= request.gap
        if others and found.facts.get("path_reason") and not context.result.facts.get("path_reason"):
            context.result.facts["path_reason"] = found.facts["path_reason"]
        least = group.worth @ [case.additions.least_cost for case in (lead, *others)]
        design = found.schedule.design if found.schedule else None
        rent = sum(prices[name] @ design[name] for name in BOUGHT) if design else 0.0
        return Designed(
            design, worth * found.cost, worth * found.cost - rent, max(least, worth * found.bound), finished
        )


def _bounds(stage: Stage, bounds: DesignBounds, request: Request) -> DesignBounds:
    life = stage.life
    if life.stage_years[stage.number] not in life.build_years:
        return bounds.exactly({name: x for name, x in bounds.low.items() if name != "initial_charge"})
    if request.inherited:
        free = ("initial_charge", *life.case.additions.squares)
        low = {n: np.clip(x, bounds.low[n], bounds.high[n]) for n, x in request.inherited.items() if n not in free}
        bounds = replace(bounds, low=bounds.low | low)
    for counts in sorted(request.ranges, key=lambda x: (min(x.units), x.low, x.high)):
        bounds = bounds.within(counts)
    return bounds
