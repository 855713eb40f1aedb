"""The busbar bound's shortcuts at the edges of what they assume, each edge alone and with others.

The cases have one bus and little else to relax, so that a bound which is slightly too high shows.
"""

import itertools
import math
import random

import numpy as np
import pandas as pd
import pytest
import reference
from support import allowance, battery, busbar, busbar_fields, check_certificate, diesel, near, solar, solve
from test_busbar_cuts import busbar_of, every_cut, space_of
from test_busbar_search import check, impatient  # noqa: F401

import mdop_lib as mdop
from mdop_lib.case.costs import running_prices
from mdop_lib.certified.busbar import Box, Busbar, Sizes
from mdop_lib.certified.onebus import bound
from mdop_lib.certified.onebus.graphs import up_to
from mdop_lib.certified.plant import Plant

pytestmark = pytest.mark.filterwarnings("ignore::mdop_lib.InputWarning")  # edges are seldom plausible

OF_GENERATORS = ["no no-load cost", "a pure square", "no minimum", "a minimum near zero", "a minimum at the maximum"]
EDGES = [*OF_GENERATORS, "exports dearer than imports", "negative prices", "no equipment", "cheap shed", "reserves"]
PAIRS = list(itertools.product(OF_GENERATORS, ["exports dearer than imports", "negative prices"]))
PAIRS += itertools.product(["no equipment"], ["exports dearer than imports", "negative prices", "cheap shed"])
PAIRS += itertools.product(["a pure square"], ["no minimum", "a minimum near zero", "a minimum at the maximum"])
ALONE_AND_IN_PAIRS = pytest.mark.parametrize("edges", [(edge,) for edge in EDGES] + PAIRS, ids=", ".join)


def generator_at(edges, r, name):
    most = r.choice([0.4, 1, 1])
    least = {"no minimum": 0, "a minimum near zero": 1e-3, "a minimum at the maximum": 1}
    g = diesel(name, p_max_mw=most, efficiency=r.choice([1, 1, 0.8]), fixed_cost=r.uniform(0, 40))
    g["p_min_mw"] = most * r.choice([least[edge] for edge in edges if edge in least] or [0.2, 0.5])
    g |= {"no_load_cost": r.choice([1, 15]), "linear_cost": r.uniform(20, 150), "quadratic_cost": r.choice([0, 200])}
    g |= {"start_cost": r.choice([0, 0, 5])}
    if "no no-load cost" in edges:
        g |= {"no_load_cost": 0, "quadratic_cost": 200}
    if "a pure square" in edges:
        g |= {"no_load_cost": 0, "linear_cost": 0, "quadratic_cost": r.choice([200, 1000])}
    return g


def edge_case(edges, seed, steps, standing):
    """With everything `standing`, the optimum is one design's running cost."""
    r = random.Random(f"{edges} {seed}")
    generators = [generator_at(edges, r, name) for name in ["G", "H"][: r.randint(1, 2)]]
    store = battery(max_mva=0.3, energy_mwh=r.choice([0.1, 0.6]), cost_per_mva=30, initial_soc=r.choice([0, 0.5]))
    store |= {"charge_efficiency": r.choice([1, 0.8]), "wear_cost_per_mwh": r.choice([0, 10])}
    equipment = generators, [store] * (r.random() < 0.4), [solar(max_mw=0.4, cost_per_mw=60)] * (r.random() < 0.3)
    equipment = ([], [], []) if "no equipment" in edges else equipment
    existing = [t["name"] for types in equipment for t in types if standing]
    fields = busbar_fields(*equipment, existing, step_minutes=r.choice([15, 60]), cost_period_minutes=60)
    fields["shed_penalty"] = r.choice([0, 10, 120]) if "cheap shed" in edges else r.choice([2000, 1e5])
    if "reserves" in edges:
        fields["security"] = {"reserve_load_share": r.choice([0.1, 1]), "n_minus_1": r.random() < 0.3}
        fields["security"] |= {"reserve_renewable_share": r.choice([0, 1]), "reserve_minutes": r.choice([10, 120])}
    level = r.choice([0.003, 0.05, 0.3, 0.8])
    profiles = {"load": [level * r.uniform(0.7, 1.3) for _ in range(steps)], "sun": r.choices([0, 0.2, 1], k=steps)}
    buy = np.array(r.choices([60, 250], k=steps)) - ("negative prices" in edges) * np.resize([300, 0], steps)
    if {"exports dearer than imports", "negative prices", "no equipment"} & set(edges):
        profiles |= {"buy": buy, "sell": buy + (r.choice([10, 100]) if "exports dearer than imports" in edges else -40)}
        fields["grid"] = {"import_mw": r.choice([0.05, 1]), "export_mw": r.choice([0.3, 1])}
        fields["grid"] |= {"price_per_mwh": "buy", "export_price_per_mwh": "sell"}
    return mdop.make_case(fields, pd.DataFrame(profiles, dtype=float))


def check_cuts(case, best, seed, monkeypatch):
    rng, (space, design) = np.random.default_rng(seed), space_of(case)
    sizes, root = space.sizes(design), space.root().box
    for width, far in ((0, 0), (0, 100), (0.5, 0.003)):
        monkeypatch.setattr(bound, "FAR_DEARER_HOURS", far)
        below, above = width * rng.random((2, len(sizes.totals)))
        box = Box(root.fleet, root.kind, sizes.totals * (1 - below), sizes.totals * (1 + above))
        ratio = rng.uniform(box.low, box.high) / np.maximum(sizes.totals, 1e-300)
        centre = Sizes(sizes.plants * ratio[2:], sizes.rating * ratio[0], sizes.energy * ratio[1])
        for name, cut in every_cut(busbar_of(space, rng), box, centre, rng.choice([1, 16, 200])).items():
            assert cut.at(sizes) <= best + allowance(case, best), f"{name}, in a box of width {width}"


@pytest.mark.parametrize("error", [1e-4, 1e-2])
@pytest.mark.parametrize("edges", list(itertools.combinations(OF_GENERATORS, 2)), ids=", ".join)
def test_tangents_and_fractions_are_under_every_combination_s_fuel(edges, error):
    def cost_of(sets, output):
        before = sets["low"] + np.cumsum(sets["length"]) - sets["length"]
        return sets["cost"] + sets["price"] @ np.clip(output - before, 0, sets["length"])

    r = random.Random(str(edges))
    case = busbar([1], [generator_at(edges, r, name) for name in "GH"])
    generators, most = Busbar(Plant(case), error, np.zeros(1), np.zeros(0)).generators, (2, 1)
    (ideal,), prices = generators.fractions(most), [running_prices(case, t) for t in generators.types]
    assert (ideal["price"] >= 0).all()
    outputs = generators.low + np.outer([0, 1e-3, 0.01, 0.03, 0.1, 0.5, 1], generators.high - generators.low)
    for counts, sets in zip(up_to(most), generators.combinations(up_to(most)), strict=True):
        for each in itertools.product(*outputs.T):
            fuel = np.dot(counts, [x.on + x.p * p + x.square * p**2 for x, p in zip(prices, each, strict=True)])
            assert cost_of(ideal, np.dot(counts, each)) <= cost_of(sets, np.dot(counts, each)) + 1e-9 <= fuel + 2e-9


@ALONE_AND_IN_PAIRS
@pytest.mark.seeds(0, 1, 2)
def test_no_cut_is_above_the_enumerated_running_cost(edges, seed, monkeypatch):
    case = edge_case(edges, seed, steps=2, standing=True)
    check_cuts(case, reference.brute_force(case), seed, monkeypatch)


@pytest.mark.seeds(*range(24))
def test_no_cut_is_above_the_running_cost_at_many_edges_at_once(seed, monkeypatch):
    case = edge_case(random.Random(seed).sample(EDGES, 4), seed, steps=5, standing=True)
    check_cuts(case, reference.optimum(case), seed, monkeypatch)


def test_a_step_that_sells_is_not_also_paid_for_importing():
    # It may be paid 20 for importing its load, or make 2 MW for 20 and sell half of that for 100.
    grid = {"import_mw": 1, "price_per_mwh": -20, "export_mw": 1, "export_price_per_mwh": 100}
    space, design = space_of(busbar([1], [diesel(p_max_mw=2, linear_cost=10)], existing=["G"], grid=grid))
    cuts = every_cut(busbar_of(space), space.root().box, sizes := space.sizes(design), cells=1)
    assert [cut.at(sizes) for cut in cuts.values()] == near([-80] * len(cuts), 1e-3)


def check_searches(case, monkeypatch):
    """The one-bus search alone, and then a whole solve that begins with it."""
    best = reference.optimum(case)
    if case.grid_terms[2].max() <= case.spec.shed_penalty:  # or else its model sells more shed than there is load
        check(case, best, gap=0.01)
    monkeypatch.setattr("mdop_lib.certified.method.why_not_one_bus", lambda *_: "")
    monkeypatch.setattr("mdop_lib.certified.method.SMALL", 0)
    plan = solve(case, gap=0.01)
    assert plan.status == "optimal"
    assert plan.lower_bound - allowance(case, best) <= best <= plan.cost + allowance(case, best)


@pytest.mark.usefixtures("impatient")
@ALONE_AND_IN_PAIRS
@pytest.mark.seeds(0)
def test_the_search_brackets_the_optimum(edges, seed, monkeypatch):
    case = edge_case(edges, seed, steps=4, standing=False)
    check_searches(case, monkeypatch)


@pytest.mark.usefixtures("impatient")
@pytest.mark.seeds(*range(8))
def test_the_search_brackets_the_optimum_at_many_edges_at_once(seed, monkeypatch):
    case = edge_case(random.Random(seed).sample(EDGES, 4), seed, steps=4, standing=False)
    check_searches(case, monkeypatch)


LONG = pytest.mark.parametrize(("hours", "minutes"), [(216, 60), (54, 15)])  # past the general search's quick try


def steady(load, hours, minutes, *equipment, **fields):
    fields |= {"step_minutes": minutes, "cost_period_minutes": 60}
    return busbar([load] * (hours * 60 // minutes), *equipment, **fields)


@LONG
@pytest.mark.parametrize("standby", [False, True])
def test_a_generator_whose_mean_price_is_under_its_marginal_price_sells(hours, minutes, standby):
    seller = diesel(p_min_mw=0.5, linear_cost=100, quadratic_cost=200, fixed_cost=10 * hours)
    grid = {"import_mw": 0.05, "price_per_mwh": 250, "export_mw": 0.3, "export_price_per_mwh": 260}
    types = [seller] + [diesel("H", linear_cost=230)] * standby
    case = steady(0.3, hours, minutes, types, existing=["H"] * standby, grid=grid)
    # It would rather make 0.4 MW, where its marginal price is 260. So it makes its least: 50 + 50, less 52 for 0.2 MW.
    best = hours * (10 + (45 if standby else 48))  # the standby fills the export, at a gain of 30 on 0.1 MW
    check_certificate(case, solve(case, gap=0.0025), best, 0.0025)


@LONG
@pytest.mark.parametrize("least", [0, 0.001])
def test_a_pure_square_at_a_low_load(hours, minutes, least):
    case = steady(0.05, hours, minutes, [diesel(p_min_mw=least, quadratic_cost=1000)])
    check_certificate(case, solve(case, gap=0.0025), hours * 1000 * 0.05**2, 0.0025)


@pytest.mark.parametrize(("hours", "minutes"), [(336, 60), (600, 15)])
@pytest.mark.parametrize(("import_mw", "price", "hourly"), [(2, 250, 125), (2, -20, -10), (0.2, 250, 50 + 300)])
def test_a_grid_with_no_equipment(hours, minutes, import_mw, price, hourly):
    case = steady(0.5, hours, minutes, grid={"import_mw": import_mw, "price_per_mwh": price}, shed_penalty=1000)
    plan = solve(case, gap=0.0025)
    assert plan.status == "optimal" and plan.cost == near(hours * hourly)
    assert -math.inf < plan.lower_bound <= hours * hourly + 1e-6


@pytest.mark.parametrize(("limit", "hourly"), [(1, 125), (0.2, 50 + 300)])
def test_a_grid_and_a_feeder_with_no_equipment(limit, hourly):
    fields = {
        "network": {"base_kv": 11, "lines": [{"from": "a", "to": "b", "r_ohm": 0, "x_ohm": 0, "limit_mva": limit}]},
        "loads": [{"bus": "b", "p_mw": 1, "profile": "load"}],
        "grid": {"bus": "a", "import_mw": 2, "price_per_mwh": 250},
    }
    case = steady(0.5, 216, 60, sites=[{"bus": "a"}], shed_penalty=1000, **fields)
    check_certificate(case, solve(case, gap=0.0025), 216 * hourly, 0.0025)
