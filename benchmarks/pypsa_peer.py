"""The same case in PyPSA, for the cases that both can state: one bus, linear costs and no commitment."""

import logging
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

from mdop_lib import make_case
from mdop_lib.case.case import Case, Unit
from mdop_lib.case.life import Life
from mdop_lib.errors import InputError, NoPlanError

HOURS_PER_YEAR = 8760
UNSHARED = {
    "generator": (
        *("no_load_cost", "no_load_litres_per_hour", "quadratic_cost", "start_cost", "p_min_mw"),
        *("min_up_hours", "min_down_hours"),
    ),
    "battery": ("charge_curve", "discharge_curve"),
    "renewable": (),
}


def _check(case: Case) -> None:
    found = [
        f"{unit.type.name}.{field}"
        for unit in case.units
        for field in (*UNSHARED[unit.kind], *(() if unit.existing else ("fixed_cost",)))
        if getattr(unit.type, field)
    ]
    for unit in case.units:
        ramps = (getattr(unit.type, f"ramp_{way}_mw_per_hour", None) for way in ("up", "down"))
        found += [f"{unit.type.name}'s ramps"] * any(ramp is not None for ramp in ramps)
    others = {
        "network": case.lines,
        "security": case.spec.security.active,
        "reactive load": case.load_q.any(),
        "a site's maximum": case.site_limits,
        "an export price above the import price": "grid_buying" in case.additions.variables,
        "a grid that is partly up": (case.grid_terms[0] % 1).any(),
        "limits": "limits" in case.additions.own,
        "a load's own shed penalty": any(load.shed_penalty is not None for load in case.spec.loads),
    }
    if found := found + [name for name, used in others.items() if used]:
        raise InputError(f"case {case.name!r}: the PyPSA peer cannot state {', '.join(found)}; leave these out")


def _capital_share(case: Case, unit: Unit) -> float:
    """Worked out here, with PyPSA's annuity, so that the comparison checks the proration too."""
    from pypsa.costs import annuity

    economics, years = case.spec.economics, case.days * 24 / HOURS_PER_YEAR
    life = unit.type.lifetime_years or economics.project_years
    repaid = float(annuity(economics.discount_rate, life)) * years if life else 1.0
    return 0.0 if unit.existing else repaid + unit.type.upkeep_per_year * years


def _rating(unit: Unit, name: str, most: float, price: float, sized: bool = True) -> dict[str, Any]:
    least = most if unit.existing or not sized else 0.0
    return {f"{name}_extendable": True, f"{name}_min": least, f"{name}_max": most, "capital_cost": price}


def _network(case: Case) -> Any:
    import pypsa

    spec, n = case.spec, pypsa.Network()
    n.set_snapshots(range(case.steps))
    n.snapshot_weightings.loc[:, :] = case.step_hours
    per_hour, load = 60 / spec.cost_period_minutes, case.load_p.sum(axis=0)
    n.add("Carrier", "AC")
    n.add("Bus", "bus")
    n.add("Load", "load", bus="bus", p_set=load)
    n.add("Generator", "shed", bus="bus", p_nom=1.0, p_max_pu=load, marginal_cost=spec.shed_penalty * per_hour)
    if grid := spec.grid:
        up, price, export_price = case.grid_terms
        n.add(
            "Generator", "export", bus="bus", p_nom=grid.export_mw, p_min_pu=-up, p_max_pu=0, marginal_cost=export_price
        )
        # A connection for each month, whose size is that month's highest import.
        for month in (months := case.time.tz_localize(None).to_period("M")).unique():
            now = months == month
            charge = grid.demand_charge_per_mw * now.sum() * case.step_hours / (24 * month.days_in_month)
            size = {"p_nom_extendable": True, "p_nom_max": grid.import_mw, "capital_cost": charge}
            n.add("Generator", f"import {month}", bus="bus", p_max_pu=1.0 * now * (up > 0), marginal_cost=price, **size)
    for unit in case.units:
        t, name, share = unit.type, unit.label, _capital_share(case, unit)
        if unit.kind == "generator":
            price = (t.linear_cost * per_hour + t.litres_per_mwh * spec.economics.fuel_price_per_litre) / t.efficiency
            n.add("Generator", name, bus="bus", p_nom=t.efficiency * t.p_max_mw, marginal_cost=price)
        elif unit.kind == "renewable":
            size = _rating(unit, "p_nom", unit.max_size, share * t.cost_per_mw)
            n.add("Generator", name, bus="bus", p_max_pu=case.profiles[t.column].to_numpy(), **size)
        else:
            # The store's level is measured from the initial charge, which it may not end below.
            low = np.r_[np.full(case.steps - 1, t.min_soc - t.start_soc), 0]
            store = _rating(unit, "e_nom", unit.max_store, share * (t.cost_per_mwh or 0), unit.sized_store)
            size = _rating(unit, "p_nom", unit.max_size, share * t.cost_per_mva)
            n.add("Bus", name)
            n.add("Store", name, bus=name, carrier="AC", e_min_pu=low, e_max_pu=1 - t.start_soc, **store)
            n.add("Link", f"{name} in", bus0="bus", bus1=name, carrier="AC", efficiency=t.charge_efficiency, **size)
            n.add(
                "Link",
                f"{name} out",
                bus0=name,
                bus1="bus",
                carrier="AC",
                efficiency=t.discharge_efficiency,
                marginal_cost=t.wear_cost_per_mwh * t.discharge_efficiency,
                p_nom_extendable=True,
            )
    return n


def pypsa_project(case: Case) -> float:
    """The net present cost of a project that buys only in year 1, with all its years end to end as one horizon.

    Its generators are taken as built, which leaves PyPSA a linear program. Batteries run on from one year to the next.
    """
    life, spec = Life(case), case.spec
    years, units = [life.case_of(period) for period in life.periods], case.units
    changing = any(getattr(unit.type, "degradation_per_year", 0) for unit in units)
    if (
        not spec.project
        or spec.project.fuel_escalation
        or spec.grid
        or changing
        or len(life.stage_years) > 1
        or case.futures[1:]
    ):
        raise InputError(f"case {case.name!r}: the PyPSA peer takes only load growth, with one build year")
    profiles = pd.concat([year.profiles.assign(grown=year.load_p.sum(axis=0)) for year in years], ignore_index=True)
    fields = spec.model_dump(by_alias=True, exclude={"project", "profiles", "start"})
    fields |= {"loads": [{"p_mw": 1, "profile": "grown"}]}
    for site in fields["sites"]:
        site["existing"], site["generators"] = [*site["existing"], *({"type": x} for x in site["generators"])], []
    discounts = np.array([life.worth(period) for period in life.periods])
    cost, _ = pypsa_optimum(make_case(fields, profiles), np.repeat(discounts / discounts.mean(), case.steps))
    generators = sum(_capital_share(case, x) * x.type.fixed_cost for x in units if x.kind == "generator")
    return cost * discounts.mean() + generators * discounts.sum()


def pypsa_optimum(case: Case, weights: np.ndarray | float = 1.0) -> tuple[float, float]:
    """The least cost according to PyPSA with HiGHS, and the seconds that it took to build and solve the model.

    `weights` are on each step's running cost.
    """
    import pypsa

    _check(case)

    def one_rating_at_the_terminals(n: Any, _: Any) -> None:
        rating = n.model["Link-p_nom"]
        for unit in (case.units[u] for u in case.of_kind("battery")):
            charging, discharging = (rating.sel(name=f"{unit.label} {way}", drop=True) for way in ("in", "out"))
            n.model.add_constraints(charging == unit.type.discharge_efficiency * discharging, name=unit.label)
            if unit.c_rate:
                capacity = n.model["Store-e_nom"].sel(name=unit.label, drop=True)
                n.model.add_constraints(charging <= unit.c_rate * capacity, name=f"{unit.label} C-rate")

    disabled = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(), pypsa.option_context("general.allow_network_requests", False):
            warnings.simplefilter("ignore", FutureWarning)
            began = time.perf_counter()
            n = _network(case)
            n.snapshot_weightings["objective"] *= weights
            _, condition = n.optimize(
                solver_name="highs",
                io_api="direct",
                log_to_console=False,
                include_objective_constant=False,
                extra_functionality=one_rating_at_the_terminals if case.of_kind("battery") else None,
            )
    finally:
        logging.disable(disabled)
    if condition != "optimal":
        raise NoPlanError(f"case {case.name!r}: PyPSA ended as {condition}")
    return float(n.objective), time.perf_counter() - began
