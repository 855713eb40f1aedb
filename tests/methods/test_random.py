"""Every method against the independent reference, on seeded random cases. `--seeds 0:300` tries more of them."""

import math
from functools import cache

import pytest
import reference
from support import allowance, check_certificate, random_case, solve

import mdop_lib as mdop

SEEDS = range(12)


@cache
def known(seed):
    case = random_case(seed)
    return case, reference.optimum(case)


def check_no_plan(case, method, **options):
    with pytest.raises(mdop.NoPlanError, match="none meets every limit"):
        solve(case, method, **options)


@pytest.mark.seeds(*SEEDS)
@pytest.mark.parametrize("method", ["certified", "monolithic"])
def test_certificate_holds(seed, method):
    case, best = known(seed)
    gap = (1e-4, 0.0025, 0.03)[seed % 3]
    if best == math.inf:
        return check_no_plan(case, method)
    check_certificate(case, solve(case, method, gap=gap), best, gap)


@pytest.mark.seeds(*SEEDS)
def test_relaxations_are_ordered_under_the_optimum(seed):
    case, best = known(seed)
    continuous, perspective = (mdop.lower_bound(case, form, progress=False) for form in ("continuous", "perspective"))
    slack = allowance(case, min(best, continuous, 1e15))
    assert reference.relaxation(case) <= continuous + slack
    assert continuous <= perspective + slack
    assert perspective <= best + slack


@pytest.mark.seeds(*SEEDS)
@pytest.mark.parametrize("method", ["mpc", "rh"])
def test_staged_plans_are_sound_and_never_beat_the_optimum(seed, method):
    case, best = known(seed)
    options = {"stages": 2 + seed % 3, "iterations": 2, "gap": 0.0025}
    if best == math.inf:
        return check_no_plan(case, method, **options)
    plan = solve(case, method, **options)
    assert mdop.audit(case, plan).ok
    assert plan.cost >= best - allowance(case, best)
    assert plan.attrs.get("lower_bound", 0) <= best + allowance(case, best)
