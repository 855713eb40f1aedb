"""What a case's parts are called in its plans."""

from mdop_lib.case.case import Case

DESIGN_VARIABLES = {
    "generator": {"built": "generator_built"},
    "battery": {"built": "battery_built", "size": "battery_mva", "store": "battery_mwh"},
    "renewable": {"built": "renewable_built", "size": "renewable_mw"},
}
PURCHASE_VARIABLES = {  # of a plan over years and scenarios
    "generator": {"built": "generator_bought"},
    "battery": {"built": "battery_bought", "size": "battery_mva_bought", "store": "battery_mwh_bought"},
    "renewable": {"built": "renewable_bought", "size": "renewable_mw_bought"},
}
LIFE_NAMES = {
    *("year", "scenario", "year_cost", "scenario_cost", "scenario_weight"),
    *(name for variables in PURCHASE_VARIABLES.values() for name in variables.values()),
}
DIMENSIONS = ("generator", "battery", "renewable", "bus", "line")
# What a plan may hold, so that no added variable is given one of these names.
NAMES = {
    *DIMENSIONS,
    *(name for variables in DESIGN_VARIABLES.values() for name in variables.values()),
    *["time", "iteration", "stage", "generator_on", "generator_p", "generator_q", "battery_p", "battery_q"],
    *["battery_energy", "battery_dumped", "renewable_p", "voltage_pu", "line_p", "line_q", "line_loss_p"],
    *["line_loss_q", "price_p", "pass_cost", "pass_seconds", "pass_shed", "pass_work", "stage_start"],
    *["cost", "lower_bound", "gap", "status", "method", "solver", "seconds", "format", "case"],
}


def labels(case: Case, dim: str) -> list[str]:
    if dim in ("bus", "line"):
        return list(case.buses) if dim == "bus" else case.line_labels
    return [case.units[u].label for u in case.of_kind(dim)]
