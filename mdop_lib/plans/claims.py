"""What a plan may be said to prove. Whatever shows a bound, a gap or a status beside a case takes it from `claims`."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from mdop_lib.case import Case
from mdop_lib.case.fingerprint import fingerprint

FINGERPRINT = "case_fingerprint"  # the attribute that says which case a plan's bound was proven on
WITHDRAWN, UNCHECKED = "bound_withdrawn", "bound_unchecked"  # attributes that each hold a note for the reader
CONTRADICTED = "BOUND CONTRADICTED"  # how the note begins when the fault is ours
OF_ITS_OWN_CASE = ("lower_bound", "gap", "solver_bound")
OTHER_CASE = (
    "NOT PROVEN: the plan's lower bound was proven on a case that differs from this one in its equipment, prices, "
    "rules, time series or additions, so a cheaper plan may exist here. Solve this case for a bound of its own."
)
UNKNOWN_CASE = (
    "The lower bound is for the case that the plan was solved on. The plan's file does not record which that was, so "
    "if the case has changed since, solve it again."
)


def claims(case: Case, plan: xr.Dataset) -> dict[Hashable, Any]:
    """The plan's attributes, as far as they hold for this case, with a note if its bound does not or may not."""
    attrs = dict(plan.attrs)
    if "lower_bound" not in attrs:
        return attrs
    if FINGERPRINT not in attrs:
        return attrs | {UNCHECKED: UNKNOWN_CASE}
    if str(attrs[FINGERPRINT]) == fingerprint(case):
        return attrs
    if attrs.get("status") == "optimal":
        attrs["status"] = "feasible"
    return {name: value for name, value in attrs.items() if name not in OF_ITS_OWN_CASE} | {WITHDRAWN: OTHER_CASE}


def contradiction(cost: float, bound: float) -> str:
    """The note for a plan that costs less than was proven possible."""
    proved = "no plan exists" if bound == float("inf") else f"no plan costs less than {bound:,.8g}"
    return (
        f"{CONTRADICTED}: the search claimed to prove that {proved}, yet this one passes its audit and costs "
        f"{cost:,.8g}. The plan can be used, but it has no bound, and a cheaper one may exist. This is a fault in mdop "
        "or its solver: please report it, with the case, its time series, the options and `mdop --version`."
    )
