"""The busbar model's cuts and plans for one design, against the separately written model."""

import math
import random
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference
from support import (
    allowance,
    battery,
    busbar,
    diesel,
    near,
    random_fields,
    with_a_grid,
    with_cycles_and_dumps,
    with_priorities,
)

import mdop_lib as mdop
from mdop_lib.certified.bounds import pricing
from mdop_lib.certified.bounds.cuts import continuous_cut, hull_cut, path_cut
from mdop_lib.certified.bounds.feeder import ShedCuts
from mdop_lib.certified.bounds.pricing import EACH_TYPE
from mdop_lib.certified.busbar import Box, Busbar, Sizes
from mdop_lib.certified.designs import DesignSpace
from mdop_lib.certified.heuristics.sizing import Sizing
from mdop_lib.certified.onebus import bound
from mdop_lib.certified.onebus.capacity_prices import set_capacity_prices
from mdop_lib.certified.onebus.graphs import handover_graph, relaxed_graph, safe_graph, up_to
from mdop_lib.certified.onebus.step import RATING, STORE
from mdop_lib.certified.plant import Plant
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.plans.dataset import to_dataset
from mdop_lib.runtime.context import running
from mdop_lib.solvers.program import Clock

PARTS = pytest.mark.parametrize("parts", ["none", "grid", "priorities", "ranks", "limits"])


def with_ranks(fields, r):
    """Two or three more loads, each with its own penalty, from free to shed to dearer than the case's."""
    first = fields["loads"][0]
    more = [
        first | {"p_mw": r.choice([0.05, 0.2, 0.6]), "q_mvar": r.choice([0, 0.1]), "shed_penalty": penalty}
        for penalty in r.sample([0, 10, 45, 120, 600, 2e4], r.randint(2, 3))
    ]
    return fields | {"loads": fields["loads"] + more}


def with_limits(fields, r):
    limits = {"renewable_share": r.choice([0, 0.1, 0.5]), "unserved_share": r.choice([0.3, 0.6, 1])}
    limits |= {"fuel_litres_per_year": r.choice([0, 5e4, 2e5]), "co2_kg_per_year": r.choice([1e5, 5e5])}
    generators = [g | {"litres_per_mwh": 40, "no_load_litres_per_hour": 4} for g in fields["generator_types"]]
    return fields | {"generator_types": generators, "limits": dict(r.sample(sorted(limits.items()), r.randint(1, 2)))}


def built_case(seed, exactly_a_busbar=False, steps=8, parts="none"):
    """A random case in which everything stands already, so that its optimum is one design's running cost."""
    r = random.Random(seed)
    fields, profiles = random_fields(seed, steps=steps, history=3, extended=True, most_generators=3)
    fields = with_cycles_and_dumps(fields, seed) if seed % 3 == 2 else fields
    for site in fields["sites"]:
        names = [name for key in ("generators", "batteries", "renewables") for name in site.pop(key, [])]
        site["existing"] = site.get("existing", []) + [{"type": name} for name in names]
        for unit in site["existing"]:
            sizes = {"B": {"mva": r.uniform(0.02, 0.8), "mwh": r.uniform(0.02, 1.5)}, "P": {"mw": r.uniform(0.1, 1.5)}}
            unit |= sizes.get(unit["type"][0], {})
    if exactly_a_busbar or seed % 2:  # with little else to relax, a cut that is a little too high shows
        fields.pop("network", None)
        for part in fields["loads"] + fields["sites"]:
            part.pop("bus")
        for kind in fields["generator_types"] + fields["battery_types"]:
            for key in [key for key in kind if key.endswith("curve") or (exactly_a_busbar and "ramp" in key)]:
                del kind[key]
    if exactly_a_busbar:
        batteries = [site for site in fields["sites"] if site["existing"][0]["type"].startswith("B")]
        fields["sites"] = [site for site in fields["sites"] if site not in batteries]
        fields["sites"] += [{"existing": site["existing"][:1]} for site in batteries[:1]]
    fields = with_priorities(fields, seed) if parts == "priorities" else fields
    fields = with_ranks(fields, r) if parts == "ranks" else fields
    fields = with_limits(fields, r) if parts == "limits" and not exactly_a_busbar else fields
    if parts != "none" and r.random() < 0.5:
        fields["security"]["reserve_renewable_share"] = r.choice([0.2, 0.6, 1])
    connected = parts == "grid" or (parts != "none" and seed % 4 == 0)
    return mdop.make_case(*with_a_grid(fields, profiles, seed) if connected else (fields, profiles))


def space_of(case):
    space = DesignSpace(Subproblem.full_horizon(case), Plant(case))
    return space, space.with_counts(space.high, space.root().most)


def busbar_of(space, rng=None):
    """With `rng`, it may keep ramps, and each total's multiplier is anything from zero to far past the penalty."""
    plant = space.plant
    if rng is None:
        return Busbar(plant, 1e-4, np.zeros(plant.steps), np.zeros(len(plant.totals)))
    multipliers = rng.choice([0, 0.1, 3, 30, 300, 1e4, 1e8], len(plant.totals)) * rng.random(len(plant.totals))
    return Busbar(plant, 1e-4, np.zeros(plant.steps), multipliers, ramped=bool(rng.random() < 0.7))


def every_cut(model, box, centre, cells):
    cuts, batteries = {}, model.plant.batteries
    for chosen in [None, *(batteries if centre.rating.any() else ())]:
        suffix = f", {chosen.name}" if chosen else ""
        cuts[f"continuous{suffix}"] = continuous_cut(model, Clock(), box, centre, chosen)
        cuts[f"hull{suffix}"] = hull_cut(model, Clock(), box, centre, chosen)
    if batteries:
        cuts["hull, each type"] = hull_cut(model, Clock(), box, centre, EACH_TYPE)
    for timed in (False, True):
        cuts[f"path, timed {timed}"] = path_cut(model, Clock(), box, centre, cells, timed)
    return cuts


def schedules(space, design, *handovers):
    with running("highs", 1e-3, None, None, False) as context:
        sizing = Sizing(context, space, ShedCuts(context, space), 1e-3)
        return [sizing.schedule(design, sizing.busbar.multipliers, seconds=10, handover=x) for x in handovers]


@PARTS
@pytest.mark.seeds(*range(12))
def test_no_cut_is_above_the_running_cost_of_a_design_in_its_box(seed, parts, monkeypatch):
    case, rng = built_case(seed, parts=parts), np.random.default_rng(seed)
    best, (space, design) = reference.optimum(case), space_of(case)
    sizes, root = space.sizes(design), space.root().box
    monkeypatch.setattr(bound, "STEPS_BETWEEN_CHECKS", 3)
    for width in (0, 0.02, 0.02, 0.3, 0.3, 1, 5):
        below, above = width * rng.random((2, len(sizes.totals))) * (rng.random((2, len(sizes.totals))) < 0.7)
        fleet = tuple(n + int(width > 0.1 and rng.random() < 0.3) for n in root.fleet)
        box = Box(fleet, root.kind, sizes.totals * np.maximum(1 - below, 0), sizes.totals * (1 + above))
        ratio = rng.uniform(box.low, box.high) / np.maximum(sizes.totals, 1e-300)
        centre = Sizes(sizes.plants * ratio[2:], sizes.rating * ratio[0], sizes.energy * ratio[1])
        monkeypatch.setattr(bound, "FAR_DEARER_HOURS", rng.choice([0, 0.01, 100]))
        for name, cut in every_cut(busbar_of(space, rng), box, centre, rng.choice([1, 3, 16, 200])).items():
            value = cut.constant_for(root.fleet) + cut.slope @ sizes.flat
            assert value <= best + allowance(case, best), f"{name}, in a box of width {width}"


def short_of_reserve(seed, parts):
    """Standing plant whose reserve leans on small batteries, and whose shed may be nearly as cheap as its fuel."""
    r = random.Random(seed)
    spinning = {"reserve_mw": r.choice([0, 0.1]), "reserve_load_share": r.choice([0, 0.15, 0.5, 1])}
    spinning["reserve_renewable_share"] = r.choice([0, 0.3, 0.7, 1])
    sizes = [{"type": "B", "mva": r.uniform(0.1, 0.7), "mwh": r.uniform(0.05, 0.7)} for _ in range(r.randint(1, 2))]
    fields = {
        "step_minutes": r.choice([15, 60]),
        "shed_penalty": r.choice([60, 300, 5000]),
        "loads": [{"p_mw": 1, "q_mvar": r.choice([0, 0.4]), "profile": "load"}],
        "generator_types": [
            {"name": "G", "p_min_mw": 0.15, "p_max_mw": r.uniform(0.4, 0.9), "no_load_cost": 15, "linear_cost": 40}
            | {"q_min_mvar": -0.1, "q_max_mvar": 0.3}
        ],
        "battery_types": [
            {"name": "B", "max_mva": 2, "energy_mwh": 2, "cost_per_mwh": 1, "initial_soc": r.uniform(0.3, 1)}
            | {"charge_efficiency": 0.9, "discharge_efficiency": r.uniform(0.7, 1)}
        ],
        "renewable_types": [{"name": "PV", "max_mw": 2, "profile": "sun"}],
        "sites": [{"existing": [*[{"type": "G"}] * r.randint(1, 2), *sizes, {"type": "PV", "mw": r.uniform(0.1, 1)}]}],
        "security": spinning | {"n_minus_1": r.random() < 0.5, "reserve_minutes": r.choice([5, 15, 60, 90])},
    }
    profiles = pd.DataFrame({name: [r.uniform(0.1, 1) for _ in range(3)] for name in ("load", "sun")})
    fields = with_ranks(fields, r) if parts == "ranks" else fields
    return mdop.make_case(*with_a_grid(fields, profiles, seed) if parts == "grid" else (fields, profiles))


@pytest.mark.parametrize("parts", ["none", "grid", "ranks"])
@pytest.mark.seeds(*range(20))
def test_no_capacity_prices_put_a_cut_above_the_running_cost_where_batteries_hold_the_reserve(seed, parts, monkeypatch):
    case = short_of_reserve(seed, parts)
    check_any_capacity_prices(case, reference.optimum(case), seed, monkeypatch)


def check_any_capacity_prices(case, best, seed, monkeypatch):
    rng, (space, design) = np.random.default_rng(seed), space_of(case)
    sizes, root = space.sizes(design), space.root().box

    def other_prices(rules, centre, steps, *others):
        costs = set_capacity_prices(rules, centre, steps, *others)
        for size in (RATING, STORE):
            if rng.random() < 0.5:
                steps["capacity_price"][:, size] = steps["penalty"] * rng.choice([0, 0.01, 0.3, 0.9, 3], len(steps))
        return costs

    monkeypatch.setattr(pricing, "set_capacity_prices", other_prices)
    for _ in range(12):
        below, above = rng.random((2, 3)) * (rng.random((2, 3)) < 0.6)
        box = Box(root.fleet, root.kind, sizes.totals * (1 - below), sizes.totals * (1 + above))
        for name, cut in every_cut(busbar_of(space, rng), box, sizes, rng.choice([1, 16, 200])).items():
            assert cut.at(sizes) <= best + allowance(case, best), name


@pytest.mark.parametrize(("mva", "mwh", "short"), [(0.1, 2, 0), (2, 0.1, 1)], ids=["rating", "capacity"])
def test_a_cut_over_a_wide_box_sees_the_shed_of_a_battery_too_small_for_the_reserve(mva, mwh, short):
    # A 1 MW set carries 0.9 MW and must keep 0.5 MW in hand. The battery backs 0.1 MW of that, so 0.3 MW is shed.
    fields = {
        "step_minutes": 60,
        "shed_penalty": 1000,
        "loads": [{"p_mw": 0.9, "profile": "load"}],
        "generator_types": [{"name": "G", "p_max_mw": 1}],
        "battery_types": [{"name": "B", "max_mva": 2, "energy_mwh": 2, "cost_per_mwh": 1, "initial_soc": 1}],
        "sites": [{"existing": [{"type": "G"}, {"type": "B", "mva": mva, "mwh": mwh}]}],
        "security": {"reserve_mw": 0.5},
    }
    case = mdop.make_case(fields, pd.DataFrame({"load": [1.0]}))
    space, design = space_of(case)
    sizes, root = space.sizes(design), space.root().box
    low, high = sizes.totals.copy(), sizes.totals.copy()
    low[short], high[short] = 0, 2
    cut = hull_cut(busbar_of(space), Clock(), Box(root.fleet, root.kind, low, high), sizes, None)
    assert [cut.at(sizes), reference.optimum(case)] == near([300, 300], 0.01)


def test_a_cut_traces_what_it_loses_to_the_total_whose_range_lets_the_set_stop():
    # With 0.5 MVA the battery could carry the load, and the set run half of the time. With 0.25 it cannot.
    case = busbar([0.5] * 12, [diesel(no_load_cost=10, linear_cost=20)], [battery()], existing=["G", "B"])
    space, _ = space_of(case)
    root, centre = space.root().box, Sizes(np.zeros(0), np.array([0.25]), np.array([1.0]))
    exact = hull_cut(busbar_of(space), Clock(), Box(root.fleet, root.kind, centre.totals, centre.totals), centre, None)
    wide = hull_cut(busbar_of(space), Clock(), Box(root.fleet, root.kind, np.r_[0, 0.9], np.r_[1, 1.1]), centre, None)
    assert [exact.at(centre), wide.at(centre)] == near([240, 210], 0.1)
    assert wide.width_losses[0] > 0 == wide.width_losses[1]


def test_a_plan_lets_a_spare_set_relieve_one_that_must_rest():
    # The set cannot run in the hour with no load, and must then rest for three.
    sets = diesel(p_min_mw=0.4, no_load_cost=10, linear_cost=20, min_up_hours=2, min_down_hours=3)
    case = busbar([0.5, 0.5, 0, 0.5, 0.5], [sets], existing=["G", "G"])
    space, design = space_of(case)
    plain, relayed = schedules(space, design, False, True)
    report = mdop.audit(case, to_dataset(case, relayed))
    assert report.ok, report.violations
    assert [report.cost, reference.optimum(case)] == near([80, 80])
    assert plain.shed.sum() > 0


@PARTS
@pytest.mark.seeds(*range(10))
def test_the_commitment_dp_s_plans_pass_the_audit_and_do_not_beat_the_optimum(seed, parts):
    case = built_case(seed, exactly_a_busbar=True, parts=parts)
    best, (space, design) = reference.optimum(case), space_of(case)
    (schedule,) = schedules(space, design, True)
    if schedule is None:  # it gives up where only a battery can take reactive power, or hold the reserve asked for
        assert best == math.inf or case.spec.security.active or (case.load_q < 0).any()
        return
    report = mdop.audit(case, to_dataset(case, schedule))
    assert report.ok, report.violations
    assert report.cost >= best - allowance(case, best)


def test_finer_cuts_rise_to_the_cost_of_cycling_a_battery():
    # Half a set's load for 12 hours. Six hours at full output, with three starts if the store holds two hours' surplus.
    sets = diesel(no_load_cost=10, linear_cost=20, start_cost=4)
    case = busbar([0.5] * 12, [sets], [battery()], existing=["G", "B"])
    space, design = space_of(case)
    cuts = every_cut(busbar_of(space), space.root().box, sizes := space.sizes(design), cells=1000)
    assert [cuts[name].at(sizes) for name in ("continuous", "hull", "path, timed False")] == near([180, 180, 192], 0.2)
    assert reference.optimum(case) == near(192)


def test_a_cut_for_each_type_of_battery_reaches_a_cost_that_one_store_understates():
    # Two sunny hours, then 1.5 MWh of load. The lossless battery holds 0.5 MWh, and the lossy one returns half of the
    # other 1.5, so the set makes 0.25 MWh at 100. One store with the best of both would need no fuel.
    fields = {
        "step_minutes": 60,
        "loads": [{"p_mw": 1, "profile": "load"}],
        "generator_types": [{"name": "G", "p_max_mw": 1, "linear_cost": 100}],
        "battery_types": [
            {"name": "small", "max_mva": 1, "energy_mwh": 0.5},
            {"name": "lossy", "max_mva": 1, "energy_mwh": 2, "discharge_efficiency": 0.5},
        ],
        "renewable_types": [{"name": "PV", "max_mw": 1, "profile": "sun"}],
        "sites": [{"existing": [{"type": name} for name in ("G", "small", "lossy", "PV")]}],
    }
    case = mdop.make_case(fields, pd.DataFrame({"load": [0, 0, 0.75, 0.75], "sun": [1, 1, 0, 0]}))
    space, design = space_of(case)
    cuts = every_cut(busbar_of(space), space.root().box, sizes := space.sizes(design), cells=100)
    assert [cuts[name].at(sizes) for name in ("hull", "hull, each type")] == near([0, 25], 0.1)
    assert reference.optimum(case) == near(25)


def test_a_path_cut_keeps_the_minimum_run_only_if_timed():
    case = busbar([1, 0, 0, 0], [diesel(no_load_cost=10, min_up_hours=3)], existing=["G"])
    space, design = space_of(case)
    cuts = every_cut(busbar_of(space), space.root().box, sizes := space.sizes(design), cells=1)
    assert [cuts[f"path, timed {timed}"].at(sizes) for timed in (False, True)] == near([10, 30], 1e-3)


def test_a_path_cut_derates_a_generator_that_starts_or_stops_only_if_ramped():
    # It cannot idle, and ramps by 0.4 MW a step. So it sheds 0.6 MW as it starts, and as much before it stops.
    slow = diesel(p_min_mw=0.2, ramp_up_mw_per_hour=0.4, ramp_down_mw_per_hour=0.4)
    case = busbar([0, 1, 1, 0], [slow], existing=["G"], shed_penalty=100)
    space, design = space_of(case)
    models, sizes = [replace(busbar_of(space), ramped=ramped) for ramped in (False, True)], space.sizes(design)
    cuts = [path_cut(model, Clock(), space.root().box, sizes, 1, False).at(sizes) for model in models]
    assert [*cuts, reference.optimum(case)] == near([0, 120, 120], 1e-3)


def test_a_type_s_own_losses_count_beside_a_better_type():
    # 1 MWh of sun, kept for the night in a store that returns half. The good store holds next to nothing.
    stores = [battery("Good", energy_mwh=1e-6), battery("Poor", discharge_efficiency=0.5)]
    plant = {"name": "PV", "max_mw": 1, "profile": "sun"}
    case = busbar([0, 1], [diesel(linear_cost=100)], stores, [plant], ["G", "Good", "Poor", "PV"], sun=[1, 0])
    space, design = space_of(case)
    cuts = every_cut(busbar_of(space), space.root().box, sizes := space.sizes(design), cells=16)
    assert [cuts[name].at(sizes) for name in ("hull", "hull, Poor")] == near([0, 50], 1e-3)


@pytest.mark.seeds(*range(6))
def test_the_safe_graphs_keep_minimum_times_and_the_relaxed_one_allows_all_that_do(seed):
    r = random.Random(seed)
    types = [diesel(f"G{k}", min_up_hours=r.randint(1, 4), min_down_hours=r.randint(1, 3)) for k in range(2)]
    case, most = busbar([1] * 12, types), (2, 1)
    switching, combinations = busbar_of(space_of(case)[0]).generators.switching, up_to(most)
    safe, relaxed = safe_graph(switching, tuple(combinations), 1), relaxed_graph(switching, most, timed=True)

    def after(graph, state):
        return graph.leads_to[graph.first_edge[state] : graph.first_edge[state + 1]].tolist()

    def keeps_times(path):
        for g, kind in enumerate(case.spec.generator_types):
            on = np.array([0] + [combinations[c][g] for c in path])
            for t in range(1, len(on)):
                starts, stops = (np.maximum(sign * np.diff(on[: t + 1]), 0) for sign in (1, -1))
                if starts[-int(kind.min_up_hours) :].sum() > on[t]:
                    return False
                if stops[-int(kind.min_down_hours) :].sum() > most[g] - on[t]:
                    return False
        return True

    for graph in [safe, handover_graph(switching, most, 1)] * 20:
        state, path = 0, []
        for _ in range(12):
            path.append(graph.combination_of[state := r.choice(after(graph, state))])
        assert keeps_times(path)
        state, path = 0, []
        for _ in range(12):
            path.append(r.choice([c for c in range(len(combinations)) if keeps_times([*path, c])]))
            (state,) = [s for s in after(relaxed, state) if relaxed.combination_of[s] == path[-1]]
