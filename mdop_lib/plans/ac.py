"""Run a plan through an AC power flow at every step, to see what LinDistFlow left out."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.case.life import refuse_life
from mdop_lib.errors import InputError, require
from mdop_lib.plans.dataset import added_values

__all__ = ["ACReport", "ac_check"]

TOLERANCE = 1e-5  # per unit, MW, Mvar, or a share of a line's limit
SOLID = 1e-8  # a line whose drop cannot pass this, per unit, joins its ends into one node
BATCH_VALUES = 1_000_000  # buses times steps in one batch, which bounds the solver's memory


@dataclass(frozen=True, repr=False, eq=False)
class ACReport:
    """What `ac_check` returns: figures in `summary`, broken limits in `problems`, every step in `data`."""

    data: xr.Dataset
    summary: pd.Series
    problems: tuple[str, ...]
    _rows: tuple[tuple[str, str], ...]

    @property
    def ok(self) -> bool:
        return not self.problems

    def _verdict(self) -> str:
        return "AC check: " + ("the plan holds" if self.ok else "the plan does not hold at every step")

    def __repr__(self) -> str:
        rows = [f"  {label:<22}{text}" for label, text in self._rows]
        return "\n".join([self._verdict(), *rows, *(f"! {problem}" for problem in self.problems)])

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{label}</th><td {left}>{html.escape(text)}</td></tr>" for label, text in self._rows
        )
        problems = "".join(f"<li>{html.escape(problem)}</li>" for problem in self.problems)
        return f"<p><b>{self._verdict()}</b></p><table>{rows}</table><ul>{problems}</ul>"


def ac_check(case: Case, plan: xr.Dataset) -> ACReport:
    """Solve the balanced AC power flow of every step.

    Units and loads keep their planned power. The running generator with the most headroom (without one, a battery,
    then a renewable plant) holds its bus at the planned voltage and supplies the losses, less any that the plan
    has allowed for.

    Args:
        case: The case that the plan was solved for.
        plan: From `solve` or `load_plan`.

    Returns:
        Voltages, loadings and losses by step, and the limits that they break. It needs the `ac` extra.
    """
    refuse_life(case, "the AC check")
    supplied = _losses_supplied(case, plan)
    demand, spare, rank = _dispatch(case, plan, supplied)
    planned = _values(case, plan, "voltage_pu", "bus", list(case.buses))
    live = np.isfinite(rank).any(axis=0)
    slack = np.where(live, rank.argmax(axis=0), -1)
    voltage = np.full(demand.shape, np.nan, complex)
    for bus in np.unique(slack[live]):
        steps = np.flatnonzero(slack == bus)
        for batch in np.array_split(steps, min(len(steps), 1 + len(steps) * len(demand) // BATCH_VALUES)):
            voltage[:, batch] = _power_flow(case, int(bus), planned[bus, batch], demand[:, batch])
    solved = np.isfinite(voltage).all(axis=0)
    mva, loss = _flows(case, demand, voltage, slack)
    limits = np.array([line.limit_mva or np.nan for line in case.lines])
    variables = {
        "voltage_pu": (("bus", "time"), abs(voltage), "pu"),
        "voltage_error_pu": (("bus", "time"), planned - abs(voltage), "pu"),
        "line_mva": (("line", "time"), mva, "MVA"),
        "line_loading": (("line", "time"), mva / limits[:, None], "1"),
        "loss_p": ("time", np.where(solved, loss.real, np.nan), "MW"),
        "loss_q": ("time", np.where(solved, loss.imag, np.nan), "Mvar"),
        "supplied_p": ("time", supplied.real, "MW"),
        "supplied_q": ("time", supplied.imag, "Mvar"),
        "headroom_p": ("time", spare.real, "MW"),
        "headroom_q": ("time", spare.imag, "Mvar"),
        "energised": ("time", live, "1"),
        "converged": ("time", solved, "1"),
    }
    data = xr.Dataset(
        {name: (dims, values, {"units": units}) for name, (dims, values, units) in variables.items()},
        {"bus": list(case.buses), "line": case.line_labels, "time": case.time},
    )
    served = case.load_p.sum(axis=0) - plan["shed_p"].sum("bus").to_numpy()
    return _report(case, data, float(served[solved].sum()) * case.step_hours)


def _values(case: Case, plan: xr.Dataset, name: str, dim: str, labels: list[str]) -> np.ndarray:
    """A variable by label and step; one without time is repeated for every step."""
    mend = "check the plan against the case and horizon that it was solved for"
    if plan.sizes.get("time") != case.steps:
        raise InputError(f"the plan has {plan.sizes.get('time', 0)} steps and the case has {case.steps}; {mend}")
    try:
        values = plan[name].sel({dim: labels}).transpose(dim, ...).to_numpy().astype(float)
    except (KeyError, ValueError) as error:
        raise InputError(f"the plan has no `{name}` for some {dim} of case {case.name!r}; {mend}") from error
    if not np.isfinite(values).all():
        raise InputError(f"the plan's `{name}` has values that are not numbers; solve the case again")
    return np.broadcast_to(values.reshape(len(labels), -1), (len(labels), case.steps))


def _losses_supplied(case: Case, plan: xr.Dataset) -> np.ndarray:
    """By step, the MW + j Mvar of line losses that the plan has allowed for."""
    if "line_loss_p" not in plan or not case.lines:
        return np.zeros(case.steps, complex)
    p, q = (_values(case, plan, name, "line", case.line_labels) for name in ("line_loss_p", "line_loss_q"))
    return (p + 1j * q).sum(axis=0)


def _dispatch(case: Case, plan: xr.Dataset, losses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Net demand by bus and step; spare MW + j Mvar by step; and how well each bus suits as the slack."""
    shed_p, shed_q = (_values(case, plan, name, "bus", list(case.buses)) for name in ("shed_p", "shed_q"))
    demand = case.load_p - shed_p + 1j * (case.load_q - shed_q)
    spare, rank = np.zeros(case.steps, complex), np.full(demand.shape, -np.inf)
    for unit in case.units:
        kind = unit.type

        def read(name: str, unit: Any = unit) -> np.ndarray:
            return _values(case, plan, f"{unit.kind}_{name}", unit.kind, [unit.label])[0]

        p = read("p")
        if unit.kind == "generator":
            q, running, tier = read("q"), read("on") > 0.5, 2
            more_p, more_q = kind.efficiency * kind.p_max_mw - p, kind.q_max_mvar - q
        elif unit.kind == "battery":
            q, mva = read("q"), read("mva")
            running, tier = mva > TOLERANCE, 1
            capacity = read("mwh") if "battery_mwh" in plan else unit.max_store
            stored = (read("energy") - kind.min_soc * capacity) * kind.discharge_efficiency / case.step_hours
            more_p = np.minimum(np.sqrt(np.maximum(mva**2 - q**2, 0)) - p, stored)
            more_q = np.sqrt(np.maximum(mva**2 - p**2, 0)) - q
        else:
            q = more_q = np.zeros(case.steps)
            running, tier = p > TOLERANCE, 0
            more_p = read("mw") * case.profiles[kind.column].to_numpy() - p
        more_p, more_q = np.maximum(more_p, 0), np.maximum(more_q, 0)
        demand[unit.bus] -= p + 1j * q
        spare += running * (more_p + 1j * more_q)
        rank[unit.bus] = np.maximum(rank[unit.bus], np.where(running, tier + more_p / (1 + more_p), -np.inf))
    added = added_values(case, plan)
    for supply in case.additions.supplies:
        power = supply.sign * added[supply.name][supply.place]
        demand[supply.bus] -= power * (1 if supply.part == "p" else 1j)
        # Its headroom is unknown, so it can be the slack only where the plan has already allowed for the losses.
        rank[supply.bus] = np.maximum(rank[supply.bus], np.where((power > TOLERANCE) & (losses != 0), -1, -np.inf))
    imbalance = abs(demand.sum(axis=0) + losses)
    if imbalance.max() > 10 * TOLERANCE * max(len(demand), case.load_p.sum(axis=0).max()):
        raise InputError(
            f"the plan misses the load of case {case.name!r} by {imbalance.max():.4g} MVA at "
            f"{case.time[imbalance.argmax()]:%Y-%m-%d %H:%M}; check it against the case that it was solved for"
        )
    return demand, spare, rank


def _power_flow(case: Case, slack: int, setpoint: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """Complex voltages by bus and step, NaN where Newton's method fails. At 1 kV, ohms are per unit on 1 MVA."""
    pgm = require("power_grid_model", "ac")
    tree, (buses, steps) = case.tree, demand.shape
    kept = np.hypot(tree.r, tree.x) * abs(demand).sum(axis=0).max() > SOLID
    if not kept.any():
        return np.broadcast_to(setpoint, demand.shape)
    ends = np.flatnonzero(kept)
    node = np.cumsum(kept)  # node 0 is the root's; each kept line ends at a node of its own
    for bus in tree.order[1:]:
        if not kept[bus]:
            node[bus] = node[tree.parent[bus]]
    ids = np.arange(buses)

    def table(component: str, count: int, **columns: Any) -> np.ndarray:
        rows = pgm.initialize_array("input", component, count)
        for key, value in columns.items():
            rows[key] = value
        return rows

    series = {"from_node": node[tree.parent[ends]], "to_node": node[ends], "r1": tree.r[ends], "x1": tree.x[ends]}
    model = pgm.PowerGridModel(
        {
            "node": table("node", len(ends) + 1, id=ids[: len(ends) + 1], u_rated=1e3),
            "line": table("line", len(ends), id=buses + ends, from_status=1, to_status=1, c1=0, tan1=0, **series),
            "sym_load": table("sym_load", buses, id=2 * buses + ids, node=node, status=1, type=0),
            "source": table("source", 1, id=3 * buses, node=node[slack], status=1, u_ref=1, sk=1e30),
        }
    )
    watts = np.ascontiguousarray(demand.T) * 1e6
    result = model.calculate_power_flow(
        update_data={
            "sym_load": {"p_specified": watts.real.copy(), "q_specified": watts.imag.copy()},
            "source": {"u_ref": setpoint.reshape(steps, 1).copy()},
        },
        output_component_types={"node": ["u_pu", "u_angle"]},
        error_tolerance=1e-7,
        max_iterations=50,
        continue_on_batch_error=True,
    )["node"]
    voltage = result["u_pu"] * np.exp(1j * result["u_angle"])
    if model.batch_error is not None:
        voltage[model.batch_error.failed_scenarios] = np.nan
    return voltage.T[node]


def _flows(case: Case, demand: np.ndarray, voltage: np.ndarray, slack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """MVA at each line's busier end, and losses. On a tree currents add up, also through lines with no impedance."""
    tree = case.tree
    with np.errstate(invalid="ignore"):
        taken = (demand / voltage).conj()
    taken[slack, np.arange(case.steps)] -= taken.sum(axis=0)
    current, magnitude = abs(tree.flows(taken)), abs(voltage)
    mva, ends = np.zeros((len(case.lines), case.steps)), np.flatnonzero(tree.line >= 0)
    mva[tree.line[ends]] = current[ends] * np.maximum(magnitude[ends], magnitude[tree.parent[ends]])
    return mva, (tree.r + 1j * tree.x) @ current**2


def _peak(values: xr.DataArray) -> tuple[float, str]:
    """The largest value, and where and when it first occurs."""
    if not values.notnull().any():
        return np.nan, ""
    at = values[dict(zip(values.dims, np.unravel_index(np.nanargmax(values), values.shape), strict=True))]
    places = [f"{dim} {at[dim].item()}" for dim in values.dims if dim != "time"]
    return float(at), ", ".join([*places, f"{pd.Timestamp(at['time'].item()):%Y-%m-%d %H:%M}"])


def _report(case: Case, data: xr.Dataset, served_mwh: float) -> ACReport:
    low, high = np.sqrt(case.tree.band)
    volts, dead = data["voltage_pu"], int((~data["energised"]).sum())
    error, error_at = _peak(abs(data["voltage_error_pu"]))
    (lowest, lowest_at), (highest, highest_at) = _peak(-volts), _peak(volts)
    loading, loading_at = _peak(data["line_loading"])
    loss, loss_at = _peak(data["loss_p"])
    lost_mwh, lost_mvarh = (float(data[name].sum()) * case.step_hours for name in ("loss_p", "loss_q"))
    share = lost_mwh / served_mwh if served_mwh > 0 else 0.0
    outside = np.maximum(low - volts, volts - high) if case.lines else 0 * volts
    short_p, short_q = (data[f"loss_{x}"] - data[f"supplied_{x}"] - data[f"headroom_{x}"] for x in "pq")
    supplied_mwh = float(data["supplied_p"].sum()) * case.step_hours
    checks = {  # by how much each limit is passed
        "outside_band": (outside, "Voltage leaves the band", 1, " pu"),
        "overloaded": (data["line_loading"] - 1, "A line passes its limit", 100, "%"),
        "short_of_mw": (short_p, "Losses pass the units' headroom", 1e3, " kW"),
        "short_of_mvar": (short_q, "Reactive losses pass the units' headroom", 1e3, " kvar"),
    }
    failed = (data["energised"] & ~data["converged"]).to_numpy()
    counts, problems = {"not_converged": int(failed.sum())}, []
    if failed.any():
        problems.append(
            f"The power flow finds no solution at {failed.sum()} of {case.steps} steps, first at "
            f"{case.time[failed.argmax()]:%Y-%m-%d %H:%M}: the lines may be unable to carry the planned power."
        )
    for key, (excess, text, factor, unit) in checks.items():
        assert isinstance(excess, xr.DataArray)
        counts[key] = int((excess > TOLERANCE).any([dim for dim in excess.dims if dim != "time"]).sum())
        if counts[key]:
            worst, at = _peak(excess)
            problems.append(
                f"{text} at {counts[key]} of {case.steps} steps, by up to {worst * factor:.3g}{unit} ({at})."
            )
    rows = [
        ("steps solved", f"{int(data['converged'].sum())} of {case.steps}" + f"; nothing runs at {dead}" * bool(dead))
    ]
    if not case.lines:
        rows.append(("network", "one busbar, so no losses and no voltage drop"))
    elif error_at:
        rows += [
            ("worst voltage error", f"{error:.2g} pu ({error_at})"),
            ("lowest AC voltage", f"{-lowest:.4f} pu, limit {low:g} ({lowest_at})"),
            ("highest AC voltage", f"{highest:.4f} pu, limit {high:g} ({highest_at})"),
            ("highest line loading", f"{loading:.1%} ({loading_at})" if loading_at else "no line has a limit"),
            ("losses", f"{lost_mwh:.4g} MWh, {share:.2%} of the energy served; {lost_mvarh:.4g} Mvarh"),
            *[("the plan supplies", f"{supplied_mwh:.4g} MWh of losses")] * bool(supplied_mwh),
            ("peak losses", f"{loss * 1e3:.4g} kW ({loss_at})"),
            ("headroom", f"covers the real losses at {int(data['converged'].sum()) - counts['short_of_mw']} steps"),
        ]
    figures = {
        **{"voltage_error_pu": error, "v_min_pu": -lowest, "v_max_pu": highest, "line_loading": loading},
        **{"loss_mwh": lost_mwh, "loss_share": share, "peak_loss_mw": loss},
        **{f"steps_{key}": count for key, count in counts.items()},
    }
    return ACReport(data, pd.Series(figures, name=case.name), tuple(problems), tuple(rows))
