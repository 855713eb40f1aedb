"""A schedule of purchases under a controller, through every year of every future."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from mdop_lib.case.life import BOUGHT, Design, Life, Owned, Period
from mdop_lib.methods.life.stages import Group, Stage, distinct, tree_of
from mdop_lib.planning.controllers.resize import RULE_RUNS, running_cost, under_a_rule
from mdop_lib.planning.controllers.result import plan_of
from mdop_lib.planning.controllers.simulation import Simulator
from mdop_lib.plans.audit import audit
from mdop_lib.plans.dataset import REPLAY
from mdop_lib.plans.life import joined

CYCLIC_START = 0.5  # of its usable energy; each year is run by itself, and a controller closes no cycle
MOST_PERIODS = 10  # of a stage on which each design is tried, the heaviest among them


def _standing(life: Life, period: Period, owned: Owned) -> Design:
    design = life.in_service(period, owned)
    units = life.case_of(period).units
    usable = np.array([(1 - x.type.min_soc) * x.type.cyclic if x.kind == "battery" else 0 for x in units])
    return {name: design[name] for name in BOUGHT} | {"initial_charge": CYCLIC_START * usable * design["store"]}


def run_through(life: Life, simulator: Simulator, owned: list[Owned]) -> xr.Dataset:
    years, costs = {}, {}
    for period in life.periods:
        design = _standing(life, period, owned[period.future])
        case = life.aged(period, design)
        years[period] = run = plan_of(replace(simulator, case=case, runs=len(life.periods)), design)
        checked = audit(case, run.assign_attrs(method=REPLAY))
        costs[period] = checked.cost - checked.cost_parts["capital"]
        run.attrs = {name: run.attrs[name] for name in ("format", "case", "step_minutes")}
    return joined(life, owned, years, costs)


def _sample(stage: Stage) -> dict[Period, float]:
    """Each stands for itself, and for those that are a little lighter."""
    group = Group(stage.life, distinct(stage.life, stage.periods))
    parts = np.array_split(np.arange(len(group.periods)), min(MOST_PERIODS, len(group.periods)))
    return {group.periods[part[0]]: float(group.worth[part].sum()) for part in parts}


def _kept(before: Design, design: Design) -> Design:
    """Nothing is sold."""
    return design | {name: np.maximum(before[name], design[name]) for name in BOUGHT}


def resized_by_stage(life: Life, simulator: Simulator, owned: list[Owned]) -> tuple[list[Owned], int]:
    """Each stage in turn, with the later ones' purchases as they are. Also returns how many designs were tried."""
    stages, tried = tree_of(life), 0
    own = {stage: owned[stage.periods[0].future][stage.number] for stage in stages}
    prices = {stage: stage.annuities([stage, *stage.later]) for stage in stages}

    def with_design(stage: Stage, design: Design) -> dict[Stage, Design]:
        changed = own | {stage: design}
        for x in (stage, *stage.later):
            changed[x] = _kept(changed[x.earlier[-1]] if x.earlier else life.at_first(), changed[x])
        return changed

    def cost(stage: Stage, runs: list[tuple[Period, float, Simulator]], design: Design) -> float:
        changed, total = with_design(stage, design), 0.0
        for x in (stage, *stage.later):
            if any(changed[x]["built"][list(here)].sum() > most for here, most in life.case.site_limits):
                return np.inf
            bought = life.purchases([changed[y] for y in (*x.earlier, x)])
            total += sum(prices[x][name] @ bought[name][-1] for name in BOUGHT)
        so_far = [changed[x] for x in (*stage.earlier, stage)]
        return total + sum(worth * running_cost(each, _standing(life, x, so_far)) for x, worth, each in runs)

    for stage in (stage for stage in stages if life.stage_years[stage.number] in life.build_years):
        runs = [
            (x, worth, replace(simulator, case=life.case_of(x), runs=RULE_RUNS)) for x, worth in _sample(stage).items()
        ]
        search = under_a_rule(simulator, own[stage], partial(cost, stage, runs))
        own, tried = with_design(stage, search.design), tried + search.tried
    paths = {x.periods[0].future: [own[y] for y in (*x.earlier, x)] for x in stages}
    return [paths.get(future, paths[0]) for future in range(len(life.futures))], tried
