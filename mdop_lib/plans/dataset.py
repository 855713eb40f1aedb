"""A schedule as the xarray Dataset that every method returns."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mdop_lib.case import Case
from mdop_lib.case.additions import UNIT_DESIGN
from mdop_lib.case.held_losses import hold_losses, line_losses
from mdop_lib.case.names import DESIGN_VARIABLES, labels
from mdop_lib.errors import InputError

if TYPE_CHECKING:  # the audit reads plans, and loads nothing of the model
    from mdop_lib.model.schedule import Schedule

FORMAT = 1
ALL_DESIGNS, HELD_DESIGN = "all designs", "held design"  # what a plan's lower bound is valid for
HELD_LOSSES = "held at this plan's line_loss_p and line_loss_q, as load"  # the losses in the problem that it bounds
REPLAY = "replay"  # the method of a plan that a controller made
# For the MPC's duals: the model's variable, the plan's that it prices, and the price's units.
PRICED = (
    ("charge", "battery_energy", "$/MWh"),
    ("size", "battery_mva", "$/MVA"),
    ("store", "battery_mwh", "$/MWh"),
    ("built", "battery_built", "$"),
    ("p", "generator_p", "$/MW"),
    ("on", "generator_on", "$"),
    ("built", "generator_built", "$"),
    ("size", "renewable_mw", "$/MW"),
)


def variable(dims: str, values: ArrayLike, units: str) -> tuple[list[str], np.ndarray, dict[str, str]]:
    return dims.split(), np.asarray(values, dtype="float64") + 0.0, {"units": units}


def to_dataset(case: Case, schedule: "Schedule") -> xr.Dataset:
    """Batteries are put back on their curves; flows and voltages follow from the injections."""
    schedule = schedule.copy()
    dumped, tree, design = schedule.settle(case), case.tree, schedule.design
    g, b, r = (case.of_kind(kind) for kind in DESIGN_VARIABLES)
    flow_p, flow_q = (tree.flows(demand) for demand in schedule.demand(case, np.arange(case.steps)))
    below = np.argsort(tree.line)[len(tree.line) - len(case.lines) :]
    initial = case.initial_energy(design)[b]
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
    attrs = {"format": FORMAT, "case": case.name, "step_minutes": case.spec.step_minutes}
    for name, added in case.additions.variables.items():
        values, time = (design[name], "") if added.role == "design" else (schedule[name], "time")
        data[name] = variable(f"{added.dim} {time}", values if added.dim else values[0], added.units)
        names |= {added.dim: list(added.labels)} if added.dim else {}
    attrs |= {"additions": str(case.additions)} if case.additions.names else {}
    coords = {name: np.array(values, dtype=str) for name, values in names.items()} | {"time": case.time}
    return xr.Dataset(data, coords, attrs)


def with_line_losses(case: Case, schedule: "Schedule", current: np.ndarray) -> xr.Dataset:
    """A schedule that supplies the losses of these squared currents. Its flows are those at the lines' middles."""
    lost = line_losses(case.tree, current)[np.argsort(case.tree.line)[1:]]
    return to_dataset(hold_losses(case, current), schedule).assign(
        line_loss_p=variable("line time", lost.real, "MW"), line_loss_q=variable("line time", lost.imag, "Mvar")
    )


def dual_variables(
    case: Case, duals: "list[list[Schedule]]"
) -> dict[str, tuple[list[str], np.ndarray, dict[str, str]]]:
    """By pass and stage, what the stage paid for one more of each thing that it left, at its last step."""

    def table(name: str) -> np.ndarray:
        return np.array([[x.design[name] if name in x.design else x.series[name][:, -1] for x in row] for row in duals])

    found = {}
    for name, priced, units in PRICED:
        if here := case.of_kind(kind := priced.split("_")[0]):
            found[f"dual_{priced}"] = variable(f"iteration stage {kind}", table(name)[..., here], units)
    for name, added in case.additions.of_role("state", "design").items():
        values = table(name) if added.dim else table(name)[..., 0]
        found[f"dual_{name}"] = variable(f"iteration stage {added.dim}", values, f"$/{added.units}")
    return found


def added_values(case: Case, plan: xr.Dataset) -> dict[str, np.ndarray]:
    """The case's added variables, by index and, unless they are designs, by step."""
    source = plan.encoding.get("source", "the plan")
    stated = filter(None, str(plan.attrs.get("additions", "")).split(", "))
    if unknown := [name for name in stated if name not in case.additions.names]:
        raise InputError(
            f"{source} was solved with additions that case {case.name!r} lacks ({', '.join(unknown)}); "
            "in Python, pass the case that mdop_lib.extend returns for them"
        )
    return {name: _added(case, plan, name) for name in case.additions.variables}


def _added(case: Case, plan: xr.Dataset, name: str) -> np.ndarray:
    added = case.additions.variables[name]
    dims = [dim for dim in (added.dim, "time" * (added.role != "design")) if dim]
    try:
        values = plan[name].sel({added.dim: list(added.labels)} if added.dim else {}).transpose(*dims)
        return values.to_numpy().astype(float)[slice(None) if added.dim else None]
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{plan.encoding.get('source', 'the plan')} lacks the added variable {name} of case {case.name!r}, or has "
            f"it in another shape; solve the case with its additions ({case.additions})"
        ) from error


def design_of(case: Case, plan: xr.Dataset) -> dict[str, np.ndarray]:
    """What a plan builds, by unit of this case. The plan may come from other loads or another horizon."""
    design = {name: np.zeros(len(case.units)) for name in UNIT_DESIGN}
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
            if kind == "battery" and case.units[u].type.cyclic and "battery_energy" in plan:
                began = plan.get("battery_initial_energy", plan["battery_energy"].isel(time=-1)).sel(battery=label)
                design["initial_charge"][u] = float(began) - case.units[u].type.min_soc * design["store"][u]
    return design | {name: _added(case, plan, name) for name in case.additions.of_role("design") if name in plan}
