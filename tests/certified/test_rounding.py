"""The heuristics and cuts inside the certified solver, each against what it promises."""

from itertools import groupby, product

import numpy as np
import pandas as pd
import pytest

import mdop_lib as mdop
from mdop_lib.certified.general.cycling import CommitmentDP
from mdop_lib.certified.general.rounding import cheapest_runs, take_turns
from mdop_lib.model.assemble import assemble
from mdop_lib.model.declare import Model
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import Subproblem


def long_enough(on, up, down):
    """The first rest and the last run or rest may be short."""
    runs = [(status, len(list(steps))) for status, steps in groupby(on)]
    return all(length >= (up if status else down) for k, (status, length) in enumerate(runs[:-1]) if k or status)


def busbar(load, ratings, **fields):
    types = [{"name": f"G{k}", "p_max_mw": mw, "no_load_cost": 10} | fields for k, mw in enumerate(set(ratings))]
    name = {t["p_max_mw"]: t["name"] for t in types}
    spec = {
        "step_minutes": 60,
        "loads": [{"p_mw": 1, "profile": "load"}],
        "generator_types": types,
        "battery_types": [{"name": "B", "max_mva": 1, "energy_mwh": 1}],
        "sites": [{"generators": [name[mw]]} for mw in ratings] + [{"batteries": ["B"]}],
    }
    return Subproblem.full_horizon(mdop.make_case(spec, pd.DataFrame({"load": load})))


@pytest.mark.parametrize("seed", range(10))
def test_cheapest_runs_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    cost, (up, down) = rng.normal(size=9), rng.integers(1, 4, 2)
    best = min(cost @ on for on in product((0, 1), repeat=9) if long_enough(on, up, down))
    on = cheapest_runs(cost, up, down, False, 0, 0)
    assert long_enough(on, up, down) and cost @ on == pytest.approx(best)


def test_taking_turns_meets_minimum_times_that_fixed_roles_would_break():
    counts = np.array([1, 1, 2, 1, 1, 2, 1, 1])
    problem = busbar(np.ones(8), [1, 1], min_up_hours=3, min_down_hours=2)
    guide = problem.blank()
    guide["on"][:2], guide["p"][:2] = counts / 2, 0.4
    apart = take_turns(guide, problem.system(problem.bounds, ActiveLimits(), "tight", merge=True).groups)
    assert list(apart["on"].sum(axis=0)) == list(counts)
    assert all(long_enough(on, 3, 2) for on in apart["on"][:2])
    assert apart["p"].sum(axis=0) == pytest.approx(0.8) and not apart["p"][apart["on"] == 0].any()


def test_rounding_cuts_hold_for_integer_counts_and_cut_off_fractions():
    load = np.linspace(0, 3.5, 141)
    problem = busbar(load, [0.4, 0.6, 1.0])
    system = problem.system(problem.bounds, ActiveLimits(), "tight", merge=True)
    ratings = np.array([group.type.p_max_mw for group in system.of_kind("generator").values()])
    m, steps = assemble(Model(system)), problem.steps_at(np.arange(len(load)))
    data = {name: m.variables[name].values(steps) for name in ("rounded_rating", "rounded_load")}
    coefficients, needed = np.reshape(data["rounded_rating"], (3, 3, -1)), np.array(data["rounded_load"])
    for on in product(range(4), repeat=3):
        otherwise = np.maximum(load - ratings @ on, 0)
        assert (np.einsum("dgt,g->dt", coefficients, on) + otherwise >= needed - 1e-12).all()
    fraction = (ratings == 1.0)[:, None] * np.maximum(load, 0)
    assert ((coefficients * fraction).sum(axis=1) < needed - 0.2).any()


def test_the_commitment_dp_runs_a_generator_half_the_time_for_half_its_rating():
    problem = busbar(np.full(16, 0.5), [1])
    relaxed = problem.blank()
    relaxed.design |= {"built": np.ones(2), "size": np.array([0, 1.0]), "store": np.array([0, 1.0])}
    on, cost = CommitmentDP(problem, relaxed).solve(np.zeros((2, 16)))
    assert on[0].sum() == 8 and cost == pytest.approx(80)
