"""The client's report: its money worked out on paper, its baseline, and what its first screen says."""

import base64
import html
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import battery, busbar, busbar_fields, diesel, near, solar, solve

import mdop_lib as mdop
from mdop_lib.planning.report import balance, cashflow
from mdop_lib.planning.report.baseline import find_baseline, returns
from mdop_lib.planning.report.operation import operation
from mdop_lib.planning.report.units import Units

pytestmark = pytest.mark.filterwarnings("ignore::mdop_lib.InputWarning")
SECONDS = 600  # for a baseline; none comes near it
TWO_YEARS = {"discount_rate": 0.1, "project_years": 2, "fuel_price_per_litre": 1, "currency": "EUR"}


def sunny(generator=None, price=2_000_000, load=(0.01, 0.01), economics=TWO_YEARS, **fields):
    """10 kW, with sun half of the time. Diesel alone burns 26,280 litres a year; 10 kW of PV saves half of that."""
    generators = [diesel(p_max_mw=0.02, fixed_cost=1000, litres_per_mwh=300) | (generator or {})]
    return busbar(
        list(load), generators, [], [solar(cost_per_mw=price, max_mw=0.05)], sun=[0, 1], economics=economics, **fields
    )


@pytest.fixture(scope="module")
def village():
    return sunny(), solve(sunny())


@pytest.fixture
def read(tmp_path):
    """The report's first screen and the whole of it, as text."""

    def texts(case, plan=None, **options):
        plan = solve(case) if plan is None else plan
        options = {"rule_controllers": False, "time_limit": SECONDS} | options
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            page = mdop.write_report(case, plan, tmp_path / "report.html", **options).read_text(encoding="utf-8")
        body = page.split("<body>")[1]
        parts = (body.split("</header>")[0], body)
        return [" ".join(html.unescape(re.sub("<[^>]*>", " ", part)).split()) for part in parts]

    return texts


def test_cash_flow_on_paper():
    # A set of 2,100 lasts 2 years of a project of 3, at 10%: it is repaid by 1,210 a year. The second has one year
    # left at the end, worth 1,210 / 1.1. A year's fuel is 8,760 and its upkeep 210.
    generator = diesel(fixed_cost=2100, lifetime_years=2, upkeep_per_year=0.1, litres_per_mwh=100)
    case = busbar([0.01], [generator], economics=TWO_YEARS | {"project_years": 3})
    plan = solve(case)
    years = cashflow.by_year(cashflow.cash_flow(operation(case, plan)), 0.1)
    expected = [[2100, 0, 0, 0, 0], [0, 0, 0, 8760, 210], [0, 2100, 0, 8760, 210], [0, 0, -1100, 8760, 210]]
    assert years[cashflow.FLOWS].to_numpy() == near(expected)
    on_paper = 2100 + 8970 / 1.1 + 11070 / 1.21 + 7870 / 1.331
    assert years["present_value"].sum() == near(on_paper)
    assert mdop.summary(case, plan).economics["net_present_cost"] == near(on_paper)


@pytest.mark.parametrize("rate", [0, 0.08])
@pytest.mark.parametrize(("life", "years"), [(12, 20), (25, 20), (10, 20), (2.5, 7.25), (0.1, 0.3), (None, 15)])
def test_cash_flow_agrees_with_the_net_present_cost(village, rate, life, years):
    economics = TWO_YEARS | {"discount_rate": rate, "project_years": years}
    case = sunny({"lifetime_years": life, "upkeep_per_year": 0.03, "start_cost": 1}, economics=economics)
    plan = village[1].drop_attrs()
    total = cashflow.by_year(cashflow.cash_flow(operation(case, plan)), rate)["present_value"].sum()
    assert total == pytest.approx(mdop.summary(case, plan).economics["net_present_cost"], rel=1e-9)


def test_saving_payback_and_return_on_paper(village, read):
    op = operation(*village)
    gain = returns(op, find_baseline(op, village[1].attrs, SECONDS).op)
    # 20,000 more saves 13,140 in each of two years, so x = 1 / (1 + rate) solves x² + x = 20,000 / 13,140.
    rate = 2 / (np.sqrt(1 + 4 * 20_000 / 13_140) - 1) - 1
    assert [gain.extra_investment, gain.payback_years, gain.rate_of_return] == near([20_000, 20_000 / 13_140, rate])
    first, whole = read(*village)
    for said in (
        "with a peak of 10 kW",
        "Only 2 hours of data: yearly and lifetime figures are scaled up",
        "What to build Equipment Size Price Generator: G 20 kW 1,000 EUR Renewable: PV 10 kW 20,000 EUR",
        "Cost per kWh 0.288 EUR",  # (21,000 x 1.21 / 2.1 + 13,140) / 87,600
        "Investment 21,000 EUR",
        "Net present cost 43,805 EUR",
        "Fuel 13,140 litres a year Renewable share 50.0%",
        "Against the best diesel-only design Saving 1,616 EUR a year",  # 13,140 - 20,000 x 1.21 / 2.1
        "Payback 1.5 years",
        "Rate of return 20.3%",
        "It is proven that no design",
    ):
        assert said in first
    assert "Its own proven gap is" in whole and "add up to the net present cost, 43,805 EUR" in whole
    assert "$" not in whole and "MW" not in whole


@pytest.mark.parametrize(
    ("purchases", "years"),
    [({0: 100}, 4), ({0: 100, 5: 100}, 8), ({0: 100, 9: 100}, 4), ({0: 100, 3: -60}, 3), ({0: 300}, np.nan)],
)
def test_payback_waits_for_a_replacement_that_undoes_it(purchases, years):
    assert cashflow.payback_years(pd.Series(purchases), 25, 10) == pytest.approx(years, nan_ok=True)


def test_no_rate_of_return_is_given_where_two_fit_or_none():
    assert cashflow.rate_of_return(pd.Series([-100, 0, 121])) == pytest.approx(0.1)
    assert np.isnan([cashflow.rate_of_return(pd.Series(x)) for x in ([-100, 230, -132], [-100, -5])]).all()


def test_the_existing_plant_is_the_baseline_if_it_serves_the_load(read):
    first, _ = read(sunny(existing=["G"]))
    assert "Against the existing plant Saving 1,616 EUR" in first and "Generator: G 20 kW existing" in first
    small = diesel("Old", p_max_mw=0.004, litres_per_mwh=300)
    generators = [small, diesel(p_max_mw=0.02, fixed_cost=1000, litres_per_mwh=300)]
    case = busbar([0.01] * 2, generators, [], [solar(cost_per_mw=2e6)], ["Old"], sun=[0, 1], economics=TWO_YEARS)
    assert "Against the existing plant with the best diesels added Saving 1,616 EUR" in read(case)[0]


def test_a_diesel_that_cannot_run_so_low_gets_a_dump_load(read):
    first, whole = read(sunny({"p_min_mw": 0.01}, load=(0.01, 0.005)))
    assert "it is given a free dump load" in first and "Fuel, litres a year 13,140 26,280" in whole


def test_a_baseline_is_not_left_to_a_huge_penalty_on_a_little_shed(read):
    generators, sun = [diesel(p_min_mw=0.005, p_max_mw=0.02, litres_per_mwh=300)], [solar(cost_per_mw=1e6)]
    case = busbar([0.01, 0.01, 0.00001], generators, [], sun, sun=[0, 1, 1], economics=TWO_YEARS)
    first, whole = read(case)
    assert "it is given a free dump load" in first and "Unserved, kWh a year 0 0" in whole


def test_a_diesel_that_cannot_reach_the_load_gets_an_ideal_feeder(read):
    case = busbar(
        [0.01],
        [diesel(litres_per_mwh=300)],
        [],
        [solar(cost_per_mw=1e6)],
        sun=[1],
        economics=TWO_YEARS,
        network={"base_kv": 1, "lines": [{"from": "a", "to": "b", "r_ohm": 0, "x_ohm": 0, "limit_mva": 0.002}]},
        loads=[{"bus": "b", "p_mw": 0.01}],
        sites=[{"bus": "a", "generators": ["G"]}, {"bus": "b", "renewables": ["PV"]}],
    )
    first, whole = read(case)
    assert "it is given no limits on the feeder" in first and "Fuel, litres a year 0 26,280" in whole


def test_no_saving_is_claimed_for_serving_less(village, read):
    case, plan = village
    first, whole = read(case, solve(case, design=plan.assign(generator_built=0 * plan.generator_built)))
    assert "LOAD SHED: 10 kWh (50% of the load)" in first and "Load that is not served" in whole
    assert "No saving is stated: this design leaves 50.0% more of the load unserved" in first
    assert "The design that was given" in first and "no way of running this one" in first and "Payback" not in first


@pytest.mark.parametrize(
    ("case", "said"),
    [
        (lambda: busbar([0.01], renewables=[solar(cost_per_mw=1)], sun=[1]), "has no diesel generator"),
        (lambda: busbar([0.01], [diesel()], existing=["G"]), "Nothing new is built"),
        (lambda: sunny(price=1e8), "it is its own baseline"),
    ],
)
def test_with_nothing_to_compare_there_is_no_second_solve(case, said, read, monkeypatch):
    monkeypatch.delattr("mdop_lib.planning.report.baseline.solve")
    assert said in read(case())[0]


def test_the_baseline_can_be_left_out_or_run_out_of_time(village, read):
    assert "baseline" not in read(*village, baseline=False)[1]
    first, _ = read(*village, time_limit=1e-6)
    assert "No baseline to compare with was found" in first and "Saving" not in first


def test_without_economics_nothing_is_stated_for_a_year(read):
    first, whole = read(sunny({"linear_cost": 3000}, price=1000, economics={}))
    assert "Saving $20 in 2 hours" in first and "its whole price falls on the 2 hours" in first
    assert "a year" not in first and "Net present cost" not in whole and "the case gives no project life" in whole


@pytest.mark.parametrize(
    ("attrs", "said"),
    [
        ({"status": "optimal", "lower_bound": 0.8}, "more than 20% cheaper"),
        ({"method": "rh"}, "Nothing is proven"),
        ({"cost": 0}, "fails its audit"),
    ],
)
def test_a_doubtful_plan_is_not_headed_what_to_build(village, read, attrs, said):
    case, plan = village
    attrs = {name: plan.cost * x if name == "lower_bound" else x for name, x in attrs.items()}
    first, _ = read(case, plan.drop_attrs().assign_attrs(attrs), baseline=False)
    assert said in first and "What to build" not in first


def test_additions_count_in_the_costs_and_in_the_baseline(read):
    def tax_and_fuel_cell(m):
        m.running_cost("fuel_tax", lambda t: 100 * m.hours * sum(m.p[g, t] for g in m.generators))
        size, power = m.design("cell", (0, 0.002), units="MW"), m.variable("cell_p", (0, 0.002), units="MW")
        m.every_step("cell_limit", lambda t: power[t] <= size)
        m.supply("fuel_cell", lambda t: power[t])
        m.capital_cost("cell_cost", lambda: 50 * size)

    case = mdop.extend(sunny(price=1e6), tax_and_fuel_cell)
    plan = solve(case)
    op = operation(case, plan)
    parts = cashflow.components(op)
    assert [parts.loc["fuel_tax", "running"], parts.loc["cell_cost", "capital"]] == near([0.8, 0.1])
    assert parts.to_numpy().sum() == near(plan.cost)
    present = cashflow.by_year(cashflow.cash_flow(op), 0.1)["present_value"].sum()
    assert present == near(mdop.summary(case, plan).economics["net_present_cost"])
    base = find_baseline(op, plan.attrs, SECONDS).op
    assert [base.audit.cost_parts["fuel_tax"], base.design["cell"][0]] == near([2, 0])
    first, whole = read(case, plan, rule_controllers=True)
    assert "cell 0.002 MW" in first and "an addition states no purchase price" in first
    assert "From fuel_cell" in whole and "Real controllers" not in whole


def test_a_grid_is_the_baseline_and_its_imports_are_not_renewable(read):
    grid = {"import_kw": 20, "price_per_kwh": 0.3, "export_kw": 5, "export_price_per_kwh": 0.28}
    case = busbar([0.01] * 2, [], [], [solar(cost_per_mw=2e6, max_mw=0.05)], sun=[0, 1], economics=TWO_YEARS, grid=grid)
    plan = solve(case)
    assert mdop.summary(case, plan).energy[["imported", "exported"]].tolist() == near([0.01, 0.005])
    first, whole = read(case, plan, rule_controllers=True)
    # 13,140 less bought and 6,132 sold, for 30,000 x 1.21 / 2.1 a year
    assert "Renewable share 50.0%" in first and "Against the grid alone Saving 1,986 EUR" in first
    assert "buys up to 20 kW at 0.30 EUR a kWh" in whole and "Grid energy, net 7,008" in whole


def test_limits_are_shown_with_their_price_and_do_not_bind_the_baseline(read):
    loads = [{"p_mw": 0.5, "profile": "load", "shed_penalty": penalty} for penalty in (1e6, 1e7)]
    case = sunny(price=4e6, limits={"renewable_share": 0.25}, loads=loads)
    plan = solve(case)
    first, whole = read(case, plan, rule_controllers=True)
    assert "Extra cost 4,954 EUR a year" in first  # 5 kW of PV: 20,000 x 1.21 / 2.1 - 6,570
    for text in (whole, " ".join(str(mdop.summary(case, plan)).split())):
        assert "Least renewable share 25% 25% 0.0452 EUR a point" in text  # 4,954 / 25, for 2 hours of 8,760
    assert "1,000 EUR to 10,000 EUR a kWh" in whole


def test_controllers_stand_beside_the_ideal(read):
    # Only a controller that sees the peak coming charges for it; cycle charging happens to.
    equipment = [diesel(p_max_mw=0.01, litres_per_mwh=100)], [battery(max_mva=0.01, energy_mwh=0.01)]
    case = busbar([0.005, 0.015], *equipment, existing=["G", "B"], economics=TWO_YEARS)
    plan = solve(case)
    _, whole = read(case, plan, rule_controllers=True)
    assert "Ideal, with foresight 8,760 8,760 4,380 0 Load following 6,570 -25.0% 6,570 4,380 21,900" in whole
    assert "Cycle charging to 80% 8,760 +0.0% 8,760 4,380 0" in whole
    with pytest.warns(UserWarning, match="LOAD SHED"):
        run = mdop.replay(case, plan)
    first, whole = read(case, plan, replays=[run])
    assert "leaves 21,900 kWh more unserved a year" in first and "Cycle charging to" not in whole
    first, _ = read(case, run)
    assert "as run by the load following controller" in first and "LOAD SHED: 5 kWh" in first
    assert "NOT PROVEN" not in first + str(mdop.summary(case, run)) and "It is proven" not in first
    for kind in ("dispatch", "price"):
        assert mdop.plot(case, run, kind).axes


@pytest.mark.parametrize(
    "options", [{"baseline": "no"}, {"time_limit": 0}, {"time_limit": np.nan}, {"replays": "run.nc"}, {"replays": 1}]
)
def test_bad_options_are_refused_by_name(village, tmp_path, options):
    with pytest.raises(mdop.InputError, match=f"^{next(iter(options))}: "):
        mdop.write_report(*village, tmp_path / "report.html", **options)
    assert not list(tmp_path.iterdir())


def test_every_warning_and_the_weather_are_in_the_assumptions(village, read):
    case = replace(village[0], profiles=village[0].profiles.copy(), warnings=("<one> gap", "two"))
    case.profiles.attrs["weather"] = "site.epw, Lima"
    first, whole = read(case, village[1], baseline=False)
    assert "Read the 2 warnings" in first and "Warnings <one> gap two" in whole and "Weather site.epw, Lima" in whole


@pytest.mark.filterwarnings("ignore:AT ITS MAXIMUM")
def test_a_size_at_its_maximum_is_a_warning_in_the_report_and_the_summary(read):
    case = busbar([0.01], [diesel(linear_cost=100)], [], [solar(cost_per_mw=1, max_mw=0.005)], sun=[1])
    plan = solve(case)
    assert read(case, plan, baseline=False)[1].count("AT ITS MAXIMUM: PV@busbar") == 1
    assert "AT ITS MAXIMUM" in str(mdop.summary(case, plan))


def test_names_in_any_script_stay_text_and_draw_no_warning(read, tmp_path):
    case = busbar([0.01], [diesel("発電機 जनरेटर", fixed_cost=1)], name="村")
    plan = solve(case)
    assert "発電機 जनरेटर" in read(case, plan)[0]
    pictures = re.findall('base64,([^"]*)', (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert any("発電機 जनरेटर" in base64.b64decode(picture).decode() for picture in pictures)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        mdop.plot(case, plan).savefig(tmp_path / "plot.png", bbox_inches="tight")


@pytest.fixture(scope="module")
def season():
    """70 days. Sun fills a battery for each night, but for a dull week from 11 March."""
    time = pd.date_range("2024-02-01", periods=70 * 24, freq="h")
    dull = (time >= "2024-03-11") & (time < "2024-03-18")
    profiles = pd.DataFrame({"load": 0.01, "sun": (abs(time.hour - 11.5) < 6) * np.where(dull, 0.1, 1)}, time)
    equipment = [diesel(p_max_mw=0.02, linear_cost=100)], [battery(max_mva=0.02, energy_mwh=0.12)], [solar(max_mw=0.03)]
    case = mdop.make_case(busbar_fields(*equipment, existing=["G", "B", "PV"]), profiles)
    return case, solve(case, gap=0.01)


def test_a_long_dispatch_stacks_to_the_load_and_no_further(season):
    heights = np.concatenate([x.get_paths()[0].vertices[:, 1] for x in mdop.plot(*season).axes[0].collections])
    assert [heights.min(), heights.max()] == near([0, 10])


def test_months_maps_and_weeks(season):
    op = operation(*season)
    load = op.case.load_p[0]
    assert balance.by_period(op, {"load": load}, "M")["load"].tolist() == near([6.96, 7.44, 2.4])
    hours = balance.hour_by_day(op, op.available.sum(axis=0))
    assert hours["2024-02-01"].tolist() == near([0] * 6 + [0.03] * 12 + [0] * 6) and hours.shape == (24, 70)
    assert f"{op.case.time[balance.hardest_week(op)[0]]:%m-%d %H}" == "03-11 00"
    dull_days = pd.date_range(op.case.time[balance.typical_week(op)], periods=7).strftime("%m-%d")
    assert sum("03-11" <= day < "03-18" for day in dull_days) == 1  # nearest to the season's one in ten


def test_units():
    assert Units.for_peak(0.999).power(0.02534) == "25.3 kW" and Units.for_peak(1).capacity(12.34) == "12.3 MWh"
    sums = [Units("k", currency).money(x) for currency, x in (("$", 1234.5678), ("€", -0.3), ("EUR", 0.33412))]
    assert sums == ["$1,235", "−€0.30", "0.334 EUR"]
