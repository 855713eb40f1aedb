"""The parts that a case file switches on, and that are written as a user's additions are."""

from mdop_lib.case import Case
from mdop_lib.case.additions import Additions
from mdop_lib.model.compile.record import record
from mdop_lib.model.devices.grid import grid
from mdop_lib.model.devices.limits import limits
from mdop_lib.model.devices.load_priority import load_priority

PARTS = {"grid": grid, "load_priority": load_priority, "limits": limits}


def optional_parts(case: Case) -> Additions:
    for name in case.spec.optional_parts:
        case = record(case, PARTS[name], own=True)
    return case.additions
