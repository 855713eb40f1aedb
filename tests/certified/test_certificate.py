"""The path that a year takes, forced on horizons short enough to know the optimum; and independence of the workers."""

import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from unittest import mock

import pytest
import reference
import xarray as xr
from support import allowance, check_certificate, random_case, solve

import mdop_lib as mdop
from mdop_lib.certified.general.benders import Benders


def check_against_the_reference(case, gap):
    best, seen = reference.optimum(case), []
    if best == math.inf:
        with pytest.raises(mdop.NoPlanError, match="none meets"):
            solve(case, gap=gap)
        return
    plan = solve(case, gap=gap, progress=seen.append)
    assert max(step.lower_bound for step in seen) <= best + allowance(case, best)
    check_certificate(case, plan, best, gap)


@pytest.mark.seeds(2, 3, 4, 5, 6, 9)
def test_blocks_keep_the_certificate(seed, small_blocks):
    history = 1 + (seed % 4 == 2)  # blocks need a horizon of more than 16 times the longest minimum time
    case = random_case(1000 + seed, steps=16 * history + 1 + seed % 5, history=history, most_generators=2)
    small_blocks()
    with mock.patch.object(Benders, "advance", autospec=True, side_effect=Benders.advance) as in_blocks:
        check_against_the_reference(case, (0.002, 0.01, 0.03)[seed % 3])
    assert in_blocks.called


@pytest.mark.seeds(0, 1, 3, 7, 14, 15)
def test_integer_blocks_keep_the_certificate(seed, small_blocks):
    """Short windows raise the bound in several spans, across which the minimum times reach."""
    case = random_case(2000 + seed, steps=20, history=2, most_generators=2)
    small_blocks(window=2)
    check_against_the_reference(case, 0.001)


@pytest.mark.seeds(0, 3)
def test_blocks_agree_with_one_piece(seed, small_blocks):
    case = random_case(3000 + seed, steps=60, history=3, most_generators=2)
    whole = solve(case, gap=0.01)
    small_blocks(block=24, margin=6, window=12)
    plan = solve(case, gap=0.01)
    assert max(plan.lower_bound, whole.lower_bound) <= min(plan.cost, whole.cost) + allowance(case, plan.cost)
    assert plan.gap <= 0.01


def test_blocks_on_a_bundled_case_stay_in_the_known_bracket(small_blocks):
    small_blocks(block=72, margin=24, window=48)
    plan = solve(mdop.load_case("case1", days=3), gap=0.005)
    assert plan.lower_bound <= 10414.2
    assert plan.cost >= 10411.5
    assert plan.gap <= 0.005


def without_times(plan):
    return (
        plan.drop_vars("pass_seconds", errors="ignore")
        .drop_attrs()
        .assign_attrs(cost=plan.cost, bound=plan.lower_bound)
    )


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("path", ["one piece", "blocks", "mpc"])
def test_the_result_does_not_depend_on_the_workers(path, small_blocks, processes):
    case = random_case(1003, steps=20, history=1, most_generators=2)
    if path == "blocks":
        small_blocks()
    options = {"method": "mpc", "stages": 2, "iterations": 1} if path == "mpc" else {}
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(3) as three:
        first, *others = (solve(case, gap=0.01, executor=pool, **options) for pool in (one, three, processes))
        assert one.submit(int).result() == 0  # the caller's executor is left running
    for other in others:
        xr.testing.assert_identical(without_times(first), without_times(other))
