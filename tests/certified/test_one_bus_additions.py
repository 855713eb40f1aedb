"""The one-bus search on a user's additions of every kind, against a solver on the whole model."""

import math
import random

import numpy as np
import pandas as pd
import pytest
from support import allowance, battery, busbar, busbar_fields, diesel, near, solar, solve
from test_busbar_cuts import busbar_of, check_any_capacity_prices, every_cut, short_of_reserve, space_of
from test_busbar_search import impatient, search  # noqa: F401

import mdop_lib as mdop
from mdop_lib.certified.plant import Plant, why_no_plant
from mdop_lib.plans.dataset import to_dataset

pytestmark = [pytest.mark.filterwarnings("ignore::mdop_lib.InputWarning"), pytest.mark.usefixtures("impatient")]

STEPS, GAP = 6, 0.01
TAKEN, PRICED, LEFT_OUT = [], [], {}  # the last gives what the plan must name


def taken(addition):
    """The search states it exactly, and closes the gap."""
    TAKEN.append(addition)
    return addition


def priced(addition):
    """The search leaves nothing out, but on so few steps a price may leave a gap."""
    PRICED.append(addition)
    return addition


def left_out(name):
    return lambda addition: LEFT_OUT.setdefault(addition, name) and addition


def cycle(m, *values):
    return m.series(np.resize(np.array(values, float), m.case.steps))


def generated(m, t):
    return sum(m.p[g, t] for g in m.generators)


def harvested(m, t):
    return sum(m.p[r, t] for r in m.renewables)


@taken
def fuel_tax(m):
    tax = cycle(m, 10, 80, 30)
    m.running_cost("tax", lambda t: tax[t] * generated(m, t))


@taken
def fuel_subsidy(m):
    subsidy = cycle(m, 0, 200)
    m.running_cost("subsidy", lambda t: -subsidy[t] * generated(m, t))


@taken
def running_and_start_prices(m):
    noise = cycle(m, -20, 5, 15)
    m.running_cost("noise", lambda t: sum(noise[t] * m.on[g, t] + 7 * m.start[g, t] for g in m.generators))


@taken
def price_on_plants(m):
    royalty = cycle(m, -30, 20, 150)
    m.running_cost("royalty", lambda t: royalty[t] * harvested(m, t))


@taken
def price_on_shed(m):
    m.running_cost("fine", lambda t: 300 * sum(m.shed_p[bus, t] for bus in m.buses))


@taken
def grant_for_generators(m):
    m.capital_cost("grant", lambda: -25 * sum(m.built[g] for g in m.generators))


@taken
def curfew(m):
    allowed = cycle(m, 1, 1, 1, 0, 1, 1)
    m.every_step("curfew", lambda g, t: m.on[g, t] <= allowed[t], over=m.generators)


@taken
def inertia(m):
    wanted = cycle(m, 0, 0.5, 0)
    m.every_step("inertia", lambda t: sum(x.type.p_max_mw * m.on[g, t] for g, x in m.generators.items()) >= wanted[t])


@taken
def cap_on_plants(m):
    m.every_step("inverter", lambda t: harvested(m, t) <= 0.3)


@taken
def budget(m):
    m.once("budget", lambda: sum(m.size[u] for u in (*m.batteries, *m.renewables)) <= 0.5)


@taken
def roof(m):
    m.once("roof", lambda: sum(5000 * m.size[r] for r in m.renewables) <= 1200)


@taken
def turbines(m):
    number, wind = m.design("turbines", (0, 4), integer=True), cycle(m, 0.9, 0.1, 0, 0.6)
    output = m.variable("wind_output", (0, 0.6))
    m.every_step("wind_available", lambda t: output[t] <= 0.15 * wind[t] * number)
    m.supply("wind", lambda t: output[t])
    m.capital_cost("turbine_cost", lambda: 22 * number)


@taken
def river(m):
    intake, turbine = m.design("intake", (0, 1), integer=True), m.design("turbine", (0, 0.3))
    hydro, flow = m.variable("hydro", (0, 0.3)), cycle(m, 0.5, 0.9)
    m.once("needs_intake", lambda: turbine <= 0.3 * intake)
    m.every_step("river_flow", lambda t: hydro[t] <= flow[t] * turbine)
    m.supply("river", lambda t: hydro[t])
    m.capital_cost("river_works", lambda: 10 * intake + 100 * turbine)


@taken
def neighbour(m):
    bought, price, spare = m.variable("bought", (0, 0.3)), cycle(m, -10, 40, 500), cycle(m, 0.3, 0.1)
    m.every_step("spare", lambda t: bought[t] <= spare[t])
    m.supply("neighbour", lambda t: 0.9 * bought[t])
    m.running_cost("bill", lambda t: price[t] * bought[t])


@taken
def must_take(m):
    given = cycle(m, 0.1, 0, 0.2)
    m.supply("mill", lambda t: given[t])


@taken
def customer(m):
    sold = m.variable("sold", (0.05, 0.2))
    m.supply("customer", lambda t: -sold[t])
    m.running_cost("sales", lambda t: -70 * sold[t])


@priced
def paid_while_disconnected(m):
    """Its variable earns even in the steps in which it supplies nothing."""
    burnt, connected = m.variable("burnt", (0, 0.2)), cycle(m, 1, 0)
    m.supply("incinerator", lambda t: connected[t] * burnt[t])
    m.running_cost("gate_fee", lambda t: -100 * burnt[t])


@taken
def strain(m):
    m.running_cost("strain", lambda t: 40 * generated(m, t) ** 2)


@taken
def strain_on_each(m):
    m.running_cost("own_strain", lambda t: sum(60 * m.p[g, t] ** 2 for g in m.generators))


@priced
def capacitor(m):
    q = m.variable("capacitor_q", (0, 0.1))
    m.supply("capacitor", lambda t: q[t], reactive=True)


@priced
def fuel_cap(m):
    m.total("diesel_used", lambda t: generated(m, t), at_most=1.2)


@priced
def take_or_pay(m):
    m.total("diesel_taken", lambda t: generated(m, t), at_least=1.1)


@priced
def few_starts(m):
    m.total("starts_made", lambda t: sum(m.start[g, t] for g in m.generators), at_most=1)


@priced
def reservoir(m):
    released = m.variable("released", (0, 0.3))
    m.supply("dam", lambda t: released[t])
    m.total("water_used", lambda t: released[t], at_most=0.5)


@priced
def ice(m):
    made = m.variable("ice_made", (0, 0.2))
    m.supply("ice_plant", lambda t: -made[t])
    m.total("ice_total", lambda t: made[t], at_least=0.4)


@priced
def hydrogen(m):
    tank, level = m.design("tank", (0, 2)), m.state("hydrogen", (0, 2))
    used, given = m.variable("electrolyser", (0, 0.3)), m.variable("fuel_cell", (0, 0.3))
    m.every_step("tank_balance", lambda t: level[t] == level[t - 1] + 0.8 * used[t] - given[t] / 0.7)
    m.every_step("tank_room", lambda t: level[t] <= tank)
    m.supply("hydrogen_plant", lambda t: given[t] - used[t])
    m.capital_cost("tank_cost", lambda: 5 * tank)


@priced
def crusher(m):
    crushing = m.variable("crushing", (0, 1), integer=True)
    m.supply("crusher", lambda t: -0.15 * crushing[t])
    m.total("crushed", lambda t: crushing[t], at_least=2)


@left_out("a drain")
def self_discharge(m):
    m.drain("self_discharge", lambda b, t: 0.05 * m.energy[b, t - 1])


@left_out("gentle")
def gentle(m):
    m.every_step("gentle", lambda t: generated(m, t) - generated(m, t - 1) <= 0.4)


@left_out("penetration")
def penetration(m):
    m.every_step("penetration", lambda t: harvested(m, t) <= 2 * generated(m, t))


@left_out("throughput")
def price_on_batteries(m):
    tariff = cycle(m, 5, -5)
    m.running_cost("throughput", lambda t: tariff[t] * sum(m.p[b, t] for b in m.batteries))


@left_out("start_bonus")
def start_bonus(m):
    m.running_cost("start_bonus", lambda t: -3 * sum(m.start[g, t] for g in m.generators))


@left_out("auxiliaries_rule")
def auxiliaries(m):
    m.supply("auxiliaries", lambda t: -0.05 * generated(m, t))


@left_out("land_squares_cone")
def dearer_land(m):
    m.capital_cost("land", lambda: 30 * sum(m.size[r] for r in m.renewables) ** 2)


@left_out("night_tax")
def tax_on_one_type_at_night(m):
    night = cycle(m, 0, 90)
    m.running_cost("night_tax", lambda t: night[t] * m.p[next(iter(m.generators)), t])


@left_out("peak_strain_squares")
def strain_at_times(m):
    weight = cycle(m, 0, 90)
    m.running_cost("peak_strain", lambda t: weight[t] * generated(m, t) ** 2)


@taken
def curfews_that_differ(m):
    allowed = {g: cycle(m, *np.roll([1, 1, 0], k)) for k, g in enumerate(m.generators)}
    m.every_step("quiet", lambda g, t: m.on[g, t] <= allowed[g][t], over=m.generators)


def village(seed=0, **fields):
    r = random.Random(seed)
    generators = [
        diesel("G", p_max_mw=0.6, p_min_mw=0.1, no_load_cost=6, linear_cost=90, fixed_cost=30),
        diesel("H", p_max_mw=0.3, no_load_cost=2, linear_cost=120, fixed_cost=10),
    ]
    generators = [g | {"q_min_mvar": -0.2, "q_max_mvar": 0.2} for g in generators]
    store = battery(max_mva=0.4, energy_mwh=0.5, cost_per_mva=40, fixed_cost=5, charge_efficiency=0.9)
    fields = busbar_fields(generators, [store], [solar(max_mw=1, cost_per_mw=90)], shed_penalty=1000, **fields)
    profiles = {"load": [r.uniform(0.3, 0.7) for _ in range(STEPS)], "sun": [0, 0.6, 1, 0.7, 0.1, 0]}
    return mdop.make_case(fields, pd.DataFrame(profiles, dtype=float))


def optimum(case):
    try:
        return solve(case, "monolithic", gap=1e-6).cost
    except mdop.NoPlanError:
        return math.inf


def check_search(case, must_plan=True):
    """The search alone brackets the optimum. Returns whether it closes the gap."""
    best, (bound, incumbent) = optimum(case), search(case, GAP)
    assert bound <= best + allowance(case, best)
    if incumbent.best is None:
        assert best == math.inf or not must_plan
        return False
    assert mdop.audit(case, to_dataset(case, incumbent.best)).ok
    assert incumbent.score >= best - allowance(case, best)
    return bound >= incumbent.cutoff


def each(additions):
    return pytest.mark.parametrize("addition", additions, ids=lambda addition: addition.__name__)


@each(TAKEN)
def test_the_search_closes_the_gap_with_what_it_takes(addition):
    case = mdop.extend(village(), addition)
    assert not why_no_plant(case) and not Plant(case).left_out
    assert check_search(case)


@each(PRICED)
def test_the_search_brackets_the_optimum_with_what_it_prices(addition):
    case = mdop.extend(village(), addition)
    assert not why_no_plant(case) and not Plant(case).left_out
    check_search(case)


@each(LEFT_OUT)
def test_the_bound_holds_without_what_is_left_out_and_the_plan_names_that(addition, monkeypatch):
    case = mdop.extend(village(), addition)
    assert not why_no_plant(case)
    check_search(case, must_plan=False)
    monkeypatch.setattr("mdop_lib.certified.method.TINY", 0)
    monkeypatch.setattr("mdop_lib.certified.method.SMALL", 0)
    plan, best = solve(case, gap=0.05), optimum(case)
    assert mdop.audit(case, plan).ok
    assert plan.lower_bound - allowance(case, best) <= best <= plan.cost + allowance(case, best)
    assert LEFT_OUT[addition] in plan.attrs["path_reason"]


@pytest.mark.seeds(*range(10))
def test_the_bound_holds_for_a_mix_of_additions(seed):
    r = random.Random(seed)
    security = r.choice([{}, {"reserve_load_share": 0.2}, {"reserve_renewable_share": 0.5}, {"n_minus_1": True}])
    grid = {"grid": {"import_mw": 0.1, "price_per_mwh": 100, "export_mw": 0.1, "export_price_per_mwh": 30}}
    case = village(seed, security=security, **(grid if r.random() < 0.3 else {}))
    check_search(mdop.extend(case, *r.sample([*TAKEN, *PRICED, *LEFT_OUT], r.randint(2, 4))), must_plan=False)


@pytest.mark.parametrize("parts", ["none", "grid"])
@pytest.mark.seeds(*range(12))
def test_no_cut_is_above_the_running_cost_at_prices_of_either_sign_where_reserve_is_short(seed, parts, monkeypatch):
    r = random.Random(seed)

    def prices(m):
        fuel, plants, shed = (cycle(m, *r.choices(x, k=3)) for x in ([0, -50, -150, -2000], [0, 0, -60, 60], [0, 500]))
        m.running_cost("prices", lambda t: fuel[t] * generated(m, t) + plants[t] * harvested(m, t))
        m.running_cost("fine", lambda t: shed[t] * m.shed_p[m.buses[0], t])

    case = mdop.extend(short_of_reserve(seed, parts), prices, *r.sample([neighbour, customer, must_take], seed % 2))
    check_any_capacity_prices(case, optimum(case), seed, monkeypatch)


def check_cuts(case, best):
    space, design = space_of(case)
    assert optimum(case) == near(best, 0.01)
    for name, cut in every_cut(busbar_of(space), space.root().box, sizes := space.sizes(design), 16).items():
        assert cut.at(sizes) <= best + allowance(case, best), name


def paid_to_generate(m):
    m.running_cost("paid", lambda t: -1000 * generated(m, t))


def test_plants_that_are_dearer_than_fuel_need_no_reserve_for_output_that_is_not_used():
    # The generator carries the load, which leaves just the reserve that is asked for. The PV stays idle.
    security = {"reserve_mw": 0.2, "reserve_renewable_share": 0.5}
    case = busbar([0.8], [diesel()], [], [solar(max_mw=1)], ["G", "PV"], sun=[1], security=security, shed_penalty=100)
    check_cuts(mdop.extend(case, paid_to_generate), -800)


def test_reactive_shed_forgoes_no_pay_for_generating():
    # The battery's rating is shared between the reserve and the reactive load, most of which is shed.
    fields = {"loads": [{"p_mw": 1, "q_mvar": 0.3}], "security": {"reserve_mw": 0.1}, "shed_penalty": 100}
    store, generator = battery(max_mva=0.1, initial_soc=1), diesel(q_min_mvar=0, q_max_mvar=0)
    case = mdop.extend(busbar([1], [generator], [store], existing=["G", "B"], **fields), paid_to_generate)
    check_cuts(case, optimum(case))


def test_a_price_on_one_dump_load_leaves_the_other_free():
    lines = [{"from": "a", "to": "b", "r_ohm": 0, "x_ohm": 0}]
    fields = {"network": {"base_kv": 11, "lines": lines}, "loads": [{"bus": "a", "p_mw": 0.2}], "shed_penalty": 1000}
    fields["sites"] = [{"bus": "a", "existing": [{"type": "G"}], "dump_load_mw": 1}, {"bus": "b", "dump_load_mw": 1}]

    def water(m):
        m.running_cost("water", lambda t: 100 * m.dump_load_p[next(iter(m.dump_load_p.labels)), t])

    check_cuts(mdop.extend(busbar([1], [diesel(p_min_mw=0.5, linear_cost=10)], **fields), water), 5)


@pytest.mark.parametrize("grant", [8, 60, 200])
@pytest.mark.parametrize("draw", [1, 2])
def test_a_grant_may_make_generators_cheap_or_pay_for_building_them(grant, draw):
    def grants(m):
        m.capital_cost("grants", lambda: -grant * sum(m.built[g] for g in m.generators))

    assert check_search(mdop.extend(village(draw), grants))


@pytest.mark.parametrize(
    "drain",
    [lambda x, b, t: x[b, t - 1] - x[b, t - 2], lambda x, b, t: x[b, t] - x[b, t - 1], lambda x, b, t: -x[b, t - 1]],
)
def test_a_drain_that_may_be_negative_keeps_the_search_from_a_case(drain):
    case = mdop.extend(village(), lambda m: m.drain("leak", lambda b, t: 0.1 * drain(m.energy, b, t)))
    assert "drain" in why_no_plant(case)


def test_curfews_are_named_if_they_differ_within_a_type():
    case = busbar([1] * 3, [diesel()], existing=["G", "G"])
    assert [Plant(mdop.extend(case, x)).left_out for x in (curfew, curfews_that_differ)] == [[], ["quiet"]]
