"""What a user adds to the model is solved, priced, kept in the plan and audited, by every method."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import reference
from support import allowance, battery, busbar, busbar_fields, diesel, near, random_fields, solar, solve, solve_fully

import mdop_lib as mdop
from mdop_lib.cli import main


def output(m, t):
    return m.hours * sum(m.p[g, t] for g in m.generators)


def fuel_cap(m):
    m.total("fuel_used", lambda t: m.hours * m.p["G@busbar", t], at_most=2, units="MWh")


def fuel_cap_by_state(m):
    used = m.state("fuel_used", (0, 2), units="MWh")
    m.every_step("fuel_count", lambda t: used[t] == used[t - 1] + m.hours * m.p["G@busbar", t])


def self_discharge(m):
    m.drain("self_discharge", lambda b, t: 0.1 * m.energy[b, t - 1])


def fuel_tax(m):
    m.running_cost("fuel_tax", lambda t: 30 * output(m, t))


def hydrogen(m):
    tank, level = m.design("tank", (0, 10), units="MWh"), m.state("hydrogen", (0, 10), units="MWh")
    taken, given = m.variable("electrolyser", (0, 1), units="MW"), m.variable("fuel_cell", (0, 1), units="MW")
    m.every_step("balance", lambda t: level[t] == level[t - 1] + m.hours * (0.8 * taken[t] - given[t] / 0.5))
    m.every_step("room", lambda t: level[t] <= tank)
    m.supply("hydrogen_plant", lambda t: given[t] - taken[t], m.buses[-1])
    m.capital_cost("tank_cost", lambda: 10 * tank)


def strain(m):
    m.running_cost("strain", lambda t: 20 * m.p["G@busbar", t] ** 2)


def set_point(m):
    wanted, weight = m.series([0.2, 0.9]), m.series([10, 40])
    m.running_cost("off_target", lambda t: weight[t] * (m.p["G@busbar", t] - wanted[t]) ** 2 / 2 + m.p["G@busbar", t])


def smoothness(m):
    m.running_cost("jolts", lambda t: 50 * (m.p["G@busbar", t] - m.p["G@busbar", t - 1]) ** 2)


def dearer_land(m):
    m.capital_cost("land", lambda: 5 * m.size["PV@busbar"] * m.size["PV@busbar"])


def rivals():
    return busbar([1, 1], [diesel(), diesel("H", linear_cost=3)], existing=["G", "H"])


def capped():
    return busbar([1] * 4, [diesel(quadratic_cost=10), diesel("H", linear_cost=100)], existing=["G", "H"])


def sunny(load, sun, mw, *batteries):
    standing = ["G", "PV", *(b["name"] for b in batteries)]
    return busbar(load, [diesel(linear_cost=100)], batteries, [solar(max_mw=mw)], sun=sun, existing=standing)


def taxed():
    return busbar([1, 1], [diesel(linear_cost=10)], [], [solar(cost_per_mw=50)], sun=[1, 0.5], existing=["G"])


# The case, its addition, and the optimum as worked out on paper.
WORKED = {
    # G's 2 MWh are spread evenly, and H makes the other half of each hour.
    "fuel cap": (capped, fuel_cap, 4 * (10 * 0.5**2 + 100 * 0.5)),
    "fuel cap by state": (capped, fuel_cap_by_state, 4 * (10 * 0.5**2 + 100 * 0.5)),
    # Of the 0.5 MWh stored in the first hour, 0.9 ** 2 is left for the third.
    "self-discharge": (lambda: sunny([0, 0, 0.5], [1, 0, 0], 0.5, battery()), self_discharge, 100 * 0.5 * (1 - 0.81)),
    # At 40 a MWh, the first MW of PV saves 60 and a second only 20. Untaxed, none is built.
    "fuel tax": (taxed, fuel_tax, 50 + 40 * 0.5),
    # G makes x in each hour, where 40 x is H's 3.
    "a square": (rivals, strain, 2 * (20 * 0.075**2 + 3 * 0.925)),
    # G saves 2 a MWh, and so runs 2 / weight above its target.
    "a square of a sum, with series": (rivals, set_point, 6 - 2 * (0.4 + 0.95) + 5 * 0.2**2 + 20 * 0.05**2),
    # A first rise saves 6 and a second 3, so they are 0.06 and 0.03.
    "a square of a change": (rivals, smoothness, 6 - 3 * (0.06 + 0.09) + 50 * (0.06**2 + 0.03**2)),
    # A MW of PV saves 8 and its land costs 10 x at the margin.
    "a square of a size": (
        lambda: busbar([1, 1], [diesel(linear_cost=4)], [], [solar()], sun=[1, 1], existing=["G"]),
        dearer_land,
        8 * 0.2 + 5 * 0.8**2,
    ),
    # The night's 0.6 MWh takes a tank of 1.2, which is cheaper than 60 of fuel.
    "hydrogen": (lambda: sunny([0, 0, 0.3, 0.3], [1, 1, 0, 0], 2), hydrogen, 10 * 1.2),
}


@pytest.fixture(params=WORKED)
def worked(request):
    make, addition, optimum = WORKED[request.param]
    return mdop.extend(make(), addition), optimum


def test_every_method_finds_the_worked_optimum(worked, method):
    case, optimum = worked
    plan = solve_fully(case, method)
    assert plan.cost == near(optimum, 1e-3) and mdop.audit(case, plan).cost == near(optimum, 1e-3)
    assert method == "rh" or plan.lower_bound == near(optimum, 1e-3)


def test_the_relaxations_and_the_pyomo_model_hold_the_additions(worked):
    case, optimum = worked
    assert [mdop.lower_bound(case, form) for form in ("continuous", "perspective")] == near([optimum] * 2, 1e-3)
    model = mdop.pyomo_model(pickle.loads(pickle.dumps(case)))
    pyo.SolverFactory("gurobi_direct").solve(model)
    assert pyo.value(model.eq1) == near(optimum, 1e-3)


def test_cuts_carry_the_additions_across_stages_that_do_not_overlap(worked):
    case, optimum = worked
    assert solve(case, "mpc", stages=2, iterations=12, update="cuts").cost == pytest.approx(optimum, rel=1e-3)
    passes = mdop.convex_mpc(case, stages=2, iterations=12, update="cuts", progress=False)
    assert passes["cost"].iloc[-1] == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("addition", [fuel_cap, fuel_cap_by_state])
def test_rh_spends_a_cap_early_and_mpc_prices_it(addition):
    case = mdop.extend(capped(), addition)
    rh, mpc = (solve(case, method, stages=4) for method in ("rh", "mpc"))
    assert rh.fuel_used.values == near([1, 2, 2, 2]) and rh.cost == near(2 * 10 + 2 * 100, 1e-2)
    assert mpc.fuel_used.values == near([0.5, 1, 1.5, 2], 1e-2)
    assert mpc.dual_fuel_used.sel(iteration=1).values == near([90, 90, 90, 0], 0.1)


def test_added_variables_are_in_the_plan_its_file_and_its_outputs(tmp_path):
    case = mdop.extend(WORKED["hydrogen"][0](), hydrogen)
    mdop.save_plan(solve(case), tmp_path / "plan.nc")
    plan = mdop.load_plan(tmp_path / "plan.nc")
    assert (plan.tank.item(), plan.tank.units, plan.additions) == (near(1.2), "MWh", "hydrogen")
    assert plan.hydrogen.values[1:] == near([1.2, 0.6, 0]) and plan.hydrogen_plant.values[2:] == near([0.3, 0.3])
    told = mdop.summary(case, plan)
    assert told.costs["tank_cost"] == near(12, 1e-3) and "tank" in repr(told)
    assert "hydrogen_plant" in [text.get_text() for text in mdop.plot(case, plan).legends[0].get_texts()]
    assert "hydrogen" in pd.read_csv(mdop.export_csv(case, plan, tmp_path)[3])
    assert solve(case, design=plan.assign(tank=plan.tank / 2)).cost == near(6 + 30, 1e-3)


@pytest.mark.parametrize("name", WORKED)
def test_the_audit_fails_a_plan_that_ignores_an_addition(name):
    make, addition, _ = WORKED[name]
    case = mdop.extend(make(), addition)
    honest, blind = solve(case), solve(make())
    if name == "hydrogen":  # energy from an empty tank
        blind = honest.assign(hydrogen=0 * honest.hydrogen)
    assert not mdop.audit(case, blind.assign({x: honest[x] for x in case.additions.variables if x not in blind}))


def test_a_plan_and_a_case_must_have_the_same_additions(tmp_path, capsys):
    case = mdop.extend(capped(), fuel_cap)
    with pytest.raises(mdop.InputError, match="lacks the added variable fuel_used"):
        mdop.audit(case, solve(capped()))
    plain = mdop.load_case("case1", days=1 / 24)
    mdop.save_plan(solve(mdop.extend(plain, fuel_tax), gap=0.01), tmp_path / "plan.nc")
    assert main(["audit", "case1", str(tmp_path / "plan.nc")]) == 2
    assert "additions that case 'case1' lacks (fuel_tax)" in capsys.readouterr().err


def test_prices_that_vary_and_a_cost_under_zero(method):
    def export(m):
        sold, price = m.variable("sold", (0, 0.5)), m.series([5, 50, 30])
        m.supply("export", lambda t: -sold[t])
        m.running_cost("revenue", lambda t: -price[t] * sold[t])

    plan = solve(mdop.extend(busbar([0.2] * 3, [diesel(linear_cost=10)]), export), method, stages=3)
    assert plan.sold.values == near([0, 0.5, 0.5]) and plan.cost == near(6 - 20 - 10)
    assert method == "rh" or (plan.lower_bound == near(-24, 1e-3) and plan.status == "optimal")


def test_integers_cones_end_conditions_and_shed_by_bus(method):
    def pump(m):
        runs, lifted = m.variable("pump_on", (0, 1), integer=True), m.state("lifted", (0, 9), initial=1)
        m.supply("pump", lambda t: -0.5 * runs[t], "b")
        m.every_step("lifting", lambda t: lifted[t] == lifted[t - 1] + runs[t])
        m.at_end("enough", lambda t: lifted[t] >= 1.5)

    def clinic(m):
        m.running_cost("clinic", lambda t: 1000 * m.shed_p["a", t])
        m.cone("cable", lambda t: (0.8, m.p["G@a", t], m.q["G@a", t]))

    loads = [{"bus": "a", "p_mw": 0.5, "profile": "load"}, {"bus": "b", "p_mw": 0.5, "profile": "load"}]
    sites = [{"bus": "a", "generators": ["G"]}]
    case = busbar([0.2, 1], [diesel(linear_cost=10)], loads=loads, sites=sites, shed_penalty=100)
    plan = solve_fully(mdop.extend(mdop.extend(case, pump), clinic), method)
    assert plan.pump_on.values.tolist() == [1, 0] and plan.shed_p.values == near([[0, 0], [0, 0.2]])
    assert plan.cost == near(10 * (0.7 + 0.8) + 100 * 0.2, 1e-3)


def test_identical_units_are_told_apart_when_an_addition_does(method):
    def one_is_derated(m):
        m.every_step("derated", lambda t: m.p["G@busbar", t] <= 0.2)
        m.once("keep_it", lambda: m.built["G@busbar"] >= 1)

    case = busbar([1.1, 1.1], [diesel(fixed_cost=5, linear_cost=1)], sites=[{"generators": ["G"]}] * 3)
    plan = solve(mdop.extend(case, one_is_derated), method, stages=2)
    assert plan.generator_built[0] == 1 and plan.cost == near(10 + 2.2)


def test_a_design_that_could_not_have_been_larger_earlier_does_not_grow_in_a_later_stage():
    def heater(m):
        size = m.design("heater", (0, 1))
        m.supply("standby", lambda t: -0.1 * size)
        m.every_step("derated", lambda t: m.p[0, t] <= 0.5 + size)

    plan = solve(mdop.extend(busbar([0.4, 0.8], [diesel(linear_cost=1)], shed_penalty=10), heater), "rh", stages=2)
    assert plan.heater == near(0) and plan.shed_p.sum() == near(0.3)


@pytest.mark.seeds(3, 4, 5, 9)
@pytest.mark.parametrize("in_blocks", [False, True])
@pytest.mark.slow
def test_a_tax_gives_the_reference_optimum_of_dearer_fuel(seed, in_blocks, small_blocks):
    fields, profiles = random_fields(1000 + seed, steps=17 if in_blocks else 5, history=1, most_generators=2)
    case = mdop.extend(mdop.make_case(fields, profiles), fuel_tax)
    for generator in fields["generator_types"]:
        generator["linear_cost"] += 30 * generator["efficiency"] * fields["cost_period_minutes"] / 60
    dearer = mdop.make_case(fields, profiles)
    best = reference.optimum(dearer)
    if in_blocks:
        small_blocks()
    plan, slack = solve(case, gap=0.01), allowance(case, best)
    assert plan.lower_bound <= best + slack and best - slack <= plan.cost <= best * 1.01 + slack


@pytest.mark.seeds(0, 2, 4, 5, 6, 7)
def test_all_methods_agree_on_random_cases_with_every_addition(seed, small_blocks):
    fields, profiles = random_fields(seed, steps=6, history=2, most_generators=2)
    plain = mdop.make_case(fields | {"shed_penalty": 2e3}, profiles)

    def cap(m):
        m.total("made", lambda t: output(m, t), at_most=0.9 * plain.load_p.sum() * m.hours)

    case = mdop.extend(plain, cap, self_discharge, fuel_tax, hydrogen)
    try:
        whole = solve(case, "monolithic", gap=2e-3)
    except mdop.NoPlanError:  # such as a battery that must end as it began, and now leaks
        with pytest.raises(mdop.NoPlanError):
            solve(case)
        return
    small_blocks(block=4, margin=1, window=2)
    slack = allowance(case, whole.cost)
    for method, options in (("certified", {}), ("rh", {}), ("mpc", {}), ("mpc", {"update": "cuts"})):
        plan = solve(case, method, gap=5e-3, stages=3, iterations=2, **options)
        assert plan.cost >= whole.lower_bound - slack and plan.attrs.get("lower_bound", 0) <= whole.cost + slack
        assert method != "certified" or plan.gap <= 5e-3


def test_what_a_method_cannot_honour_is_refused_by_name(monkeypatch):
    case = mdop.extend(capped(), fuel_cap)
    with pytest.raises(mdop.InputError, match=r"additions \(fuel_cap\)"):
        solve(case, "mpc", stages=2, coarse=2)
    monkeypatch.setattr("mdop_lib.runtime.full_horizon.MAX_COLUMNS", 10)
    with pytest.raises(mdop.InputError, match="added variables fuel_used"):
        solve(case)


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        (lambda m: m.every_step("x", lambda t: m.p[0, t] <= (1 if t == 2 else 0)), "x: t stands for every step"),
        (lambda m: m.every_step("x", lambda t: m.p[0, t] <= np.ones(4)[t]), "m.series"),
        (lambda m: m.every_step("x", lambda t: m.p[0, t] <= m.case.profiles["load"].iloc[t]), "m.series"),
        (lambda m: m.every_step("x", lambda t: m.p[0, t + 1] <= 1), "t stands for every step"),
        (lambda m: m.once("x", lambda: sum(m.p[0, t] for t in range(4)) <= 3), "m.total sums"),
        (lambda m: m.every_step("x", lambda t: m.p[0, t] * m.on[0, t] <= 1), "not linear"),
        (lambda m: m.every_step("x", lambda t: 0 <= m.p[0, t] <= 1), "x: "),
        (lambda m: m.every_step("x", lambda t: m.p[0, t]), "one comparison"),
        (lambda m: m.every_step("x", lambda t: m.q[0, t - 1] <= 1), "only a state"),
        (lambda m: m.every_step("x", lambda t: m.p["K@busbar", t] <= 1), "it has G@busbar, H@busbar"),
        (lambda m: m.every_step("x", lambda t: m.p[t] <= 1), r"indexed as p\[index, t\]"),
        (lambda m: m.every_step("x", lambda t: m.slack[0, t] <= 1), "slack is internal"),
        (lambda m: m.every_step("eq4a", lambda t: m.p[0, t] <= 1), "'eq4a' is taken"),
        (lambda m: m.variable("battery_p", (0, 1)), "is taken"),
        (lambda m: m.variable("my var", (0, 1)), "not a name"),
        (lambda m: m.variable("x", (0, np.inf)), "x: its bounds"),
        (lambda m: m.variable("x", 5), "pair of numbers"),
        (lambda m: m.state("x", (1, 2)), "initial value"),
        (lambda m: m.every_step("x", lambda t: m.p[0, t] ** 2 <= 1), "m.cone"),
        (lambda m: m.running_cost("x", lambda t: m.p[0, t] - m.p[0, t] ** 2), "not convex"),
        (lambda m: m.running_cost("x", lambda t: m.on[0, t] * m.p[0, t] ** 2), "not convex"),
        (lambda m: m.running_cost("x", lambda t: (m.series(np.ones(m.case.steps))[t] - 2) * m.p[0, t] ** 2), "convex"),
        (lambda m: m.running_cost("x", lambda t: m.p[0, t] ** 4), "not linear"),
        (lambda m: m.running_cost("x", lambda t: (1e6 * m.p[0, t]) ** 2), "larger units"),
        (lambda m: m.capital_cost("x", lambda: m.built[0] * m.built[1]), "not linear"),
        (lambda m: m.running_cost("x", lambda t: m.p[0, t] <= 1), "sum of variables"),
        (lambda m: m.running_cost("x", lambda t: m.p[0, t] + 1), "changes no decision"),
        (lambda m: m.running_cost("x", lambda t: m.built[0]), "m.capital_cost"),
        (lambda m: m.series([1, 2]), "4 finite numbers"),
        (lambda m: m.supply("x", lambda t: m.p[0, t], "nowhere"), "name its bus"),
        (lambda m: m.total("x", lambda t: m.p[0, t]), "either at_most or at_least"),
        ("fuel_cap", "not a function"),
    ],
)
def test_an_addition_that_would_be_misread_is_refused(addition, message):
    with pytest.raises(mdop.InputError, match=message):
        mdop.extend(capped(), addition)


def test_rules_written_in_a_loop_each_keep_their_own_values():
    def limits(m):
        for g, most in enumerate((0.3, 0.6)):
            m.every_step(f"limit_{g}", lambda t: m.p[g, t] <= most)  # noqa: B023 (that is the point)

    fields = busbar_fields([diesel(), diesel("H")], shed_penalty=10)
    case = mdop.extend(mdop.make_case(fields, pd.DataFrame({"load": [1.0]})), limits)
    assert solve(case).generator_p.values == near([[0.3], [0.6]])
