"""What the commitment DP is told of a feeder, against a search over the battery's outputs and against worked cases."""

import random

import numpy as np
import pytest
from support import battery, busbar, diesel, near

import mdop_lib as mdop
from mdop_lib.certified.bounds.feeder import ShedCuts
from mdop_lib.certified.designs import DesignSpace
from mdop_lib.certified.heuristics.feeder_needs import feeder_needs
from mdop_lib.certified.heuristics.sizing import Sizing
from mdop_lib.certified.plant import Plant
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.plans.dataset import to_dataset
from mdop_lib.runtime.context import running

KV = 11


def two_buses(load, line, load_at="far", battery_at="far", mva=1, mvar=0, **set_fields):
    """A set at the `head` of one line, and a battery that starts and ends half full."""
    sites = {"head": [{"type": "G"}], "far": []}
    sites[battery_at].append({"type": "B", "mva": mva, "mwh": 4})
    fields = {
        "network": {"base_kv": KV, "v_min_pu": 0.95, "v_max_pu": 1.05, "lines": [{"from": "head", "to": "far"} | line]},
        "loads": [{"bus": load_at, "p_mw": 1, "q_mvar": mvar, "profile": "load"}],
        "sites": [{"bus": bus, "existing": units} for bus, units in sites.items() if units],
    }
    store = battery(max_mva=2, energy_mwh=4, cost_per_mwh=1, initial_soc=0.5)
    return busbar(load, [diesel(p_max_mw=2, **set_fields)], [store], **fields)


def space_and_design(case):
    space = DesignSpace(Subproblem.full_horizon(case), Plant(case))
    return space, space.with_counts(space.high, space.root().most)


def needs_of(case):
    space, design = space_and_design(case)
    return feeder_needs(case, space.by_unit(design))


def run_by_the_dp(case):
    space, design = space_and_design(case)
    with running("highs", 0.01, None, None, False) as context:
        return Sizing(context, space, ShedCuts(context, space), 1e-3).schedule(design, np.zeros(0), 1.0)


@pytest.mark.seeds(*range(10))
def test_the_least_output_is_the_least_that_keeps_the_voltage(seed):
    r = random.Random(seed)
    r_ohm, x_ohm, mva, mvar = r.uniform(8, 20), r.uniform(0, 15), r.uniform(0.2, 1), r.uniform(0, 0.5)
    load = np.linspace(0.1, 1.2, 12)
    least = needs_of(two_buses(load, {"r_ohm": r_ohm, "x_ohm": x_ohm}, mva=mva, mvar=mvar)).least_output

    p = np.linspace(-mva, mva, 4001)[:, None]
    q = np.minimum(np.sqrt(np.maximum(mva**2 - p**2, 0)), mvar * load)
    kept = 2 * (r_ohm * (load - p) + x_ohm * (mvar * load - q)) / KV**2 <= 1.05**2 - 0.95**2
    possible = kept.any(axis=0)
    assert possible.any()
    assert np.maximum(least, -mva)[possible] == pytest.approx(p[kept.argmax(axis=0), 0][possible], abs=1e-3)
    assert (least[~possible] > 0).all()


def test_a_battery_beside_the_set_is_not_asked_to_relieve_the_line():
    case = two_buses([0.5, 1.5], {"r_ohm": 20, "x_ohm": 5, "limit_mva": 1}, battery_at="head")
    assert (needs_of(case).least_output == -np.inf).all()


def test_a_far_battery_charges_no_faster_than_the_line_allows():
    # The line carries 0.8 MW, so 3 MWh take the set four hours. On a busbar it would make them in three.
    case = two_buses([0.25] * 12, {"r_ohm": 0, "x_ohm": 0, "limit_mva": 0.8}, no_load_cost=10, q_max_mvar=0)
    schedule = run_by_the_dp(case)
    assert mdop.audit(case, to_dataset(case, schedule)).ok
    assert schedule["on"].sum() == 4
    assert schedule.shed.sum() == near(0)


def test_a_set_runs_when_a_far_battery_cannot_reach_the_load():
    load = [0.9] + [0.05] * 11
    case = two_buses(load, {"r_ohm": 0, "x_ohm": 0, "limit_mva": 0.6}, load_at="head", no_load_cost=10)
    assert needs_of(case).stranded == pytest.approx([0.3] + [0] * 11)
    assert run_by_the_dp(case)["on"][:, 0].any()
