"""Check a plan against its case, with numpy alone. Only the rules marked "(added)" come from the model."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.case.additions import Supply
from mdop_lib.case.battery import drawn_by_piece, worst_discharge
from mdop_lib.case.costs import capital_prices, running_costs
from mdop_lib.case.life import Life
from mdop_lib.case.names import DIMENSIONS, labels
from mdop_lib.errors import InputError
from mdop_lib.plans.audit_life import added_design_changes, check_purchases, stated_costs
from mdop_lib.plans.audit_optional import check_optional_parts
from mdop_lib.plans.claims import WITHDRAWN, claims
from mdop_lib.plans.dataset import REPLAY, added_values, design_of
from mdop_lib.plans.life import bought_by_year, years_of

__all__ = ["Audit", "audit"]

TOLERANCE = 1e-6
SHED, DUMPED, BROKEN = "LOAD SHED", "ENERGY DUMPED", "LIMITS BROKEN"  # how the notes that call for a warning begin
REQUIRED = {
    "generator": ["generator_built"],
    "generator time": ["generator_on", "generator_p", "generator_q"],
    "battery": ["battery_built", "battery_mva"],
    "battery time": ["battery_p", "battery_q", "battery_energy"],
    "bus time": ["shed_p", "shed_q", "voltage_pu"],
    "line time": ["line_p", "line_q"],
    "renewable": ["renewable_mw"],
    "renewable time": ["renewable_p"],
}
OPTIONAL = {"battery": ["battery_mwh"], "battery time": ["battery_dumped"], "renewable": ["renewable_built"]}
LOSSES = {"line time": ["line_loss_p", "line_loss_q"]}
REPLAYED = {"battery": ["battery_initial_energy"], "bus time": ["surplus_p", "surplus_q"]}  # read in a replay alone

Excesses = dict[str, tuple[float, str]]  # by rule: by how much it is broken at worst, and where


@dataclass(frozen=True, repr=False)
class Audit:
    """What `audit` found. It is true if every rule holds.

    Attributes:
        checks: A row for each rule: its worst excess, where that is, and whether it is within 1e-6.
        cost_parts: The parts of Eq. (1), and any added costs, by name.
        notes: Load that is shed, energy that is dumped, what N-1 does not guarantee, and why a bound is withdrawn.
    """

    checks: pd.DataFrame
    cost_parts: dict[str, float]
    notes: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether every rule holds."""
        return bool(self.checks["ok"].all())

    @property
    def cost(self) -> float:
        """Eq. (1), recomputed."""
        return sum(self.cost_parts.values())

    @property
    def violations(self) -> list[str]:
        """A line for each broken rule, with its worst place and time."""
        failed = self.checks[~self.checks["ok"]]
        return [f"{rule}: off by {row['excess']:.3g} at {row['where']}" for rule, row in failed.iterrows()]

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        verdict = f"Audit passed: {len(self.checks)} rules hold to {TOLERANCE:g}." if self.ok else "Audit FAILED."
        return "\n".join([f"{verdict} Recomputed cost {self.cost:,.2f}.", *self.violations, *self.notes])


def _arrays(case: Case, plan: xr.Dataset, names: dict[str, list[str]]) -> dict[str, np.ndarray]:
    """The plan's variables in the case's order. A plan for some other case is refused."""
    source = f"{plan.encoding.get('source', 'the plan')} does not fit case {case.name!r}"
    if plan.sizes.get("time") != case.steps:
        raise InputError(
            f"{source}: it has {plan.sizes.get('time', 0)} steps and the case {case.steps}; "
            "load the case for the same days"
        )
    for dim, wanted in names.items():
        have = [str(label) for label in plan[dim].values] if dim in plan.dims else []
        if sorted(have) != sorted(wanted):
            odd = sorted(set(have) ^ set(wanted)) or have
            raise InputError(
                f"{source}: its {dim} labels differ ({', '.join(odd[:5])}); name the case it was solved for"
            )
    ordered = plan.sel({dim: wanted for dim, wanted in names.items() if wanted})
    arrays = {}
    for table in (REQUIRED, OPTIONAL, LOSSES, REPLAYED if plan.attrs.get("method") == REPLAY else {}):
        for key, variables in table.items():
            dims = key.split()
            for name in variables:
                if not names[dims[0]]:
                    arrays[name] = np.zeros((0, case.steps)[: len(dims)])
                elif name in plan and set(plan[name].dims) == set(dims) and plan[name].dtype.kind in "fiub":
                    arrays[name] = ordered[name].transpose(*dims).to_numpy().astype(float)
                elif name in plan or table is REQUIRED:
                    raise InputError(f"{source}: it needs a numeric variable {name} over {' and '.join(dims)}")
    return arrays


class _Decisions(NamedTuple):
    history: int
    first: int
    steps: int
    design: dict[str, np.ndarray]
    series: dict[str, np.ndarray]


class _Auditor:
    def __init__(self, case: Case, plan: xr.Dataset) -> None:
        self.case, self.plan, self.replayed = case, plan, plan.attrs.get("method") == REPLAY
        self.names = {dim: labels(case, dim) for dim in DIMENSIONS}
        self.v = _arrays(case, plan, self.names) | added_values(case, plan)
        self.rows = Excesses()
        self.notes: list[str] = []
        self.p, self.q, self.on, self.spare = np.zeros((4, len(case.units), case.steps))
        self.design = design_of(case, plan)
        self.loss_load = {part: np.zeros((len(case.buses), case.steps)) for part in "pq"}
        self.broken = np.zeros(case.steps, bool)
        self.decisions = self._decisions()
        self.optional_costs: dict[str, float] = {}
        supplies = {(supply.name, supply.place): supply for supply in case.additions.supplies}
        if "grid" in case.additions.own and (grid := case.spec.grid):  # where the case file puts it, not the model
            supplies |= {(f"grid_{x}", 0): Supply(f"grid_{x}", case.buses.index(grid.bus), x) for x in "pq"}
        self.supplies = list(supplies.values())

    def _decisions(self) -> _Decisions:
        """The plan under the names that additions use, with the state before its first step."""
        case, v, history = self.case, self.v, max(1, self.case.additions.history)
        series = {
            name: np.zeros((len(case.units), case.steps)) for name in ("on", "p", "q", "charge") if case.additions
        }
        for kind in ("generator", "battery", "renewable") if case.additions else ():
            for name in (name for name in ("on", "p", "q") if f"{kind}_{name}" in v):
                series[name][case.of_kind(kind)] = v[f"{kind}_{name}"]
        if case.additions:
            for u, energy in zip(case.of_kind("battery"), v["battery_energy"], strict=True):
                series["charge"][u] = energy - case.initial_energy(self.design)[u]
            series["start"] = np.maximum(np.diff(series["on"], prepend=0), 0)
            series |= {name: v[name] for name in ("shed_p", "shed_q", *case.additions.of_role("state", "plain"))}
        for name, values in series.items():
            initial = case.additions.variables[name].initial if name in case.additions.variables else 0
            series[name] = np.pad(values, ((0, 0), (history, 0)), constant_values=initial)
        return _Decisions(history, 0, case.steps, self.design, series)

    def check(self, rule: str, excess: Any, where: str | list[str] = "") -> None:
        """Keep the worst excess seen for a rule. `excess` is a number, by step, or by one of `where` and step."""
        excess = np.nan_to_num(np.asarray(excess, float), nan=np.inf, posinf=np.inf)
        if excess.shape[-1:] == (self.case.steps,):
            self.broken |= (excess > TOLERANCE).reshape(-1, self.case.steps).any(axis=0)
        if excess.size and excess.max() > self.rows.get(rule, (-np.inf,))[0]:
            index = np.unravel_index(excess.argmax(), excess.shape)
            place = [where if isinstance(where, str) else where[index[0]]]
            place += [f"{self.case.time[index[-1]]:%Y-%m-%d %H:%M}"] if index else []
            self.rows[rule] = float(excess.max()), ", ".join(filter(None, place))

    def within(self, rule: str, value: Any, low: Any, high: Any, where: str | list[str]) -> None:
        self.check(rule, np.maximum(low - value, value - high), where)

    def build(self, name: str, i: int, u: int) -> float:
        unit = self.case.units[u]
        built = self.v[name][i] if name in self.v else self.design["built"][u]
        self.check("builds are 0 or 1", min(abs(built), abs(built - 1)), unit.label)
        if unit.existing:
            self.check("existing equipment is kept", 1 - built, unit.label)
        return float(built)

    def generators(self) -> None:
        case, v = self.case, self.v
        for i, u in enumerate(case.of_kind("generator")):
            label, t = case.units[u].label, case.units[u].type
            self.on[u], self.p[u], self.q[u] = on, p, q = v["generator_on"][i], v["generator_p"][i], v["generator_q"][i]
            self.check("commitment is 0 or 1", np.minimum(np.abs(on), np.abs(on - 1)), label)
            self.check("only a built generator runs (4a)", on - self.build("generator_built", i, u), label)
            self.within(
                "real output limits (4d)", p, on * t.efficiency * t.p_min_mw, on * t.efficiency * t.p_max_mw, label
            )
            self.within("reactive output limits (4e)", q, on * t.q_min_mvar, on * t.q_max_mvar, label)
            for rule, rate, sign in (("down (4g)", t.ramp_down_mw_per_hour, -1), ("up (4h)", t.ramp_up_mw_per_hour, 1)):
                if rate is not None:
                    self.check(f"ramp {rule}", sign * np.diff(p, prepend=p[0]) - rate * case.step_hours, label)
            change = np.diff(on, prepend=0)
            for rule, hours, events, status in (
                ("minimum up time (4i)", t.min_up_hours, change, on),
                ("minimum down time (4j)", t.min_down_hours, -change, 1 - on),
            ):
                recent = pd.Series(np.maximum(events, 0)).rolling(case.whole_steps(hours), min_periods=1).sum()
                self.check(rule, recent.to_numpy() - status, label)
            self.spare[u] = on * t.efficiency * t.p_max_mw - p

    def batteries(self) -> None:
        case, v, hours = self.case, self.v, self.case.step_hours
        hold = (case.spec.security.reserve_minutes or case.spec.step_minutes) / 60
        for i, u in enumerate(case.of_kind("battery")):
            unit, built = case.units[u], self.build("battery_built", i, u)
            label, t, size, energy = unit.label, unit.type, v["battery_mva"][i], v["battery_energy"][i]
            store = v["battery_mwh"][i] if "battery_mwh" in v else built * unit.max_store
            self.p[u], self.q[u] = p, q = v["battery_p"][i], v["battery_q"][i]
            dumped = v["battery_dumped"][i] if "battery_dumped" in v else 0 * p
            self.within("battery rating (3c)", size, unit.existing * unit.max_size, built * unit.max_size, label)
            most = built * unit.max_store
            self.within("battery capacity", store, 0 if unit.sized_store else most, most, label)
            if t.c_rate:
                self.check("battery C-rate", size - t.c_rate * store, label)
            self.check("battery apparent power (5a)", np.hypot(p, q) - size, label)
            self.within("state of charge (5c)", energy, t.min_soc * store, store, label)
            drawn = drawn_by_piece(t, p, size).max(axis=0)
            initial = energy[-1] if t.cyclic else t.start_soc * store
            if t.cyclic and "battery_initial_energy" in v:
                initial = v["battery_initial_energy"][i]
                self.within("state of charge (5c)", initial, t.min_soc * store, store, label)
            change = np.diff(energy, prepend=initial)
            lost = dumped + case.additions.value(case.additions.drains.get(u, ()), self.decisions)
            self.check("stored energy follows the curve (5b, 7)", np.abs(change + (drawn + lost) * hours), label)
            self.check("dumped power is not negative (8)", -dumped, label)
            if not self.replayed:
                self.check("the initial charge is restored", t.start_soc * store - energy[-1], label)
            elif initial - energy[-1] > TOLERANCE:
                self.notes.append(
                    f"{label} ends {initial - energy[-1]:.4g} MWh below its initial charge. A controller does not know "
                    "when the horizon ends, so a replay need not restore it, and that energy is not in the cost."
                )
            power = np.sqrt(np.maximum((size + TOLERANCE / 2) ** 2 - q**2, 0)) * (size > 0) - p
            self.spare[u] = np.maximum(np.minimum(power, worst_discharge(t) * (energy - t.min_soc * store) / hold), 0)
            if dumped.sum() * hours > TOLERANCE:
                self.notes.append(
                    f"{DUMPED}: {label} is full and must lose {dumped.sum() * hours:.4g} MWh over "
                    f"{(dumped > 0).sum()} steps (battery_dumped). A real system needs a dump load for it: "
                    "give a site a dump_load_kw."
                )

    def renewables(self) -> None:
        for i, u in enumerate(self.case.of_kind("renewable")):
            unit, size, built = self.case.units[u], self.v["renewable_mw"][i], self.build("renewable_built", i, u)
            self.p[u] = self.v["renewable_p"][i]
            self.within("renewable size", size, unit.existing * unit.max_size, built * unit.max_size, unit.label)
            self.within(
                "renewable output", self.p[u], 0, size * self.case.profiles[unit.type.column].to_numpy(), unit.label
            )

    def network(self) -> None:
        case, v, buses, lines = self.case, self.v, self.names["bus"], self.names["line"]
        for here, most in case.site_limits:
            where = f"bus {buses[case.units[here[0]].bus]}"
            self.check("site limits (3a, 3b)", self.design["built"][list(here)].sum() - most, where)
        position = {bus: i for i, bus in enumerate(buses)}
        tail, head = (np.array([position[getattr(x, end)] for x in case.lines], int) for end in ("from_bus", "to_bus"))
        for part, name, made, load in (("p", "real", self.p, case.load_p), ("q", "reactive", self.q, case.load_q)):
            self.within(f"{name} shed is within the load", v[f"shed_{part}"], 0, np.maximum(load, 0), buses)
            net = v[f"shed_{part}"] - load
            if (surplus := v.get(f"surplus_{part}")) is not None:
                self.check(f"no {name} surplus that nothing can absorb", np.abs(surplus), buses)
                net -= surplus
            np.add.at(net, np.array([unit.bus for unit in case.units], int), made)
            for supply in (supply for supply in self.supplies if supply.part == part):
                net[supply.bus] += supply.sign * v[supply.name][supply.place]
            if (lost := v.get(f"line_loss_{part}")) is not None:
                for end in (tail, head):
                    np.add.at(self.loss_load[part], end, lost / 2)
                net -= self.loss_load[part]
            np.add.at(net, tail, -v[f"line_{part}"])
            np.add.at(net, head, v[f"line_{part}"])
            rule = f"{name} power balance (2{'a' if part == 'p' else 'b'})"
            self.check(rule, *((np.abs(net), buses) if lines else (np.abs(net.sum(axis=0)), "the busbar")))
        if network := case.spec.network:
            squared = v["voltage_pu"] ** 2
            r, x, limit = (
                np.array([(e.r_ohm, e.x_ohm, e.limit_mva or np.inf) for e in case.lines]).reshape(-1, 3).T[..., None]
            )
            drop = 2 * (r * v["line_p"] + x * v["line_q"]) / network.base_kv**2
            self.check("voltage drop (2c)", np.abs(squared[tail] - squared[head] - drop), lines)
            self.check("thermal limits (2d)", np.hypot(v["line_p"], v["line_q"]) - limit, lines)
            self.within("voltage band (2e)", v["voltage_pu"], network.v_min_pu, network.v_max_pu, buses)
            if lines and (case.has_losses or "line_loss_p" in v or "line_loss_q" in v):
                self.losses((r + 1j * x) / network.base_kv**2, squared[tail], limit)
        if (shed := v["shed_p"].sum() + v["shed_q"].sum()) > 0 and np.isfinite(shed):
            real, reactive = (v[name].sum() * case.step_hours for name in ("shed_p", "shed_q"))
            self.notes.append(f"{SHED}: {real:.4g} MWh and {reactive:.4g} Mvarh are not served.")

    def losses(self, impedance: np.ndarray, squared_voltage: np.ndarray, limit: np.ndarray) -> None:
        """DistFlow's cones. A line's flow is stated at its middle, and `squared_voltage` is at its first bus."""
        v, lines = self.v, self.names["line"]
        middle = v["line_p"] + 1j * v["line_q"]
        lost = v.get("line_loss_p", 0 * middle) + 1j * v.get("line_loss_q", 0)
        caused = impedance * abs(middle + lost / 2) ** 2 / np.maximum(squared_voltage, TOLERANCE)
        self.check("line losses are supplied", abs(caused) - abs(lost), lines)
        in_phase = abs(lost) * impedance / np.maximum(abs(impedance), 1e-300)
        self.check("real and reactive losses are of one current", abs(lost - in_phase), lines)
        self.check("thermal limits (2d)", np.maximum(abs(middle + lost / 2), abs(middle - lost / 2)) - limit, lines)

    def reserves(self) -> None:
        case, security, total = self.case, self.case.spec.security, self.spare.sum(axis=0)
        if security.spinning:
            served = (case.load_p - self.v["shed_p"]).sum(axis=0)
            wanted = security.reserve_mw + security.reserve_load_share * served
            wanted += security.reserve_renewable_share * self.v["renewable_p"].sum(axis=0)
            self.check("spinning reserve", wanted - total)
        if security.n_minus_1:
            losable = [u for u, unit in enumerate(case.units) if unit.kind != "renewable" and self.design["built"][u]]
            for u in losable:
                self.check("N-1 cover", self.p[u] - (total - self.spare[u]), case.units[u].label)
            self.notes.append("N-1: real power is covered after the loss of any one unit. " + self._after_loss(losable))

    def _after_loss(self, losable: list[int]) -> str:
        """Share each lost unit's output among the others by their reserve, and look at what the model does not hold."""
        case, tree = self.case, self.case.tree
        bus = np.array([unit.bus for unit in case.units], int)
        strained, short_of_q = np.zeros((2, case.steps), bool)
        for u in losable:
            others = np.maximum(self.spare, 0)
            others[u] = 0
            p = self.p + np.maximum(self.p[u], 0) * others / np.maximum(others.sum(axis=0), 1e-12)
            p[u], q, room = np.minimum(self.p[u], 0), self.q.copy(), np.zeros_like(self.q)
            for k in (k for k in losable if k != u):
                unit = case.units[k]
                if unit.kind == "generator":
                    room[k] = self.on[k] * unit.type.q_max_mvar - q[k]
                else:
                    room[k] = np.sqrt(np.maximum(self.design["size"][k] ** 2 - p[k] ** 2, 0)) - q[k]
            room = np.maximum(room, 0)
            short_of_q |= room.sum(axis=0) < self.q[u] - 1e-4
            q += self.q[u] * room / np.maximum(room.sum(axis=0), 1e-12)
            q[u] = 0
            flows = []
            for made, load, shed in ((p, case.load_p, "shed_p"), (q, case.load_q, "shed_q")):
                demand = load - self.v[shed] + self.loss_load[shed.removeprefix("shed_")]
                np.subtract.at(demand, bus, made)
                for supply in (supply for supply in self.supplies if f"shed_{supply.part}" == shed):
                    demand[supply.bus] -= supply.sign * self.v[supply.name][supply.place]
                flows.append(tree.flows(demand))
            strained |= (np.hypot(*flows) > tree.limit[:, None] + 1e-4).any(axis=0)
            strained |= tree.voltages(*flows).max(axis=0) > tree.band[1] + 1e-4
        return (
            f"Not guaranteed after a loss: reactive power (short in {short_of_q.sum()} of {case.steps} steps), "
            f"line and voltage limits (broken in {strained.sum()}, if the others take over in proportion to their "
            "reserve), and ramps."
        )

    def constraints(self) -> None:
        for rules in (self.generators, self.batteries, self.renewables, self.network, self.reserves):
            rules()
        self.optional_costs = check_optional_parts(self.case, self.v, self.check)
        for rule, where, excess in self.case.additions.excesses(self.decisions):
            self.check(f"{rule} (added)", excess, where)
        if self.replayed and self.broken.any():
            broken = ", ".join(rule for rule, (excess, _) in self.rows.items() if excess > TOLERANCE)
            self.notes.append(f"{BROKEN} in {self.broken.sum():,} of {self.case.steps:,} steps: {broken}.")

    def costs(self) -> dict[str, float]:
        case = self.case
        starts = np.maximum(np.diff(self.on, prepend=0), 0)
        parts = {"capital": float(sum(price @ self.design[name] for name, price in capital_prices(case).items()))}
        parts |= {name: float(x.sum()) for name, x in running_costs(case, self.on, starts, self.p).items()}
        shed = self.v["shed_p"].sum() + self.v["shed_q"].sum()
        parts["shed"] = float(shed * case.lowest_shed_penalty * case.periods_per_step)
        parts |= case.additions.costs(self.decisions) | self.optional_costs
        if "load_priority" in case.additions.own:
            parts["shed"] += parts.pop("priority_p") + parts.pop("priority_q")
        for rule, (excess, where) in _stated_figures(self.plan, sum(parts.values())).items():
            self.check(rule, excess, where)
        return parts


def _stated_figures(plan: xr.Dataset, cost: float) -> Excesses:
    """The plan's attributes against the cost that has been recomputed."""
    names, scale, found = ("cost", "lower_bound", "gap"), max(1, abs(cost)), Excesses()
    stated = {name: pd.to_numeric(plan.attrs[name], "coerce") for name in names if name in plan.attrs}
    if "cost" in stated:
        found["the stated cost is Eq. (1)"] = abs(stated["cost"] - cost) / scale, "attribute cost"
    if (bound := stated.get("lower_bound")) is not None:
        found["the lower bound is not above the cost"] = (bound - cost) / scale, "attribute lower_bound"
        if "gap" in stated and (bound > 1e-3 or max(cost, bound) < -1e-3):
            error = abs(stated["gap"] * abs(bound) - (cost - bound)) / scale
            found["the stated gap follows from cost and bound"] = error, "attribute gap"
    return found


def broken_steps(case: Case, plan: xr.Dataset) -> np.ndarray:
    """By step, whether any rule of operation is broken in it."""
    auditor = _Auditor(case, plan)
    auditor.constraints()
    return auditor.broken


def _over_a_horizon(case: Case, plan: xr.Dataset) -> tuple[Excesses, dict[str, float], list[str]]:
    if "year" in plan.dims or "scenario" in plan.dims:
        raise InputError(
            f"{plan.encoding.get('source', 'the plan')} has several years or scenarios, and case {case.name!r} has "
            "one; name the case it was solved for"
        )
    auditor = _Auditor(case, plan)
    for name, values in auditor.v.items():
        auditor.check("every value is a number", float(not np.isfinite(values).all()), name)
    with np.errstate(invalid="ignore", over="ignore"):
        auditor.constraints()
        return auditor.rows, auditor.costs(), auditor.notes


def _over_a_life(case: Case, plan: xr.Dataset) -> tuple[Excesses, dict[str, float], list[str]]:
    """Every period by itself, and then the purchases. Of each kind of note, the first period's is kept."""
    life, worst, parts, notes = Life(case), Excesses(), defaultdict[str, float](float), dict[str, list[str]]()
    unit_labels, shed = [unit.label for unit in case.units], np.zeros(2)

    def keep(found: Excesses, period: str = "") -> None:
        for rule, (excess, where) in found.items():
            if (excess := float(np.nan_to_num(excess, nan=np.inf))) > worst.get(rule, (-np.inf,))[0]:
                worst[rule] = excess, ", ".join(filter(None, [where, period]))

    years, bought = list(years_of(life, plan)), bought_by_year(life, plan)
    costs = np.zeros((len(life.futures), len(life.years)))
    for year in years:
        name, (future, _) = life.name_of(year.period), year.period
        excesses, own, said = _over_a_horizon(year.case, year.plan)
        keep(excesses, name)

        def check(rule: str, excess: np.ndarray, name: str = name) -> None:
            keep({rule: (excess.max(), unit_labels[excess.argmax()])} if excess.size else {}, name)

        own["capital"] = check_purchases(life, bought, year, check)
        costs[future, year.period.year - 1] = sum(own.values())
        for part, cost in own.items():
            parts[part] += life.worth(year.period) * cost
        shed += life.weights[future] * case.step_hours * np.array([year.plan[x].sum() for x in ("shed_p", "shed_q")])
        for note in (note for note in said if not note.startswith(SHED)):
            notes.setdefault(note.split()[0], []).append(note + f" That is in {name}." * bool(name))
    of_the_whole = added_design_changes(life, plan) | stated_costs(life, plan, costs)
    keep({rule: (excess, "") for rule, excess in of_the_whole.items()})
    keep(_stated_figures(plan, sum(parts.values())))
    firsts = [first + f" {len(rest)} more periods have a like note." * bool(rest) for first, *rest in notes.values()]
    over = " over the project" * bool(life.project) + ", on the mean of the scenarios" * (len(life.futures) > 1)
    firsts += [f"{SHED}: {shed[0]:.4g} MWh and {shed[1]:.4g} Mvarh are not served{over}."] * bool(shed.sum() > 0)
    return worst, dict(parts), firsts


def audit(case: Case, plan: xr.Dataset) -> Audit:
    """Recompute every constraint and the cost of a plan from its own numbers, with no solver.

    A replay is held to the same rules, but for one: its batteries need not end as charged as they began. With
    a project or scenarios, every year of each is checked, and so are the purchases.

    Args:
        case: The case that the plan was solved for, with any additions.
        plan: From `solve` or `load_plan`.

    Returns:
        The result of each check. It is true if all hold to 1e-6.

    Raises:
        InputError: The plan is for another case or horizon, or has additions that the case lacks.
    """
    if isinstance(case, xr.Dataset) or not isinstance(plan, xr.Dataset):
        raise InputError("audit(case, plan) takes a case from load_case, then a plan from solve or load_plan")
    excesses, parts, notes = (_over_a_life if case.has_life else _over_a_horizon)(case, plan)
    rows = {rule: (max(0.0, excess), where, excess <= TOLERANCE) for rule, (excess, where) in excesses.items()}
    checks = pd.DataFrame.from_dict(rows, orient="index", columns=["excess", "where", "ok"]).rename_axis("rule")
    withdrawn = claims(case, plan).get(WITHDRAWN)
    return Audit(checks, parts, ([str(withdrawn)] if withdrawn else []) + notes)
