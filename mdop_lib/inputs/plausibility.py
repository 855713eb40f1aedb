"""Warn of figures that are valid but most likely slips, above all those that are out by a factor of 1,000."""

from collections.abc import Iterator
from itertools import chain, islice

from mdop_lib.case.case import HOURS_PER_YEAR, SITE_KEYS, Case
from mdop_lib.case.schema import Equipment, GeneratorType, Spec
from mdop_lib.case.spelling import amount, as_number, in_kilo
from mdop_lib.inputs.checks import MAX_SHOWN, Origin
from mdop_lib.inputs.wording import Fault, as_written
from mdop_lib.inputs.yamltree import Place
from mdop_lib.io.text import notify, quote

# Prices are judged against a MWh from diesel, which makes the judgement hold in any currency.
USUAL_LITRES_PER_MWH = 270
USUAL_ENERGY_PRICE = 300  # per MWh, where the case gives no dearer one
# Real equipment costs from 150 to 25,000 such MWh for each MW, MVA or MWh. A slip of 1,000 falls outside these:
LEAST_PURCHASE, MOST_PURCHASE = 40, 100_000
LEAST_RUNNING = 1 / 300  # of that MWh: for fuel, upkeep or wear, below which a price is one per kWh
LEAST_PENALTY = 1 / 10  # of that MWh: at less, no load is worth serving
MOST_TARIFF = 30  # times that MWh: nobody would connect to a dearer grid
LEAST_DEMAND_CHARGE = 1 / 3  # of that MWh, for a MW and a month; real ones are from about 5 to 100
USUAL_LIFE_YEARS = 10  # to compare a price for the horizon with a purchase price
LEAST_LITRES, MOST_LITRES = 10, 10_000  # per MWh; a litre of any fuel holds about 0.01 MWh at most

# Times the peak load. A maximum may be generous on purpose, so it gets more room than a size that is given.
MOST_SIZE, MOST_MAXIMUM, MOST_STORE_HOURS = 30, 100, 400
LEAST_KW = 0.5  # a smaller figure is no size in kW, so the load is more likely at fault
SHARES_TOLERANCE = 0.01  # on the sum of the loads that share one meter


def doubt(case: Case, origin: Origin) -> None:
    doubts = chain(
        _prices(case, origin), _tariff(case, origin), _fuel(case.spec, origin), _sizes(case, origin), _load(case)
    )
    for place, message in islice(doubts, MAX_SHOWN):
        notify(f"{origin.at(place)}: {message}")


def doubt_metered(spec: Spec, origin: Origin, profile: str, peak_mw: float) -> None:
    """A profile with a unit of power is already the load, so the loads on it should add up to 1 MW."""
    loads = [i for i, load in enumerate(spec.loads) if load.profile == profile]
    factor = sum(spec.loads[i].p_mw for i in loads)
    if factor and abs(factor - 1) > SHARES_TOLERANCE:
        notify(
            f"{origin.at(('loads', loads[0], 'p_mw'))}: the profile {quote(profile)} has a unit and peaks at "
            f"{amount(peak_mw, 'MW')}; this multiplies it by {factor:g}, to a peak of "
            f"{amount(factor * spec.load_scale * peak_mw, 'MW')}. Write `p_mw: 1` for the load as metered. Under "
            "profiles, `normalize: true` makes this figure the peak, and `scale: 1` confirms the factor"
        )


def _types(spec: Spec) -> Iterator[tuple[Place, Equipment]]:
    """The types that some site offers or has."""
    used = {name for site in spec.sites for key in SITE_KEYS.values() for name in getattr(site, key)}
    used |= {unit.type for site in spec.sites for unit in site.existing}
    for key in (f"{kind}_types" for kind in SITE_KEYS):
        yield from (((key, i), each) for i, each in enumerate(getattr(spec, key)) if each.name in used)


def _slip(origin: Origin, place: Place, finding: str, meant: str | None) -> Fault:
    """The finding on a key, and the spelling that was probably `meant`, unless that is what was written."""
    written, value = as_written(origin.fields, place)
    shown = value if (number := as_number(value)) is None else f"{number:.12g}"  # a tariff may name a profile
    mend = "check the figure" if meant in (None, written[-1]) else f"if you mean `{meant}: {shown}`, write that"
    return place, f"{shown} {finding}; {mend}"


def _yardstick(spec: Spec) -> tuple[float, bool]:
    """The price of a MWh from diesel, and whether it is surely in the case's own money."""
    fuel_price = spec.economics.fuel_price_per_litre
    running = [each.linear_cost * 60 / spec.cost_period_minutes for each in spec.generator_types]
    energy = max(USUAL_ENERGY_PRICE, USUAL_LITRES_PER_MWH * fuel_price, min(running, default=0))
    return energy, fuel_price > 0 or energy > USUAL_ENERGY_PRICE or spec.economics.currency == "$"


def _prices(case: Case, origin: Origin) -> Iterator[Fault]:
    """A case with neither lifetimes nor a fuel price may be in any money, as the paper's are, and is left alone."""
    spec, types = case.spec, list(_types(case.spec))
    fuel_price, periods = spec.economics.fuel_price_per_litre, 60 / spec.cost_period_minutes
    energy, money_is_known = _yardstick(spec)
    lives = [each.lifetime_years or spec.economics.project_years for _, each in types]
    if not fuel_price and not any(lives):
        return
    for (place, each), life in zip(types, lives, strict=True):
        for key, unit in (("cost_per_mw", "MW"), ("cost_per_mva", "MVA"), ("cost_per_mwh", "MWh")):
            if not (price := getattr(each, key, None)) or not (life or fuel_price):
                continue
            purchase = price if life else price * USUAL_LIFE_YEARS * HOURS_PER_YEAR / (24 * case.days)
            if purchase < LEAST_PURCHASE * energy:
                finding = f"makes a k{unit[1:]} cost {price / 1000:g}, far below any real price"
                yield _slip(origin, (*place, key), finding, in_kilo(key))
            elif price > MOST_PURCHASE * energy and money_is_known:
                finding = f"makes a k{unit[1:]} cost {price / 1000:,.0f}, far above any real price"
                yield _slip(origin, (*place, key), finding, key)
            elif purchase > MOST_PURCHASE * energy and not life:
                mend = "give the type its `lifetime_years`, or the economics their `project_years`"
                yield (*place, key), f"with no lifetime, the whole price falls on these {case.days:g} days; {mend}"
        if 0 < (wear := getattr(each, "wear_cost_per_mwh", 0)) < LEAST_RUNNING * energy:
            finding = f"makes a kWh cycled cost {wear / 1000:g}, next to nothing"
            yield _slip(origin, (*place, "wear_cost_per_mwh"), finding, "wear_cost_per_kwh")
        if 0 < (linear := getattr(each, "linear_cost", 0)) * periods < LEAST_RUNNING * energy:
            yield (*place, "linear_cost"), _per_mw(linear, periods)
    penalties: dict[Place, float | None] = {("shed_penalty",): spec.shed_penalty}
    penalties |= {("loads", i, "shed_penalty"): load.shed_penalty for i, load in enumerate(spec.loads)}
    for place, penalty in penalties.items():
        if penalty and penalty * periods < LEAST_PENALTY * energy:
            yield place, _per_mw(penalty, periods)


def _tariff(case: Case, origin: Origin) -> Iterator[Fault]:
    if (grid := case.spec.grid) is None:
        return
    energy, money_is_known = _yardstick(case.spec)
    for key, by_step in zip(("price_per_mwh", "export_price_per_mwh"), case.grid_terms[1:], strict=True):
        price = float(abs(by_step).mean())
        if 0 < price < LEAST_RUNNING * energy:
            yield _slip(origin, ("grid", key), f"makes a kWh cost {price / 1000:.3g}, next to nothing", in_kilo(key))
        elif price > MOST_TARIFF * energy and money_is_known:
            yield _slip(origin, ("grid", key), f"makes a kWh cost {price / 1000:.3g}, far above any real price", key)
    if 0 < grid.demand_charge_per_mw < LEAST_DEMAND_CHARGE * energy:
        finding = f"makes a kW cost {grid.demand_charge_per_mw / 1000:g} a month, next to nothing"
        yield _slip(origin, ("grid", "demand_charge_per_mw"), finding, "demand_charge_per_kw")


def _per_mw(price: float, periods_per_hour: float) -> str:
    return (
        f"{price:g} is per MW, so a kWh costs {price * periods_per_hour / 1000:g}, next to nothing; this key has no "
        f"kW spelling, so for {price:g} per kWh write {1000 * price / periods_per_hour:g}"
    )


def _fuel(spec: Spec, origin: Origin) -> Iterator[Fault]:
    generators = [(place, each) for place, each in _types(spec) if isinstance(each, GeneratorType)]
    burners = [each.name for _, each in generators if each.litres_per_mwh or each.no_load_litres_per_hour]
    if burners and "fuel_price_per_litre" not in spec.economics.model_fields_set:
        finding = f"not given, so the litres that {quote(burners[0])} burns cost nothing"
        yield ("economics", "fuel_price_per_litre"), f"{finding}; give the price, or 0 to confirm that"
    for place, each in generators:
        litres, priced = each.litres_per_mwh, each.linear_cost or each.quadratic_cost
        if litres and not LEAST_LITRES <= litres <= MOST_LITRES:
            finding = f"{litres / 1000:g} litres a kWh, where a diesel burns about {USUAL_LITRES_PER_MWH / 1000:g}"
            if each.fuel_curve:
                yield (*place, "fuel_curve"), f"comes to {finding}; check it against the generator's highest output"
            else:
                meant = "litres_per_kwh" if litres < LEAST_LITRES else "litres_per_mwh"
                yield _slip(origin, (*place, "litres_per_mwh"), f"is {finding}", meant)
        elif spec.economics.fuel_price_per_litre and not (
            litres or priced or "litres_per_mwh" in each.model_fields_set
        ):
            mend = "give its `fuel_curve` or `litres_per_kwh`, which may be 0 to confirm that"
            yield place, f"fuel has a price, but this generator burns none for its output; {mend}"


def _sizes(case: Case, origin: Origin) -> Iterator[Fault]:
    spec, peak = case.spec, float(case.load_p.sum(axis=0).max())
    of_types = {"p_max_mw": MOST_SIZE, "max_mw": MOST_MAXIMUM, "max_mva": MOST_MAXIMUM, "energy_mwh": MOST_STORE_HOURS}
    of_existing = {"mw": MOST_SIZE, "mva": MOST_SIZE, "mwh": MOST_STORE_HOURS}
    sections: list[tuple[Place, object, dict[str, int]]] = [(place, each, of_types) for place, each in _types(spec)]
    sections.append((("security",), spec.security, {"reserve_mw": MOST_SIZE}))
    sections.append((("grid",), spec.grid, {"import_mw": MOST_MAXIMUM, "export_mw": MOST_MAXIMUM}))
    for i, site in enumerate(spec.sites):
        sections.append((("sites", i), site, {"dump_load_mw": MOST_MAXIMUM}))
        sections += [(("sites", i, "existing", k), unit, of_existing) for k, unit in enumerate(site.existing)]
    for place, section, limits in sections if peak > 0 else ():
        for key, most in limits.items():
            if (times := (getattr(section, key, None) or 0) / peak) > most:
                finding = f"is {times:,.0f} {'hours of' if key.endswith('mwh') else 'times'} the peak load"
                meant = in_kilo(key) if times * peak >= LEAST_KW else None
                yield _slip(origin, (*place, key), f"{finding} of {amount(peak, 'MW')}", meant)


def _load(case: Case) -> Iterator[Fault]:
    peak = float(case.load_p.sum(axis=0).max())
    supply = sum(unit.max_size or unit.type.efficiency * unit.type.p_max_mw for unit in case.units)
    supply += case.spec.grid.import_mw if case.spec.grid else 0
    if supply and peak > MOST_SIZE * supply:
        largest = max(range(len(case.spec.loads)), key=lambda i: case.spec.loads[i].p_mw)
        yield (
            ("loads", largest, "p_mw"),
            f"the load peaks at {amount(peak, 'MW')}, and all the equipment together gives {amount(supply, 'MW')}; if "
            "the load is in kW, write `p_kw`, or give its profile `unit: kW`",
        )
