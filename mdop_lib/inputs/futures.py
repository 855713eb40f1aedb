"""Check a case's project and scenarios, and give it its futures."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from mdop_lib.case.case import SITE_KEYS, Case, Future
from mdop_lib.case.life import futures_of
from mdop_lib.case.life_schema import MAX_YEARS
from mdop_lib.case.schema import Spec
from mdop_lib.inputs.checks import Origin
from mdop_lib.inputs.wording import Fault
from mdop_lib.inputs.yamltree import Place
from mdop_lib.io.text import notify, quote

MAX_PERIODS = 1_000  # years times scenarios; each takes about a second to run, and several to bound
MAX_PERIOD_STEPS = 2_000_000  # and those times steps: twenty years of ten scenarios, in hours
MAX_PLAN_VALUES = 250_000_000  # 2 GB; a plan is held twice while it is put together
VALUES_EACH = 3  # about how many series a plan holds for each unit, bus and line

# What the first purchase, and the plan's axes, need to be the same in every scenario.
SHARED: dict[str, Callable[[Case], object]] = {
    "the steps": lambda case: (case.steps, case.spec.step_minutes),
    "whether there is a project": lambda case: case.spec.project is None,
    "the project's years or build years": lambda case: (
        case.spec.project and (case.spec.operated_years, case.spec.project.build_years)
    ),
    "the buses or the lines' ends": lambda case: (case.buses, case.line_labels),
    "which equipment is on offer or exists, or its sizes": lambda case: (
        [(x.label, x.existing, x.max_size, x.max_store, x.sized_store, x.c_rate) for x in case.units],
        case.site_limits,
    ),
}


def check_life(spec: Spec, origin: Origin) -> None:
    if faults := [*_project(spec), *_scenarios(spec)]:
        raise origin.error(*faults)
    for place, message in _without_effect(spec):
        notify(f"{origin.at(place)}: {message}")


def _changes(spec: Spec) -> Iterator[tuple[Place, object]]:
    for key in ("load_growth", "fuel_escalation", "grid_escalation") if spec.project else ():
        yield ("project", key), getattr(spec.project, key)
    yield from ((("loads", i, "growth"), load.growth) for i, load in enumerate(spec.loads))


def _project(spec: Spec) -> Iterator[Fault]:
    years = spec.economics.project_years
    if spec.project is None:
        return
    if years is None or not float(years).is_integer() or years > MAX_YEARS:
        place: Place = ("project",) if years is None else ("economics", "project_years")
        yield place, f"a project needs a whole number of years, up to {MAX_YEARS}; write it as economics.project_years"
        return
    for place, change in _changes(spec):
        if isinstance(change, tuple) and len(change) != years:
            yield place, f"lists {len(change)} factors for a project of {years:g} years; give one for each, or a rate"
    for i, year in enumerate(spec.project.build_years):
        if not 1 <= year <= years:
            yield ("project", "build_years", i), f"year {year} is outside the project; write one from 1 to {years:g}"
        elif i and year <= spec.project.build_years[i - 1]:
            yield ("project", "build_years", i), f"year {year} is out of order; list each once, the earliest first"


def _scenarios(spec: Spec) -> Iterator[Fault]:
    if spec.has_life and spec.network and spec.network.losses:
        mend = "set it to false, and check a year with `one_year` and the AC check"
        yield (
            ("network", "losses"),
            f"line losses cannot be supplied over a project, scenarios or drawn outages; {mend}",
        )
    if spec.grid and spec.grid.outages and spec.grid.available:
        yield ("grid", "outages"), "`available` is given too, and both say when the grid is up; keep one of them"
    names = set()
    for i, scenario in enumerate(spec.scenarios):
        if scenario.name in names:
            yield ("scenarios", i, "name"), f"{quote(scenario.name)} already names a scenario; rename one of them"
        names.add(scenario.name)
        for path in (path for path in scenario.changes if path.split(".")[0] == "scenarios"):
            yield ("scenarios", i, "set", path), "a scenario cannot have scenarios; list each future by itself"


def _without_effect(spec: Spec) -> Iterator[Fault]:
    if spec.project is None:
        places: list[Place] = [place for place, change in _changes(spec) if change]
        for key in (f"{kind}_types" for kind in SITE_KEYS):
            rates = ("degradation_per_year", "price_change_per_year")
            places += [(key, i, x) for i, t in enumerate(getattr(spec, key)) for x in rates if getattr(t, x, 0)]
        yield from ((place, "has no effect on one year; add `project: {}` to plan every year") for place in places)
    elif spec.project.fuel_escalation and not spec.economics.fuel_price_per_litre:
        yield ("project", "fuel_escalation"), "has no effect, as it acts only on economics.fuel_price_per_litre"


def _draws(spec: Spec) -> int:
    return spec.grid.outages.draws if spec.grid and spec.grid.outages else 1


def _refuse_too_large(case: Case, origin: Origin, futures: int) -> None:
    years, series = case.spec.operated_years, VALUES_EACH * (len(case.units) + len(case.buses) + len(case.lines))
    place: Place = ("scenarios",) if case.spec.scenarios else ("project",) if years > 1 else ("grid", "outages")
    for what, size, most in (
        ("years times scenarios", years * futures, MAX_PERIODS),
        ("years times scenarios times steps", years * futures * case.steps, MAX_PERIOD_STEPS),
        ("the values in its plan", years * futures * case.steps * series, MAX_PLAN_VALUES),
    ):
        if size > most:
            mend = "use fewer scenarios or draws, or a longer step"
            raise origin.error((place, f"{what} come to {size:,}, over the limit of {most:,}; {mend}"))


def with_futures(case: Case, origin: Origin, scenario_case: Callable[[int], Case]) -> Case:
    """`scenario_case` loads the case again, with the changes of the scenario at this place in the list."""
    spec, futures = case.spec, list[Future]()
    _refuse_too_large(case, origin, max(1, len(spec.scenarios)) * _draws(spec))
    for i, scenario in enumerate(spec.scenarios):
        changed = scenario_case(i)
        for what in (what for what, read in SHARED.items() if read(changed) != read(case)):
            raise origin.error((("scenarios", i, "set"), f"changes {what}, which all scenarios must share; leave that"))
        _refuse_too_large(case, origin, len(futures) + _draws(changed.spec))
        futures += futures_of(scenario.name, scenario.weight, changed)
    return replace(case, futures=tuple(futures or futures_of("", 1.0, case)))
