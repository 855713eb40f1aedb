"""What a design is measured against: the existing plant, or the best design that adds only diesel generators."""

import time
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from mdop_lib.api import solve
from mdop_lib.case import Case
from mdop_lib.case.additions import Additions
from mdop_lib.case.dump_load import DUMP
from mdop_lib.case.life import each_year
from mdop_lib.case.schema import Limits
from mdop_lib.errors import InputError, NoPlanError
from mdop_lib.planning.report.cashflow import added_capital, cash_flow, payback_years, rate_of_return, yearly_outlay
from mdop_lib.planning.report.economics import economics, purchases
from mdop_lib.planning.report.lifetime import Lifetime, read_plan
from mdop_lib.planning.report.operation import Operation
from mdop_lib.planning.report.tables import FAR_GAP, amount, number, unproven
from mdop_lib.planning.report.units import peak_load
from mdop_lib.plans.audit import TOLERANCE
from mdop_lib.plans.claims import WITHDRAWN
from mdop_lib.plans.dataset import HELD_DESIGN

GAP = 0.005  # asked of the baseline's solve: small beside a saving worth having, and a year takes seconds
LIFE_GAP = 0.01  # over a project, for which half of that would take minutes
SAME_SERVICE = 1e-3  # plans whose shed differs by less than this share of the load can be compared by cost


class Attempt(NamedTuple):
    new_diesels: bool
    eased: bool  # of the feeder's limits and of the generators' minimum output


@dataclass(frozen=True)
class Baseline:
    """`name` fits in a sentence. `objection` says why no saving can be stated against it, and is otherwise empty."""

    name: str
    op: Operation
    attrs: Mapping[Hashable, object]
    caveats: list[str]  # ways in which it is flattered
    objection: str
    lifetime: Lifetime | None = None  # with a project or scenarios; `op` is then its `overall`


class Returns(NamedTuple):
    """Of a design over its baseline. NaN where there is none, or the case gives no basis."""

    saving: float  # over the horizon, capital included
    extra_investment: float
    payback_years: float
    rate_of_return: float


def _lifted(limits: Limits) -> Limits:
    return Limits.model_validate({"unserved_share": limits.unserved_share})


def _restricted(case: Case, attempt: Attempt) -> Case:
    """Units and buses keep their places, so that additions such as a fuel tax still apply. Added designs, such as a
    hydrogen store, are held at their least. Limits on the renewable share, fuel and CO2 are what the design is for,
    so they are lifted."""
    barred = {"max_batteries": 0, "max_renewables": 0} | ({} if attempt.new_diesels else {"max_generators": 0})
    sites, network = [site.model_copy(update=barred) for site in case.spec.sites], case.spec.network
    if attempt.eased and network:
        ideal = [line.model_copy(update={"r_ohm": 0.0, "x_ohm": 0.0, "limit_mva": None}) for line in network.lines]
        network = network.model_copy(update={"lines": tuple(ideal)})
    if attempt.eased and not case.additions.names:
        surplus = sum(case.units[u].type.p_min_mw for u in case.of_kind("generator"))
        sites[0] = sites[0].model_copy(update={"dump_load_mw": sites[0].dump_load_mw + surplus})
    held = {name: replace(added, high=added.low) for name, added in case.additions.of_role("design").items()}
    additions = replace(case.additions, variables=case.additions.variables | held)
    spec = case.spec.model_copy(update={"sites": tuple(sites), "network": network, "limits": _lifted(case.spec.limits)})
    futures = each_year(case, lambda year: _restricted(year, attempt)) if case.has_life else ()
    return Case(spec, case.profiles, additions if additions.names else Additions(), futures=futures)


def _attempts(case: Case) -> list[Attempt]:
    """In order of preference. Diesel alone often fails where the design does not: it cannot hold a long feeder's
    voltage, or run as low as the night's load. Easing those limits can only make it cheaper, and the saving smaller."""
    generators = [case.units[u] for u in case.of_kind("generator")]
    on_offer = any(not unit.existing for unit in generators)
    standing = sum(unit.type.efficiency * unit.type.p_max_mw for unit in generators if unit.existing)
    if (grid := case.spec.grid) and not grid.outages:
        standing += grid.import_mw * case.grid_terms[0].min()
    attempts = [Attempt(False, False)] if not on_offer or standing >= peak_load(case) else []
    attempts += [Attempt(True, False)] if on_offer else []
    can_ease = case.lines or (any(unit.type.p_min_mw for unit in generators) and not case.additions.names)
    return attempts + [Attempt(on_offer, True)] if can_ease else attempts


def _name(base: Operation) -> str:
    existing = [base.case.units[u].existing for u in base.built()]
    if base.case.spec.grid and not any(existing):
        return "the grid with the best diesels added" if existing else "the grid alone"
    if not any(existing):
        return "the best diesel-only design"
    return "the existing plant" if all(existing) else "the existing plant with the best diesels added"


def _more_shed(first: Operation, second: Operation) -> float:
    """As a share of the load, real and reactive together."""
    case = first.case
    load = np.abs(case.load_p).sum() + np.abs(case.load_q).sum()
    return float(((first.shed_p + first.shed_q).sum() - (second.shed_p + second.shed_q).sum()) / load) if load else 0.0


def _is_proven(base: Operation, attrs: Mapping[Hashable, object]) -> bool:
    """A shed penalty can dwarf the money that is spent, and hide a poor design inside a small gap."""
    return base.audit.cost - number(attrs, "lower_bound") <= FAR_GAP * abs(base.outlay) + TOLERANCE


def _sheds_more(first: Operation, second: Operation) -> bool:
    """By enough to matter to the client, or to have steered the design through its penalty."""
    penalty = first.audit.cost_parts["shed"] - second.audit.cost_parts["shed"]
    return _more_shed(first, second) > SAME_SERVICE or penalty > FAR_GAP * abs(first.outlay) + TOLERANCE


def _judged(op: Operation, case: Case, plan: xr.Dataset, attempt: Attempt) -> Baseline:
    (base, lifetime), objection, caveats = read_plan(case, plan), "", []
    name, more = _name(base), _more_shed(base, op)
    if more < -SAME_SERVICE or (more > SAME_SERVICE and base.outlay <= op.outlay):
        who = name if more > 0 else "this design"
        objection = f"{who} leaves {abs(more):.1%} more of the load unserved, so the two costs are not for the same job"
    elif WITHDRAWN in base.attrs:
        objection = f"{name} was not proven near its optimum. For its plan, {base.attrs[WITHDRAWN].rstrip('.')}"
    elif not _is_proven(base, base.attrs):
        objection = f"{name} was not proven near its optimum in the time allowed"
    elif more > SAME_SERVICE:
        caveats.append(f"The baseline also leaves {more:.1%} more of the load unserved, which the saving leaves out.")
    eased_by = ["no limits on the feeder"] if case.lines else []
    eased_by += ["a free dump load"] if DUMP in base.supplies and base.supplies[DUMP].any() else []
    if attempt.eased and eased_by:
        given = " and ".join(eased_by)
        caveats.append(f"So that the baseline can serve the load, it is given {given}. A real one would cost more.")
    return Baseline(name, base, base.attrs, caveats, objection, lifetime)


def _improves(found: Baseline, earlier: Baseline | str) -> bool:
    """A later attempt is further from the case, so it must serve more load, or be proven where the earlier was not."""
    if isinstance(earlier, str) or _sheds_more(earlier.op, found.op):
        return True
    return _is_proven(found.op, found.attrs) and not _is_proven(earlier.op, earlier.attrs)


def _why_none(op: Operation, attrs: Mapping[Hashable, object]) -> str:
    """Why there is nothing to compare with, if so."""
    case = op.case
    new = {case.units[u].kind for u in op.built() if not case.units[u].existing}
    added = any((op.design[name] > x.low).any() for name, x in case.additions.of_role("design").items())
    limited = case.spec.limits != _lifted(case.spec.limits)
    if limited and case.additions.names:
        return "No baseline is solved, as the case's limits cannot be lifted once its model has additions."
    if not (case.of_kind("generator") or case.spec.grid or any(unit.existing for unit in case.units)):
        return "The case has no diesel generator and no existing plant to compare with."
    if not new and not added:
        return "Nothing new is built, so there is no saving to state."
    is_best = attrs.get("bound_scope") != HELD_DESIGN and not unproven(op.audit.cost, attrs)
    if new == {"generator"} and not (added or limited) and is_best and _attempts(case)[0].new_diesels:
        return "This design adds only diesel generators, so it is its own baseline."
    return ""


def find_baseline(op: Operation, attrs: Mapping[Hashable, object], seconds: float) -> Baseline | str:
    """The first attempt that serves as much load as the plan, or else the nearest to that, or else why none."""
    if reason := _why_none(op, attrs):
        return reason
    deadline, attempts = time.monotonic() + seconds, _attempts(op.case)
    found: Baseline | str = f"No baseline to compare with was found in the {amount(seconds)} s allowed."
    for done, attempt in enumerate(attempts):
        if (allowed := (deadline - time.monotonic()) / (len(attempts) - done)) <= 0:
            break
        case, began = _restricted(op.case, attempt), time.monotonic()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # they would be taken for warnings about the plan
                plan = solve(case, gap=LIFE_GAP if case.has_life else GAP, time_limit=allowed, progress=False)
        except (NoPlanError, InputError) as error:
            if isinstance(found, str) and time.monotonic() - began < allowed:
                found = f"The baseline could not be solved ({error})."
            continue
        if plan.attrs["status"] == "interrupted":
            raise KeyboardInterrupt
        judged = _judged(op, case, plan, attempt)
        found = judged if _improves(judged, found) else found
        if _is_proven(judged.op, judged.attrs) and not _sheds_more(judged.op, op):
            break
    return found


def returns(op: Operation, base: Operation) -> Returns:
    saving, extra = base.outlay - op.outlay, float(purchases(op).sum() - purchases(base).sum())
    lives_known = all(np.isfinite(economics(each)[0]["annual_cost"]) for each in (op, base))
    if not lives_known or added_capital(op) or extra <= 0:
        return Returns(saving, extra, np.nan, np.nan)
    yearly = float(yearly_outlay(base).sum() - yearly_outlay(op).sum())
    ours, theirs = cash_flow(op), cash_flow(base)
    if ours is None or theirs is None:
        return Returns(saving, extra, extra / yearly if yearly > 0 else np.nan, np.nan)
    more = ours.sub(theirs, fill_value=0)
    payback = payback_years(more["investment"] + more["replacement"], yearly, more.index[-1])
    return Returns(saving, extra, payback, rate_of_return(-more.sum(axis=1)))
