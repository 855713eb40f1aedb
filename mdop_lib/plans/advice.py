"""What a valid plan shows to be amiss in its case: a maximum that binds, surplus with nowhere to go, an empty start."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mdop_lib.case.case import Case, Unit
from mdop_lib.case.costs import purchase_prices
from mdop_lib.case.dump_load import DUMP
from mdop_lib.case.life import Design, Life
from mdop_lib.case.spelling import amount, in_kilo
from mdop_lib.plans.audit import TOLERANCE
from mdop_lib.plans.dataset import HELD_DESIGN, design_of
from mdop_lib.plans.life import owned_in, years_of

NEAR = 2e-3  # a size this close to its maximum is at it, as plans are only optimal to a gap
LEAST_STORE_HOURS = 1 / 60  # a battery that holds less than a minute of its rating is not there to store
FIRST_HOURS = 24  # shed later than this is not blamed on how the batteries began


def advice(case: Case, plan: xr.Dataset) -> list[str]:
    """A sentence for each thing that the user should change in the case, or know before relying on the plan."""
    chosen = plan.attrs.get("bound_scope") != HELD_DESIGN
    if case.has_life:  # maxima bind last, and the rest shows in the first year, when loads are least
        life = Life(case)
        largest = [owned[-1] for owned in owned_in(life, plan)]
        _, first_case, first_plan, _ = next(years_of(life, plan))
        at_maximum = [sentence for design in largest if chosen for sentence in _at_maximum(case, design)]
        return [*dict.fromkeys(at_maximum), *advice(first_case, first_plan.assign_attrs(bound_scope=HELD_DESIGN))]
    design = design_of(case, plan)
    found = [*(_at_maximum(case, design) if chosen else ()), *_surplus(case, plan, design)]
    found += [f"LIMIT OUT OF REACH: {plan.attrs['unmet_limits']}."] if "unmet_limits" in plan.attrs else []
    myopic = plan.attrs.get("method") in ("rh", "mpc")  # these shed for want of foresight, whatever the start
    return found + list(() if myopic else _empty_start(case, plan, design))


def _built(case: Case, design: Design, kind: str) -> list[tuple[int, Unit]]:
    units = [(u, case.units[u]) for u in case.of_kind(kind) if design["built"][u]]
    return [(u, unit) for u, unit in units if kind == "generator" or design["size"][u] > 0]


def _at_maximum(case: Case, design: Design) -> Iterator[str]:
    """Only a size with a price is a choice. One without is the size of the product on offer."""
    prices = purchase_prices(case)
    for u, unit in _built(case, design, "battery") + _built(case, design, "renewable"):
        sizes = [("size", unit.max_size, "MW", "max_mw")]
        if unit.kind == "battery":
            sizes = [("store", unit.max_store, "MWh", "energy_mwh")]
            sizes += [("size", unit.type.max_mva, "MVA", "max_mva")] if unit.type.max_mva else []
        for name, most, measure, key in sizes:
            if prices[name][u] > 0 and design[name][u] >= (1 - NEAR) * most:
                yield (
                    f"AT ITS MAXIMUM: {unit.label} is built at the {amount(most, measure)} that its type allows, so a "
                    f"larger one may be cheaper. Raise {in_kilo(key)} (or {key}), unless that is a real limit."
                )


def _surplus(case: Case, plan: xr.Dataset, design: Design) -> Iterator[str]:
    batteries = _built(case, design, "battery")
    burners = [
        (u, unit)
        for u, unit in batteries
        if not unit.existing
        and design["store"][u] < LEAST_STORE_HOURS * design["size"][u]
        and plan["battery_p"].sel(battery=unit.label).sum() < -TOLERANCE
    ]
    for u, unit in burners:
        yield (
            f"SURPLUS: {unit.label} stores only {amount(design['store'][u], 'MWh')}, and is bought to burn power that "
            "nothing else can take. No real battery does that: give the site a dump_load_kw."
        )
    offered = [unit for unit in case.units if unit.kind == "generator"]
    generators = [unit for _, unit in _built(case, design, "generator")] or offered
    floors = [(unit.type.efficiency * unit.type.p_min_mw, unit.label) for unit in generators]
    # Beside sun, wind or a grid, a generator may simply rest, and a battery has other uses.
    other_supply = case.spec.grid or _built(case, design, "renewable")
    if burners or not floors or DUMP in case.additions.variables or other_supply:
        return
    (floor, label), load = min(floors), case.load_p.sum(axis=0)
    below = (load > 0) & (load < floor - TOLERANCE)
    if (shed := below & (plan["shed_p"].sum("bus").to_numpy() > TOLERANCE)).any():
        steps, outcome = shed, "load is shed"
    elif below.any() and plan["generator_on"].any() and any(not unit.existing for _, unit in batteries):
        steps, outcome = below, "the plan cannot do without its battery"
    else:
        return
    yield (
        f"SURPLUS: for {steps.sum() * case.step_hours:,.4g} hours the load is below the lowest output of {label}, "
        f"{amount(floor, 'MW')}, so {outcome}. A dump load, which burns the surplus, may be cheaper: give the site a "
        "dump_load_kw, or offer a smaller generator."
    )


def _empty_start(case: Case, plan: xr.Dataset, design: Design) -> Iterator[str]:
    for u, unit in _built(case, design, "battery"):
        if unit.type.cyclic or unit.type.start_soc > unit.type.min_soc:
            continue
        first = slice(case.whole_steps(FIRST_HOURS))
        full = plan["battery_energy"].sel(battery=unit.label).to_numpy()[first] >= (1 - NEAR) * design["store"][u]
        shed = plan["shed_p"].sum("bus").to_numpy()[first][~np.maximum.accumulate(full)]
        if shed.sum() > TOLERANCE:
            yield (
                f"EMPTY START: {unit.label} starts empty, and {amount(shed.sum() * case.step_hours, 'MWh')} is shed on "
                "the first day, before it has filled. With `initial_soc: cyclic` it begins as charged as it ends."
            )
            return
