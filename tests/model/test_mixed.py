"""The optional parts work together: seeded cases that mix them, over a few steps."""

import random
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import reference
from support import allowance, check_certificate, solve

import mdop_lib as mdop
from benchmarks.additions import ADDITIONS
from benchmarks.mixed import PARTS, mixed_case, write_case

STEPS, GAP = 4, 2e-3
pytestmark = pytest.mark.filterwarnings("ignore::mdop_lib.InputWarning", "ignore:.*cannot be met")


def a_few_steps(seed, folder, **overrides):
    """From some hour of daylight or of the evening."""
    mixed, r = mixed_case(seed), random.Random(seed)
    start = pd.Timestamp("2016-01-01") + pd.Timedelta(days=r.randrange(360), hours=r.randint(8, 18))
    days = STEPS * mixed.fields["step_minutes"] / 1440
    return mdop.load_case(write_case(mixed, folder), days, start=start, overrides=overrides), mixed


def test_any_part_meets_any_other():
    drawn = [{*case.parts, *case.additions} for case in map(mixed_case, range(3000))]
    names = [*(part.__name__ for part in PARTS), *ADDITIONS]
    never = {pair for pair in combinations(names, 2) if not any(set(pair) <= parts for parts in drawn)}
    of_diesels = "fuel_limit co2_limit quadratic_fuel ramps fuel_tax inertia strain"
    assert {pair for pair in never if pair[0] == "no_diesel"} == {("no_diesel", x) for x in of_diesels.split()} == never


@pytest.mark.seeds(*range(12))
def test_the_certified_plan_and_bound_agree_with_the_reference(seed, tmp_path):
    """The reference has no line losses and no additions, so those are left out here."""
    lossless = {"network.losses": False} if "losses" in mixed_case(seed).parts else {}
    case, _ = a_few_steps(seed, tmp_path, **lossless)
    if (best := reference.optimum(case)) == np.inf:
        with pytest.raises(mdop.NoPlanError):
            solve(case, gap=GAP)
    else:
        check_certificate(case, solve(case, gap=GAP), best, GAP)


@pytest.mark.seeds(0, 6, 13, 18, 24, 35)
def test_with_additions_and_losses_it_agrees_with_the_whole_model(seed, tmp_path):
    case, mixed = a_few_steps(seed, tmp_path)
    case = mdop.extend(case, *(ADDITIONS[name] for name in mixed.additions))
    ours, whole = (solve(case, method, gap=GAP) for method in ("certified", "monolithic"))
    assert mdop.audit(case, ours).ok and ours.gap <= GAP
    assert case.has_losses or ours.lower_bound <= whole.cost + allowance(case, whole.cost)
