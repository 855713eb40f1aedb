"""What the figures rest on: the load, the prices, the equipment on offer, and every warning."""

from collections.abc import Collection
from pathlib import PurePath

from mdop_lib.case.case import HOURS_PER_YEAR, Case, Unit
from mdop_lib.planning.report.client.reading import Reading, bullets, described, section, side_by_side
from mdop_lib.planning.report.economics import is_a_year
from mdop_lib.planning.report.limits import limit_tables
from mdop_lib.planning.report.operation import Operation, edges
from mdop_lib.planning.report.tables import Table, amount, span


def _percent(share: float) -> str:
    return f"{amount(100 * share, 3)}%"


def _weather(op: Operation) -> str:
    if source := op.case.profiles.attrs.get("weather"):
        return str(source)
    columns = dict.fromkeys(op.case.units[u].type.column for u in op.case.of_kind("renewable"))
    return f"no weather file; output as given in the time series ({', '.join(columns)})" if columns else ""


def _prices_per_kwh(op: Operation, per_mwh: Collection[float]) -> str:
    return " to ".join(dict.fromkeys(op.units.money(price / 1000) for price in (min(per_mwh), max(per_mwh)))) + " a kWh"


def _grid(op: Operation) -> str:
    if (grid := op.case.spec.grid) is None:
        return ""
    available, price, export_price = op.case.grid_terms
    terms = [f"buys up to {op.units.power(grid.import_mw)} at {_prices_per_kwh(op, price)}"]
    if grid.export_mw:
        terms.append(f"sells up to {op.units.power(grid.export_mw)} at {_prices_per_kwh(op, export_price)}")
    if grid.demand_charge_per_mw:
        terms.append(f"{op.units.money(grid.demand_charge_per_mw / 1000)} a month for each kW of peak")
    if outages := grid.outages:
        drawn = f"{outages.per_year:g} outages a year of {outages.mean_hours:g} hours, drawn {outages.draws} times"
        return "; ".join([*terms, drawn])
    return "; ".join([*terms, f"up {_percent(available.mean())} of the time"])


def _site(op: Operation) -> Table:
    case, spec, units, security = op.case, op.case.spec, op.units, op.case.spec.security
    start, end = edges(case)[[0, -1]]
    files = spec.profiles if isinstance(spec.profiles, tuple) else [spec.profiles] if spec.profiles else []
    reserves = [units.power(security.reserve_mw)] if security.reserve_mw else []
    reserves += [f"{_percent(security.reserve_load_share)} of the load"] if security.reserve_load_share else []
    if security.reserve_renewable_share:
        reserves.append(f"{_percent(security.reserve_renewable_share)} of the sun and wind in use")
    reserves += ["cover for the loss of any one unit (N-1)"] if security.n_minus_1 else []
    scaled = "" if is_a_year(case) else f", scaled from {span(case.days)}"
    rows = {
        "Peak load": f"{units.power(case.load_p.sum(axis=0).max())}, as the mean of {spec.step_minutes:g} minutes",
        "Yearly load": units.energy(op.total(case.load_p) / case.years) + scaled,
        "Period": f"{span(case.days)}, {start:%Y-%m-%d} to {end:%Y-%m-%d}",
        "Time series": ", ".join(PurePath(each.file).name for each in files),
        "Weather": _weather(op),
        "Network": f"{len(case.buses)} buses, {len(case.lines)} lines" if case.lines else "one busbar",
        "Line losses": "" if not case.lines else "supplied and paid for" if op.line_loss.any() else "left out",
        "Grid": _grid(op),
        "Reserve": "; ".join(reserves) or "none",
    }
    return Table(
        "Load and site" + ", in year 1" * bool(spec.project),
        [],
        "<<",
        [[name, value] for name, value in rows.items() if value],
    )


def _over_time(case: Case) -> str:
    project, said = case.spec.project, []
    if project is None:
        return "load and real prices stay the same in every year"
    changes: dict[str, float | tuple[float, ...] | None] = {"load": project.load_growth}
    changes |= {load.name or f"load {k}": load.growth for k, load in enumerate(case.spec.loads, start=1)}
    changes |= {"fuel price": project.fuel_escalation or None, "grid prices": project.grid_escalation or None}
    for t in {unit.type.name: unit.type for unit in case.units}.values():
        changes[f"price of {t.name}"] = t.price_change_per_year or None
        changes[f"capacity of {t.name}"] = -getattr(t, "degradation_per_year", 0) or None
    for name, change in changes.items():
        if isinstance(change, tuple):
            said.append(f"{name} × {amount(change[0])} at first and × {amount(change[-1])} at last")
        elif change is not None:
            said.append(f"{name} {'+' if change >= 0 else '−'}{_percent(abs(change))} a year")
    return "; ".join([*said, f"purchases in year {', '.join(map(str, project.build_years))}"])


def _limits(case: Case) -> list[Table]:
    rows = [[key.replace("_", " ").capitalize(), amount(value)] for key, value in case.spec.limits if value is not None]
    return [Table("Limits, which hold in each year", [], "<>", rows)] if rows else []


def _scenarios(case: Case) -> str:
    rows = [
        [x.name, f"{x.weight:g}", "; ".join(f"{k}: {v}" for k, v in x.changes.items())] for x in case.spec.scenarios
    ]
    return (
        Table("Scenarios", ["Name", "Weight", "What differs from the rest of this section"], "<><", rows).html()
        if rows
        else ""
    )


def _prices(op: Operation) -> Table:
    spec, given, money = op.case.spec, op.case.spec.economics, op.units.money
    penalty = _prices_per_kwh(op, [op.case.shed_penalty_of(x) * 60 / spec.cost_period_minutes for x in spec.loads])
    rows = [
        ["Fuel price", f"{money(given.fuel_price_per_litre)} a litre" if given.fuel_price_per_litre else "not given"],
        ["Discount rate", f"{_percent(given.discount_rate)} a year, above inflation"],
        ["Project life", f"{given.project_years:g} years" if given.project_years else "not given"],
        ["Penalty for shed load", f"{penalty}; it steers the design, and is not counted as a cost"],
        ["Over time", _over_time(op.case)],
    ]
    if any(unit.existing for unit in op.case.units):
        rows.append(["Existing plant", "no purchase, upkeep or replacement is counted"])
    return Table("Money", [], "<<", rows)


def _price(op: Operation, unit: Unit) -> str:
    t, money = unit.type, op.units.money
    per_mw, per_mwh = getattr(t, "cost_per_mva", getattr(t, "cost_per_mw", 0)), getattr(t, "cost_per_mwh", None) or 0
    terms = {"": t.fixed_cost, " a kW": per_mw / 1000, " a kWh": per_mwh / 1000}
    price = " + ".join(money(value) + per for per, value in terms.items() if value) or "free"
    life = t.lifetime_years or op.case.spec.economics.project_years
    upkeep = f"; upkeep {_percent(t.upkeep_per_year)} a year" if t.upkeep_per_year else ""
    return f"{price}; {f'lasts {life:g} years' if life else 'no lifetime'}{upkeep}"


def _performance(op: Operation, unit: Unit) -> str:
    t, units, money = unit.type, op.units, op.units.money
    most = "up to " * (not unit.existing) + units.power(unit.max_size)
    if unit.kind == "renewable":
        full_load_hours = op.case.profiles[t.column].mean() * HOURS_PER_YEAR
        return f"{most}; each kW can give {full_load_hours:,.0f} kWh a year"
    if unit.kind == "battery":
        facts = [f"{most}, {units.capacity(unit.max_store)}", f"{_percent(1 - t.min_soc)} usable"]
        facts.append(f"{_percent(t.charge_efficiency * t.discharge_efficiency)} round trip")
        return "; ".join(facts + [f"wear {money(t.wear_cost_per_mwh / 1000)} a kWh"] * bool(t.wear_cost_per_mwh))
    periods, kwh = 60 / op.case.spec.cost_period_minutes, 1000 * t.efficiency
    facts = [f"{units.number(t.efficiency * t.p_min_mw)} to {units.power(t.efficiency * t.p_max_mw)}"]
    if t.no_load_litres_per_hour or t.litres_per_mwh:
        idling, working = amount(t.no_load_litres_per_hour, 3), amount(t.litres_per_mwh / kwh, 3)
        facts.append(f"{idling} litres an hour + {working} litres a kWh")
    costs = {"an hour": t.no_load_cost * periods, "a kWh": t.linear_cost * periods / kwh, "a start": t.start_cost}
    costs["an hour for each MW²"] = t.quadratic_cost * periods / t.efficiency**2
    return "; ".join(filter(None, [*facts, " + ".join(f"{money(x)} {per}" for per, x in costs.items() if x)]))


def _catalogue(op: Operation) -> Table:
    rows = []
    for unit in {(unit.kind, unit.type.name, unit.existing): unit for unit in op.case.units}.values():
        price = "existing" if unit.existing else _price(op, unit)
        rows.append([described(unit), price, _performance(op, unit)])
    return Table("Equipment that was considered", ["Type", "Price and life", "Performance"], "<<<", rows)


def assumptions(read: Reading) -> str:
    op, warnings = read.op, read.summary.warnings
    notes = [note for note in read.summary.notes if note not in warnings]
    if op.built("battery") and op.case.load_q.any():
        notes.append("A battery's size in kW is its inverter's rating in kVA, which also carries reactive power.")
    return section(
        "Assumptions",
        f'<div class="caution"><h4>Warnings</h4>{bullets(warnings)}</div>' if warnings else "",
        side_by_side(_site(op).html(), _prices(op).html()),
        *(table.html() for table in (_limits(op.case) if op.case.has_life else limit_tables(op, read.attrs))),
        _catalogue(op).html(),
        _scenarios(op.case),
        f"<h4>Notes</h4>{bullets(notes)}" if notes else "",
    )
