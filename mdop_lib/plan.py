"""A schedule as the xarray Dataset that every method returns."""

from typing import Any

import numpy as np
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.costs import DESIGN
from mdop_lib.errors import InputError
from mdop_lib.schedule import Schedule

FORMAT = 1
DESIGN_VARIABLES = {
    "generator": {"built": "generator_built"},
    "battery": {"built": "battery_built", "size": "battery_mva", "store": "battery_mwh"},
    "renewable": {"built": "renewable_built", "size": "renewable_mw"},
}


def labels(case: Case, kind: str) -> list[str]:
    return [case.units[u].label for u in case.of_kind(kind)]


def variable(dims: str, values: Any, units: str) -> tuple[list[str], np.ndarray, dict[str, str]]:
    return dims.split(), np.asarray(values, dtype="float64") + 0.0, {"units": units}


def to_dataset(case: Case, schedule: Schedule) -> xr.Dataset:
    """Batteries are put back on their curves; flows and voltages follow from the injections."""
    schedule = schedule.copy()
    dumped, tree, design = schedule.settle(case), case.tree, schedule.design
    g, b, r = (case.of_kind(kind) for kind in DESIGN_VARIABLES)
    flow_p, flow_q = (tree.flows(demand) for demand in schedule.demand(case, np.arange(case.steps)))
    below = np.argsort(tree.line)[len(tree.line) - len(case.lines) :]
    initial = np.array([case.units[u].type.start_soc for u in b]) * design["store"][b]
    data = {
        "generator_built": variable("generator", design["built"][g], "1"),
        "generator_on": variable("generator time", schedule["on"][g], "1"),
        "generator_p": variable("generator time", schedule["p"][g], "MW"),
        "generator_q": variable("generator time", schedule["q"][g], "Mvar"),
        "battery_built": variable("battery", design["built"][b], "1"),
        "battery_mva": variable("battery", design["size"][b], "MVA"),
        "battery_mwh": variable("battery", design["store"][b], "MWh"),
        "battery_p": variable("battery time", schedule["p"][b], "MW"),
        "battery_q": variable("battery time", schedule["q"][b], "Mvar"),
        "battery_energy": variable("battery time", schedule["charge"][b] + initial[:, None], "MWh"),
        "battery_dumped": variable("battery time", dumped[b], "MW"),
        "shed_p": variable("bus time", schedule["shed_p"], "MW"),
        "shed_q": variable("bus time", schedule["shed_q"], "Mvar"),
        "voltage_pu": variable("bus time", np.sqrt(np.maximum(tree.voltages(flow_p, flow_q), 0)), "pu"),
        "line_p": variable("line time", (tree.sign[:, None] * flow_p)[below], "MW"),
        "line_q": variable("line time", (tree.sign[:, None] * flow_q)[below], "Mvar"),
    }
    names = {"generator": labels(case, "generator"), "battery": labels(case, "battery")}
    names |= {"bus": list(case.buses), "line": case.line_labels}
    if r:
        names["renewable"] = labels(case, "renewable")
        data["renewable_built"] = variable("renewable", design["built"][r], "1")
        data["renewable_mw"] = variable("renewable", design["size"][r], "MW")
        data["renewable_p"] = variable("renewable time", schedule["p"][r], "MW")
    coords = {name: np.array(values, dtype=str) for name, values in names.items()} | {"time": case.time}
    return xr.Dataset(data, coords, {"format": FORMAT, "case": case.name, "step_minutes": case.spec.step_minutes})


def design_of(case: Case, plan: xr.Dataset) -> dict[str, np.ndarray]:
    """What a plan builds, by unit of this case. The plan may come from other loads or another horizon."""
    design = {name: np.zeros(len(case.units)) for name in DESIGN}
    position = {(unit.kind, unit.label): u for u, unit in enumerate(case.units)}
    for kind, variables in DESIGN_VARIABLES.items():
        built = plan.get(variables["built"], plan.get(variables.get("size", "")))
        for label in built[kind].values[built.values > 0].tolist() if built is not None else ():
            if (kind, label) not in position:
                raise InputError(
                    f"design: it builds {label}, which case {case.name!r} does not offer; add it to a site"
                )
            u = position[kind, label]
            design["built"][u], design["store"][u] = 1, case.units[u].max_store
            for name, source in variables.items():
                if name != "built" and source in plan:
                    design[name][u] = plan[source].sel({kind: label})
    return design
