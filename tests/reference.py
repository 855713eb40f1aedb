"""The design problem stated a second time, plainly, sharing no code with the library's model, methods or solvers.

Only a case's fields and profiles are read. Flows and voltages are expressions in the injections, and minimum times are
written pair by pair, so that small cases fit the 200 variables of Gurobi's free licence. SCIP takes the rest.
"""

import itertools
import math
from collections import defaultdict
from functools import cache


class Gurobi:
    def __init__(self):
        import gurobipy

        self.model = gurobipy.Model(env=_environment())
        self.require = self.model.addConstr

    def variable(self, low, high, binary=False):
        return self.model.addVar(low, high, vtype="B" if binary else "C")

    def square(self, x):
        return x * x

    def minimise(self, cost):
        self.model.setObjective(cost)
        self.model.optimize()
        if self.model.Status == 3:
            return math.inf
        if self.model.Status != 2 or self.model.MaxVio > 1e-7:
            raise ArithmeticError(f"Gurobi ended with status {self.model.Status}, or outside a constraint")
        return self.model.ObjVal


@cache
def _environment():
    import gurobipy

    exact = {"MIPGap": 1e-7, "FeasibilityTol": 1e-9, "IntFeasTol": 1e-9, "BarQCPConvTol": 1e-9, "DualReductions": 0}
    return gurobipy.Env(params={"OutputFlag": 0, "Threads": 1, **exact})


class Scip:
    def __init__(self):
        import pyscipopt

        self.model = pyscipopt.Model()
        self.model.hideOutput()
        self.model.setParams({"nlp/disable": True, "numerics/feastol": 1e-8, "limits/gap": 1e-7})
        self.require = self.model.addCons

    def variable(self, low, high, binary=False):
        return self.model.addVar(lb=low, ub=high, vtype="B" if binary else "C")

    def square(self, x):
        above = self.model.addVar()
        self.require(x * x <= above)
        return above

    def minimise(self, cost):
        self.model.setObjective(cost)
        self.model.optimize()
        return math.inf if self.model.getStatus() == "infeasible" else self.model.getObjVal()


def _units(spec, kind, key):
    """(site, type, the existing unit's sizes or None) for every unit of a kind."""
    types = {t.name: t for t in getattr(spec, f"{kind}_types")}
    offered = [(site, types[name], None) for site in spec.sites for name in getattr(site, key)]
    standing = [(site, e) for site in spec.sites for e in site.existing for _ in range(e.count)]
    return offered + [(site, types[e.type], e) for site, e in standing if e.type in types]


def _whole_steps(hours, spec):
    return math.ceil(round(hours * 60 / spec.step_minutes, 9))


class Problem:
    """`binaries`, if given, are taken in turn: each generator's build and commitment, then the other builds."""

    def __init__(self, case, engine, binaries=None, relaxed=False, exact_battery=False):
        self.spec, self.profiles, self.steps = case.spec, case.profiles, range(len(case.profiles))
        self.m, self.given, self.relaxed, self.exact_battery = (
            engine(),
            binaries and iter(binaries),
            relaxed,
            exact_battery,
        )
        self.hours, self.time = self.spec.step_minutes / 60, case.time
        self.periods = self.spec.step_minutes / self.spec.cost_period_minutes
        self.zero = self.m.variable(0, 0)  # keeps a constraint on constants a constraint
        self.cost = 1 * self.zero
        self.p, self.q = defaultdict(lambda: 1 * self.zero), defaultdict(lambda: 1 * self.zero)  # by bus and step
        self.bought = self.litres = self.unserved = self.zero  # sums over the horizon; diesel counts as bought
        self.served, self.in_use = defaultdict(float), defaultdict(float)
        self.running = defaultdict(list)  # by step: each generator's and battery's output and reserve
        for kind, key, add in (
            ("generator", "generators", self.generator),
            ("battery", "batteries", self.battery),
            ("renewable", "renewables", self.renewable),
        ):
            builds = defaultdict(list)
            for site, t, existing in _units(self.spec, kind, key):
                built = 1 if existing else self.binary()
                capital = t.fixed_cost * built + add(site.bus, t, built, existing)
                if not existing:
                    self.cost += self.share_of_capital(t) * capital
                    builds[id(site)].append(built)
            for site in self.spec.sites:
                if (most := getattr(site, f"max_{key}")) is not None:
                    self.m.require(sum(builds[id(site)]) + self.zero <= most)
        self.grid()
        self.loads()
        self.network()
        self.security()
        self.limits()

    def binary(self):
        return next(self.given) + self.zero if self.given else self.m.variable(0, 1, not self.relaxed)

    def share_of_capital(self, t):
        economics, years = self.spec.economics, len(self.steps) * self.hours / 8760
        life, rate = t.lifetime_years or economics.project_years, economics.discount_rate
        if life is None:
            return 1 + t.upkeep_per_year * years
        return ((rate / (1 - (1 + rate) ** -life) if rate else 1 / life) + t.upkeep_per_year) * years

    def generator(self, bus, g, built, _):
        m = self.m
        on = [self.binary() for _ in self.steps]
        gross = [m.variable(0, g.p_max_mw) for _ in self.steps]
        for t in self.steps:
            p, change = g.efficiency * gross[t], on[t] - (on[t - 1] if t else 0)
            m.require(on[t] <= built)
            m.require(gross[t] >= g.p_min_mw * on[t])
            m.require(gross[t] <= g.p_max_mw * on[t])
            if g.q_min_mvar or g.q_max_mvar:
                q = m.variable(min(0, g.q_min_mvar), max(0, g.q_max_mvar))
                m.require(q >= g.q_min_mvar * on[t])
                m.require(q <= g.q_max_mvar * on[t])
                self.q[bus, t] += q
            for sign, rate in ((1, g.ramp_up_mw_per_hour), (-1, g.ramp_down_mw_per_hour)):
                if t and rate is not None:
                    m.require(sign * g.efficiency * (gross[t] - gross[t - 1]) <= rate * self.hours)
            for later in on[t + 1 : t + _whole_steps(g.min_up_hours, self.spec)]:
                m.require(later >= change)
            for later in on[t + 1 : t + _whole_steps(g.min_down_hours, self.spec)]:
                m.require(1 - later >= -change)
            if g.start_cost:
                start = m.variable(0, 1)
                m.require(start >= change)
                self.cost += g.start_cost * start
            if g.quadratic_cost:
                self.cost += self.periods * g.quadratic_cost * m.square(gross[t])
            self.cost += self.periods * (g.no_load_cost * on[t] + g.linear_cost * gross[t])
            litres = self.hours * (g.no_load_litres_per_hour * on[t] + g.litres_per_mwh * gross[t])
            self.cost += self.spec.economics.fuel_price_per_litre * litres
            self.bought, self.litres = self.bought + self.hours * p, self.litres + litres
            self.p[bus, t] += p
            self.running[t].append((p, g.efficiency * g.p_max_mw * on[t] - p))
        return 0

    def battery(self, bus, b, built, existing):
        m = self.m
        mwh = (existing and existing.mwh) or b.energy_mwh
        mva = (existing and existing.mva) or b.max_mva or b.c_rate * mwh
        size, store = m.variable((existing and existing.mva) or 0, mva), m.variable(0, mwh)
        if b.c_rate:
            m.require(size <= b.c_rate * store)
        if existing and not existing.mva:
            m.require(size >= min(mva, (b.c_rate or 1e9) * mwh))
        m.require(size <= mva * built)
        m.require(store <= mwh * built if b.cost_per_mwh is not None and not existing else store == mwh * built)
        cyclic = b.initial_soc == "cyclic"
        before = initial = (
            m.variable(0, mwh) if cyclic else (b.min_soc if b.initial_soc is None else b.initial_soc) * store
        )
        discharging = [(0, b.discharge_efficiency), *((x.above, x.efficiency) for x in b.discharge_curve)]
        charging = [(0, b.charge_efficiency), *((x.above, x.efficiency) for x in b.charge_curve)]
        for t in self.steps:
            p, q, energy = m.variable(-mva, mva), m.variable(-mva, mva), m.variable(0, mwh)
            drawn = (before - energy) * (1 / self.hours)
            m.require(p * p + q * q <= size * size)
            m.require(energy <= store)
            m.require(energy >= b.min_soc * store)
            lines = []
            for sign, pieces in ((1, discharging), (-1, charging)):
                corner = 0  # drawn from store at the start of the piece, for each MVA built
                for (above, efficiency), (end, _) in zip(pieces, [*pieces[1:], (1, 0)], strict=True):
                    slope = 1 / efficiency if sign > 0 else efficiency
                    lines.append(corner * size + slope * (p - sign * above * size))
                    corner += slope * sign * (end - above)
            for line in lines:
                m.require(drawn >= line)
            if self.exact_battery:
                chosen = [m.variable(0, 1, True) for _ in lines]
                m.require(sum(chosen) == 1)
                for line, choice in zip(lines, chosen, strict=True):
                    m.require(drawn <= line + 4 * mva / discharging[-1][1] * (1 - choice))
            if b.wear_cost_per_mwh:
                delivered = m.variable(0, mva)
                m.require(delivered >= p)
                self.cost += b.wear_cost_per_mwh * self.hours * delivered
            if self.spec.security.active:
                called = m.variable(-mva, mva)
                hold = (self.spec.security.reserve_minutes or self.spec.step_minutes) / 60
                m.require(called >= p)
                m.require(called * called + q * q <= size * size)
                m.require((called - p) * hold <= discharging[-1][1] * (energy - b.min_soc * store))
                self.running[t].append((p, called - p))
            self.p[bus, t] += p
            self.q[bus, t] += q
            before = energy
        m.require(before == initial if cyclic else before >= initial)
        return b.cost_per_mva * size + (b.cost_per_mwh or 0) * store

    def renewable(self, bus, r, built, existing):
        most = (existing and existing.mw) or r.max_mw
        size = self.m.variable(most if existing else 0, most)
        self.m.require(size <= most * built)
        for t, available in enumerate(self.profiles[r.column].tolist()):
            p = self.m.variable(0, most * available)
            self.m.require(p <= available * size)
            self.p[bus, t] += p
            self.in_use[t] += p
        return r.cost_per_mw * size

    def grid(self):
        m, grid, peaks = self.m, self.spec.grid, {}
        for t in self.steps if grid else ():
            up, price, export_price = (
                float(self.profiles[x].iloc[t]) if isinstance(x, str) else x
                for x in (grid.available or 1, grid.price_per_mwh, grid.export_price_per_mwh)
            )
            bought, sold = m.variable(0, up * grid.import_mw), m.variable(0, up * grid.export_mw)
            if export_price > price:
                buying = m.variable(0, 1, not self.relaxed)
                m.require(bought <= grid.import_mw * buying)
                m.require(sold <= grid.export_mw * (1 - buying))
            q = up * (grid.import_mw if grid.q_max_mvar is None else grid.q_max_mvar)
            self.p[grid.bus, t] += bought - sold
            self.bought = self.bought + self.hours * bought
            self.q[grid.bus, t] += m.variable(-q, q)
            self.cost += self.hours * (price * bought - export_price * sold)
            if grid.demand_charge_per_mw:
                time = self.time[t]
                if (time.year, time.month) not in peaks:
                    peaks[time.year, time.month] = m.variable(0, grid.import_mw)
                m.require(bought <= (peak := peaks[time.year, time.month]))
                self.cost += grid.demand_charge_per_mw * self.hours / (24 * time.days_in_month) * peak

    def loads(self):
        self.demand = 0
        for site, t in itertools.product((site for site in self.spec.sites if site.dump_load_mw), self.steps):
            self.p[site.bus, t] -= self.m.variable(0, site.dump_load_mw)
        for bus, t in itertools.product(dict.fromkeys(load.bus for load in self.spec.loads), self.steps):
            here = [
                (x, float(self.profiles[x.profile].iloc[t]) if x.profile else 1)
                for x in self.spec.loads
                if x.bus == bus
            ]
            for field, injection in (("p_mw", self.p), ("q_mvar", self.q)):
                load = self.spec.load_scale * sum(getattr(x, field) * shape for x, shape in here)
                shed = self.m.variable(0, load) if load > 0 else 0
                penalties = [self.spec.shed_penalty if x.shed_penalty is None else x.shed_penalty for x, _ in here]
                if len(set(penalties)) == 1:
                    self.cost += penalties[0] * self.periods * shed
                elif load > 0:
                    parts = [self.m.variable(0, max(self.spec.load_scale * getattr(x, field) * k, 0)) for x, k in here]
                    self.m.require(sum(parts) == shed)
                    self.cost += self.periods * sum(price * part for price, part in zip(penalties, parts, strict=True))
                injection[bus, t] += shed - load
                self.unserved = self.unserved + self.hours * shed
                if field == "p_mw":
                    self.served[t] += load - shed
                    self.demand += self.hours * load

    def network(self):
        m, network = self.m, self.spec.network
        for t in self.steps:
            for injection in (self.p, self.q):
                m.require(sum(value for (_, step), value in injection.items() if step == t) + self.zero == 0)
            if network:
                root = m.variable(network.v_min_pu**2, network.v_max_pu**2)
                for voltage in self.beyond(network.lines[0].from_bus, None, t)[2]:
                    m.require(root + voltage >= network.v_min_pu**2)
                    m.require(root + voltage <= network.v_max_pu**2)

    def beyond(self, bus, came_by, t):
        """What this bus and those past it inject, and their squared voltages less its own."""
        network = self.spec.network
        p, q, voltages = self.p[bus, t], self.q[bus, t], [0]
        for line in network.lines:
            if line is not came_by and bus in (line.from_bus, line.to_bus):
                far_p, far_q, far = self.beyond(line.to_bus if bus == line.from_bus else line.from_bus, line, t)
                if line.limit_mva:
                    self.m.require(far_p * far_p + far_q * far_q <= line.limit_mva**2)
                voltages += [v + 2 / network.base_kv**2 * (line.r_ohm * far_p + line.x_ohm * far_q) for v in far]
                p, q = p + far_p, q + far_q
        return p, q, voltages

    def security(self):
        security = self.spec.security
        for t in self.steps if security.active else ():
            spare = sum(reserve for _, reserve in self.running[t]) + self.zero
            shares = security.reserve_load_share * self.served[t] + security.reserve_renewable_share * self.in_use[t]
            self.m.require(spare >= security.reserve_mw + shares)
            for output, reserve in self.running[t] if security.n_minus_1 else ():
                self.m.require(spare - reserve >= output)

    def limits(self):
        asked, years = self.spec.limits, len(self.steps) * self.hours / 8760
        if asked.renewable_share is not None:
            self.m.require(self.bought <= (1 - asked.renewable_share) * self.hours * sum(self.served.values()))
        if asked.unserved_share is not None:
            self.m.require(self.unserved <= asked.unserved_share * self.demand)
        if asked.fuel_litres_per_year is not None:
            self.m.require(self.litres <= asked.fuel_litres_per_year * years)
        if asked.co2_kg_per_year is not None:
            self.m.require(self.spec.economics.co2_kg_per_litre * self.litres <= asked.co2_kg_per_year * years)

    def solve(self):
        return self.m.minimise(self.cost)


def _solve(case, **options):
    import gurobipy

    try:
        return Problem(case, Gurobi, **options).solve()
    except (gurobipy.GurobiError, ArithmeticError):
        return Problem(case, Scip, **options).solve()


def optimum(case, exact_battery=False):
    """The least cost, from one integer program; infinite if there is no plan."""
    return _solve(case, exact_battery=exact_battery)


def relaxation(case):
    """The least cost with binaries relaxed. It is the paper's relaxation if minimum times are two steps or fewer."""
    return _solve(case, relaxed=True)


def _obeys_minimum_times(on, g, spec):
    runs = [(state, len(list(run))) for state, run in itertools.groupby(on)]
    finished = runs[:-1] if runs[0][0] else runs[1:-1]
    return all(
        length >= _whole_steps(g.min_up_hours if state else g.min_down_hours, spec) for state, length in finished
    )


def brute_force(case):
    """The least cost, from a convex solve for every build and every commitment."""
    spec, steps, choices = case.spec, len(case.profiles), []
    for _, g, existing in _units(spec, "generator", "generators"):
        patterns = [on for on in itertools.product((0, 1), repeat=steps) if _obeys_minimum_times(on, g, spec)]
        choices.append(patterns if existing else [(int(any(on)), *on) for on in patterns])
    others = _units(spec, "battery", "batteries") + _units(spec, "renewable", "renewables")
    choices += [[(0,), (1,)] for _, _, existing in others if not existing]
    return min(_solve(case, binaries=sum(choice, ())) for choice in itertools.product(*choices))
