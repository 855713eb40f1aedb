"""Equipment as its data sheet gives it: a fuel curve, a count, and a battery's C-rate."""

import random

import pytest
import reference
from support import battery, busbar, check_search, diesel, near, random_fields, solar, solve, solve_fully

import mdop_lib as mdop

PRICED = {"economics": {"fuel_price_per_litre": 1}}


def curve(*pairs):
    return [{"load": load, "litres_per_hour": litres} for load, litres in pairs]


def test_a_fuel_curve_is_fitted_and_its_error_reported():
    # The points lie 0.1, -0.2 and 0.1 litres off the line 1 + 8 x, which is then their least-squares line.
    generator = diesel(p_max_mw=0.032, fuel_curve=curve((1, 9.1), (0.5, 5.1), (0.75, 6.8)))
    with pytest.warns(mdop.InputWarning, match="G.fuel_curve: .* 1 litres an hour plus 0.25 a kWh.* 2.9%, at 75% load"):
        case = busbar([0.02], [generator], **PRICED)
    assert solve(case).cost == near(1 + 0.25 * 20)
    again = mdop.make_case(case.spec.model_dump(by_alias=True), case.profiles)
    assert again.spec.generator_types[0].litres_per_mwh == near(250)


@pytest.mark.filterwarnings("ignore:.*fitted as")
def test_a_fitted_line_never_makes_fuel_at_no_load():
    (fitted,) = busbar([0.5], [diesel(fuel_curve=curve((0.5, 100), (1, 300)))], **PRICED).spec.generator_types
    assert (fitted.no_load_litres_per_hour, fitted.litres_per_mwh) == near((0, 350 / 1.25))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"fuel_curve": curve((1, 9))}, "two or more different loads"),
        ({"fuel_curve": curve((1, 9), (1, 10))}, "two or more different loads"),
        ({"fuel_curve": curve((0.5, 0.3), (1, 0.27))}, "more litres an hour at each higher one"),
        ({"fuel_curve": curve((50, 5), (1, 9))}, "fuel_curve.0.load: .*percentage, write 0.5"),
        ({"fuel_curve": curve((0.5, 5), (1, 9)), "litres_per_kwh": 0.25}, "not both"),
    ],
)
def test_a_bad_fuel_curve(fields, message):
    with pytest.raises(mdop.InputError, match=message):
        busbar([0.5], [diesel(**fields)], **PRICED)


@pytest.mark.parametrize("offer", [{"A": "2", "B": 1, "C": 0}, [{"A": 2}, "B"]])
def test_a_count_is_the_name_repeated(offer):
    types = [diesel(name) for name in "ABC"]
    counted = busbar([1], types, sites=[{"generators": offer, "existing": [{"type": "C", "count": 2}]}])
    spelt_out = busbar([1], types, sites=[{"generators": ["A", "A", "B"], "existing": [{"type": "C"}] * 2}])
    assert counted.units == spelt_out.units and len(counted.units) == 5


@pytest.mark.parametrize(
    ("site", "message"),
    [
        ({"generators": {"G": 1.5}}, "1.5 is not a count of 'G'"),
        ({"generators": {"G": -1}}, "-1 is not a count"),
        ({"generators": {"G": None}}, "None is not a count"),
        ({"generators": {"G": 1e12}}, "limit of 2,000"),
        ({"generators": {"H": 3}}, r"sites.0.generators.H: 'H' is not in generator_types[^\n]*$"),
        ({"existing": [{"type": "G", "count": 10**12}]}, "limit of 2,000"),
        ({"existing": [{"type": "B", "kva": 600}]}, "existing.0.kva: is above the 500 kVA that a c_rate of 0.5 allows"),
    ],
)
def test_a_bad_site(site, message):
    with pytest.raises(mdop.InputError, match=message):
        busbar([1], [diesel()], [battery(c_rate=0.5)], sites=[site])


def test_a_c_rate_caps_the_rating_of_a_known_capacity():
    types = [battery(c_rate=0.5), battery("C", c_rate=2), battery("D", c_rate=2, max_mva=None)]
    case = busbar([1], [], types, sites=[{"batteries": ["B", "C", "D"], "existing": [{"type": "D", "mwh": 3}]}])
    assert [unit.max_size for unit in case.units] == [0.5, 1, 2, 6]
    with pytest.raises(mdop.InputError, match="battery_types.B: its rating is missing; add max_mva"):
        busbar([1], [], [battery(max_mva=None)])


def evening_peak(**fields):
    store = battery(cost_per_mwh=10, cost_per_mva=1, energy_mwh=5, **fields)
    return busbar([0, 0, 0.4], [], [store], [solar()], sun=[1, 1, 0], shed_penalty=1000)


def test_a_c_rate_buys_capacity_for_the_sake_of_power(method):
    plan = solve_fully(evening_peak(c_rate=0.25), method)
    assert (plan.battery_mva.item(), plan.battery_mwh.item(), plan.cost) == near((0.4, 1.6, 16.4), 1e-3)


def test_a_design_above_the_c_rate_fails_the_audit_and_cannot_be_held():
    plan, case = solve(evening_peak()), evening_peak(c_rate=0.25)
    assert mdop.audit(case, plan).violations == ["battery C-rate: off by 0.3 at B@busbar"]
    with pytest.raises(mdop.InputError, match="rated above the c_rate"):
        solve(case, design=plan)


@pytest.mark.seeds(0, 2, 4, 5)
@pytest.mark.parametrize("search", ["general", "busbar", "blocks"])
def test_random_cases_meet_the_reference(seed, search, monkeypatch, request):
    fields, profiles = random_fields(seed, steps=12 if search == "blocks" else 5, history=1, most_generators=2)
    r = random.Random(seed)
    for store in fields["battery_types"]:
        store |= {"c_rate": r.choice([0.1, 0.3, 1]), "cost_per_mwh": r.choice([None, 0, 2, 5, 20])}
        store |= {"fixed_cost": r.choice([0, 1]), "cost_per_mva": r.choice([0, 3])}
    case = mdop.make_case(fields, profiles)
    check_search(case, reference.optimum(case), search, monkeypatch, request)
