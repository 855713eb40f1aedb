"""Projects and scenarios: values worked out on paper, and enumeration of every schedule of purchases."""

import copy
import random
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
import reference
from support import battery, busbar, busbar_fields, diesel, near, random_fields, solar, solve

import mdop_lib as mdop
from benchmarks.additions import ADDITIONS
from benchmarks.life import life_case
from benchmarks.mixed import write_case

pytestmark = pytest.mark.filterwarnings("ignore::mdop_lib.InputWarning")
HOURS = 8760


@pytest.fixture
def by_stages(monkeypatch):
    """The certified method is left with the search that a year of hours takes."""
    monkeypatch.setattr("mdop_lib.methods.life.method.SMALL_PROGRAM", 0)


@pytest.fixture(params=["whole", "by stages"])
def route(request):
    return request.param == "whole" or request.getfixturevalue("by_stages")


def years(count, rate=0.0, fuel=0.0, **project):
    economics = {"project_years": count, "discount_rate": rate, "fuel_price_per_litre": fuel}
    return {"economics": economics, "project": project}


def proven(case, expected, method="certified", gap=1e-3):
    plan = solve(case, method, gap=gap)
    assert mdop.audit(case, plan).ok
    assert plan.lower_bound <= expected * (1 + 1e-6) and expected * (1 - 1e-6) <= plan.cost <= expected * (1 + gap)
    assert plan.status == "optimal"
    return plan


def test_growth_and_escalation_are_discounted_from_year_one(route):
    """0.5 MW, then 10% more a year; fuel at 10 a MWh, then 50% dearer a year; discounted at 25%."""
    fields = years(3, 0.25, 1.0, load_growth=0.1, fuel_escalation=0.5)
    case = busbar([0.5] * 2, [diesel(litres_per_mwh=10)], existing=["G"], **fields)
    plan = proven(case, HOURS * (5 / 1.25 + 5.5 * 1.5 / 1.25**2 + 6.05 * 2.25 / 1.25**3))
    assert plan.year_cost.values == near(HOURS * np.array([5, 8.25, 13.6125]))
    assert plan.generator_p.dims == ("year", "generator", "time") and "scenario" not in plan.dims


def test_a_load_s_own_factors_and_a_grid_s_escalation():
    loads = [{"p_mw": 1, "profile": "load", "growth": [1, 3]}, {"p_mw": 1}]
    grid = {"import_mw": 9, "price_per_mwh": 10}
    case = busbar([1, 1], loads=loads, grid=grid, **years(2, load_growth=0.5, grid_escalation=[1, 2]))
    proven(case, HOURS * (2 * 10 + 4.5 * 20))


def staged(**more):
    """0.5 MW for two years, and then 1.5. A year's annuity is 100 for the small set, and 140 for the large."""
    types = [diesel("S", fixed_cost=400), diesel("L", p_max_mw=2, fixed_cost=560)]
    fields = years(4, load_growth=[1, 1, 3, 3], build_years=[1, 3])
    return busbar([0.5] * 2, types, sites=[{"generators": {"S": 2, "L": 1}}], **fields | more)


def test_it_buys_early_what_later_stages_would_regret_the_lack_of(route):
    """Large throughout costs 560. Small and then a second costs 600; and small, then large, 480 if it could be sold."""
    plan = proven(staged(), 560)
    assert plan.generator_bought.sel(generator="L@busbar").values.tolist() == [1, 0, 0, 0]


def test_myopic_staging_buys_twice_and_prices_passed_back_mend_that():
    myopic, priced = solve(staged(), "rh"), solve(staged(), "mpc", iterations=4)
    assert [myopic.cost, priced.cost] == near([600, 560])
    assert "lower_bound" not in myopic.attrs and 480 - 5 <= priced.lower_bound <= 560


def test_nothing_is_bought_before_the_first_build_year(route):
    fields = years(2, build_years=[2]) | {"shed_penalty": 1}
    plan = proven(busbar([1, 1], [diesel(fixed_cost=200)], **fields), HOURS + 100)
    assert plan.generator_built.values.ravel().tolist() == [0, 1]


def test_each_purchase_of_pv_ages_from_its_own_year_at_its_own_price(route):
    """PV halves each year, and its price too. 1 MW, and 0.5 more in year 2, serve 1 MW; it pays its fixed cost once."""
    pv = solar(fixed_cost=20, cost_per_mw=1000, degradation_per_year=0.5, price_change_per_year=-0.5)
    case = busbar([1, 1], [], [], [pv], sun=[1, 1], **years(2, build_years=[1, 2]))
    plan = proven(case, 20 + 1000 + 0.5 * 500 / 2)
    assert plan.renewable_mw_bought.values.ravel() == near([1, 0.5], 2e-3)
    assert plan.renewable_mw.values.ravel() == near([1, 1], 2e-3)


def test_a_battery_is_new_again_when_it_is_replaced(route):
    """It keeps 100%, 80% and 100%, and must hold 1 MWh in each year but the last, and then 1.5."""
    store = battery(cost_per_mwh=200, energy_mwh=9, max_mva=9, degradation_per_year=0.2, lifetime_years=2)
    fields = years(3, load_growth=[1, 1, 1.5])
    plan = proven(busbar([0, 1], [], [store], [solar()], ["PV"], sun=[1, 0], **fields), 1.5 * 100 * 3)
    assert plan.battery_mwh.values.ravel() == near([1.5, 1.2, 1.5], 2e-3)


def test_prices_that_rise_fast_are_beaten_by_buying_early(route):
    """A second MW is needed in year 3. It then costs 3,610 / 3 for that year, and bought at first, 1,000 for all."""
    pv = solar(cost_per_mw=1000, price_change_per_year=0.9)
    case = busbar([1, 1], [], [], [pv], sun=[1, 1], **years(3, load_growth=[1, 1, 2], build_years=[1, 3]))
    proven(case, 2000)


def test_a_load_that_falls_leaves_its_plant_standing(route):
    pv = solar(cost_per_mw=1000)
    proven(
        busbar([1, 1], [], [], [pv], sun=[1, 1], **years(2, load_growth=[1, 0.5], build_years=[1, 2])), 1000, gap=0.03
    )


def test_a_generator_that_a_falling_load_leaves_idle_is_still_paid_for(route):
    """Two sets at 100 a year each, of which the last two years need one."""
    fields = years(4, load_growth=[3, 3, 1, 1], build_years=[1, 3])
    proven(busbar([0.5] * 2, [diesel(fixed_cost=400)], sites=[{"generators": {"G": 2}}], **fields), 800)


def test_a_fixed_cost_that_will_rise_is_paid_early():
    """Founding it costs 300 for three years, or 361 for the last alone. Its size is bought when it is needed."""
    pv = solar(fixed_cost=300, price_change_per_year=0.9)
    proven(busbar([1, 1], [], [], [pv], sun=[1, 1], **years(3, load_growth=[0, 0, 1], build_years=[1, 3])), 300)


def two_futures():
    """PV at 100 a MW beside diesel at 300 for the horizon. Half the time the load is 1 MW, and otherwise 2."""
    scenarios = [{"name": "low", "set": {}}, {"name": "high", "set": {"load_scale": 2}}]
    standby = diesel(p_max_mw=2, linear_cost=150)
    return busbar([1, 1], [standby], [], [solar(cost_per_mw=100)], ["G"], sun=[1, 1], scenarios=scenarios)


def test_scenarios_share_the_first_purchase_and_state_what_the_middle_alone_costs(route):
    plan = proven(two_futures(), 200)
    assert plan.renewable_mw.dims == ("scenario", "renewable") and "year" not in plan.dims
    assert plan.middle_future_cost == pytest.approx({"low": 100 + 300 / 2, "high": 200}[plan.middle_future], rel=0.01)


def test_later_purchases_adapt_to_the_future(route):
    scenarios = [{"name": "flat", "weight": 3}, {"name": "fast", "set": {"project.load_growth": [1, 2]}}]
    fields = years(2, build_years=[1, 2]) | {"scenarios": scenarios}
    plan = proven(busbar([1, 1], [], [], [solar(cost_per_mw=1000)], sun=[1, 1], **fields), 1000 + 500 / 4)
    assert plan.scenario_cost.values == near([1000, 1500], 2) and plan.scenario_weight.values == near([0.75, 0.25])


def test_a_limit_holds_in_each_year(route):
    """Diesel is free, but may give only half of 1 MW and then of 2."""
    fields = years(2, load_growth=[1, 2]) | {"limits": {"renewable_share": 0.5}}
    proven(
        busbar([1, 1], [diesel(p_max_mw=2)], [], [solar(cost_per_mw=100)], ["G"], sun=[1, 1], **fields), 100, gap=0.01
    )


def test_a_limit_that_a_later_year_cannot_meet_is_named():
    fields = years(2, load_growth=[1, 3]) | {"limits": {"unserved_share": 0.1}}
    with pytest.raises(mdop.NoPlanError, match="limits.unserved_share of 0.1 cannot be met"):
        solve(busbar([1, 1], [diesel()], **fields))


def test_a_held_schedule_and_a_held_year_are_only_run():
    case = staged()
    myopic = solve(case, "rh")
    again = solve(case, design=myopic)
    assert [again.cost, again.lower_bound] == near([600, 600]) and again.bound_scope == "held design"
    small = solve(busbar([0.5] * 2, [diesel("S")]))
    assert solve(case, design=small).shed_p.sum(["bus", "time"]).values == near([0, 0, 1, 1])


def test_an_addition_counts_in_every_year_and_its_design_only_grows(route):
    def tank(m):
        size = m.design("tank", (0, 9))
        m.every_step("stock", lambda t: sum(m.p[g, t] for g in m.generators) <= size)
        m.capital_cost("rent", lambda: 10 * m.case.years * size)

    case = busbar([1, 1], [diesel(p_max_mw=3)], existing=["G"], **years(2, load_growth=[1, 2], build_years=[1, 2]))
    plan = proven(mdop.extend(case, tank), 10 + 20)
    assert plan.tank.values == near([1, 2], 5e-3)
    once = mdop.extend(busbar([1, 1], [diesel(p_max_mw=3)], existing=["G"], **years(2, load_growth=[1, 2])), tank)
    plan = solve(once, gap=1e-3)
    assert plan.cost == near(40, 0.05) and 29.9 <= plan.lower_bound <= 40.001


def test_what_a_project_cannot_take_is_refused_by_name():
    case = busbar([1, 1], [], [battery("A"), battery(degradation_per_year=0.1)], **years(2, load_growth=0.5))
    with pytest.raises(mdop.InputError, match="reads the size of A@busbar, which cannot be done while B ages"):
        mdop.extend(case, lambda m: m.once("roof", lambda: m.store[next(iter(m.batteries))] <= 1))

    def by_load(m):
        size = m.design("tank", (0, 9))
        m.capital_cost("rent", lambda: (float(m.case.load_p.max()) * size) ** 2)

    with pytest.raises(mdop.InputError, match="squares differs by year"):
        mdop.extend(case, by_load)
    for call in (mdop.lower_bound, mdop.convex_mpc, mdop.pyomo_model, lambda x: mdop.solve(x, exact_battery=True)):
        with pytest.raises(mdop.InputError, match="cannot take a project"):
            call(case)


def test_a_stop_keeps_a_schedule_that_has_been_run():
    case, heard = mdop.load_case("growing_village", days=10, start="2016-06-01"), []

    def stop_in_the_second_stage(progress):
        if progress.message.startswith("years 6") and not heard:
            heard.append(progress)
            raise KeyboardInterrupt

    plan = solve(case, progress=stop_in_the_second_stage)
    assert plan.status == "interrupted" and mdop.audit(case, plan).ok and 0 < plan.lower_bound < plan.cost


def drawn(seed):
    """Three years, two build years and perhaps two futures. Only whole units have a price."""
    r = random.Random(seed)
    ageing = {"degradation_per_year": r.choice([0, 0.2]), "price_change_per_year": r.choice([0, -0.4, 0.5])}
    types = [
        diesel("S", p_max_mw=0.6, p_min_mw=0.1, fixed_cost=r.uniform(1e5, 4e5), litres_per_mwh=50, no_load_cost=5),
        diesel("L", p_max_mw=1.3, p_min_mw=0.4, fixed_cost=r.uniform(2e5, 6e5), litres_per_mwh=35, start_cost=9),
    ]
    store = battery(max_mva=0.4, energy_mwh=0.5, fixed_cost=r.uniform(2e4, 2e5), lifetime_years=2, **ageing)
    fields = busbar_fields(types, [store], shed_penalty=r.choice([150, 2000]))
    fields |= years(
        3, 0.1, 1.0, load_growth=r.choice([0.3, 0.5, -0.3]), fuel_escalation=0.2, build_years=[1, r.choice([2, 3])]
    )
    if r.random() < 0.5:
        fields["scenarios"] = [{"name": "a", "weight": 2}, {"name": "b", "set": {"project.load_growth": 0.1}}]
    return fields, pd.DataFrame({"load": [r.uniform(0.1, 0.8) for _ in range(4)]})


def enumerated(fields, profiles):
    """The cheapest of all schedules, with each year run by the reference model."""
    types, build_years = fields["generator_types"] + fields["battery_types"], fields["project"]["build_years"]

    @cache
    def running(growth, year, standing):
        one = {key: copy.deepcopy(x) for key, x in fields.items() if key not in ("project", "scenarios")}
        one["load_scale"], one["economics"]["fuel_price_per_litre"] = (1 + growth) ** (year - 1), 1.2 ** (year - 1)
        one["sites"] = [{"existing": [{"type": name} | ({"mwh": mwh} if mwh else {}) for name, mwh in standing]}]
        return reference.optimum(mdop.make_case(one, profiles)) * HOURS / len(profiles)

    def cost(growth, bought_in):
        total = 0.0
        for year in (1, 2, 3):
            standing = []
            for t, bought in ((t, x) for t, x in zip(types, bought_in, strict=True) if x and x <= year):
                life = t.get("lifetime_years", 3)
                price = t["fixed_cost"] * (1 + t.get("price_change_per_year", 0)) ** (bought - 1)
                total += price * 0.1 / (1 - 1.1**-life) / 1.1**year
                kept = (1 - t.get("degradation_per_year", 0)) ** ((year - bought) % life)
                standing.append((t["name"], t.get("energy_mwh", 0) * kept))
            total += running(growth, year, tuple(standing)) / 1.1**year
        return total

    growth = fields["project"]["load_growth"]
    futures = {growth: 2 / 3, 0.1: 1 / 3} if "scenarios" in fields else {growth: 1}
    return min(
        sum(
            weight * min(cost(x, later) for later in product(*([1] if now else [build_years[1], 0] for now in first)))
            for x, weight in futures.items()
        )
        for first in product([True, False], repeat=len(types))
    )


@pytest.mark.seeds(*range(6))
def test_no_schedule_costs_less_than_the_bound(seed, monkeypatch):
    fields, profiles = drawn(seed)
    case, best = mdop.make_case(fields, profiles), enumerated(fields, profiles)
    assert solve(case, "monolithic").cost == pytest.approx(best, rel=1e-4)
    monkeypatch.setattr("mdop_lib.methods.life.method.SMALL_PROGRAM", 0)
    for method in ("certified", "mpc"):
        plan = solve(case, method, gap=2e-3)
        assert plan.lower_bound <= best * (1 + 1e-5) <= plan.cost * (1 + 2e-5) and mdop.audit(case, plan).ok


def with_a_life(seed):
    """Any small case, whose sizes are chosen too, with rates at the edges of what is allowed."""
    r, (fields, profiles) = random.Random(f"life {seed}"), random_fields(seed, history=2, extended=1, most_generators=2)
    for t in (t for kind in ("generator", "battery", "renewable") for t in fields.get(f"{kind}_types", [])):
        t |= {key: t[key] * 3000 for key in ("fixed_cost", "cost_per_mva", "cost_per_mwh", "cost_per_mw") if key in t}
        t |= {"price_change_per_year": r.choice([0, -0.9, -0.2, 0.9]), "lifetime_years": r.choice([0.5, 1.5, 2, 30])}
        t |= {} if "p_max_mw" in t else {"degradation_per_year": r.choice([0, 0.1, 0.9])}
        t |= {"c_rate": 1.0} if "cost_per_mwh" in t and r.random() < 0.5 else {}
    growth = r.choice([0.3, -0.3, [1, 0.01, 2, 1]])
    fields |= years(
        4, r.choice([0, 0.1, 0.9]), 0.5, load_growth=growth, build_years=r.choice([[1], [1, 2], [1, 3], [2, 3]])
    )
    changes = r.choice([{"load_scale": 0.5}, {"economics.discount_rate": 0.3}, {"generator_types.*.fixed_cost": 0}])
    fields |= (
        {"scenarios": [{"name": "a"}, {"name": "b", "weight": r.choice([0.01, 1]), "set": changes}]} if seed % 2 else {}
    )
    return mdop.make_case(fields, profiles)


@pytest.mark.seeds(0, 2, 4, 5, 6, 7)
def test_the_stages_bound_is_under_the_whole_model_s_plan(seed, by_stages):
    case = with_a_life(seed)
    try:
        whole = solve(case, "monolithic", gap=1e-3)
    except mdop.NoPlanError:
        with pytest.raises(mdop.NoPlanError):
            solve(case, "mpc", gap=0.02)
        return
    plan = solve(case, "mpc", gap=0.02, iterations=2)
    assert plan.lower_bound <= whole.cost * (1 + 1e-5) and whole.lower_bound <= plan.cost * (1 + 1e-5)


@pytest.mark.seeds(1, 4, 8)
def test_generated_cases_mix_a_life_with_the_other_parts(seed, tmp_path, by_stages):
    drawn = life_case(seed)
    case = mdop.load_case(write_case(drawn, tmp_path), days=1, start="2016-06-10")
    case = mdop.extend(case, *(ADDITIONS[name] for name in drawn.additions))
    plan = solve(case, "mpc", gap=0.05, iterations=1)
    assert mdop.audit(case, plan).ok and plan.lower_bound <= plan.cost
    assert mdop.summary(case, plan).costs["total"] == pytest.approx(plan.cost)
