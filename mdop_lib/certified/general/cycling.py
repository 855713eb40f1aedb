"""A commitment that cycles the batteries, by dynamic programming over running units and stored energy.

A relaxation runs a fraction of a generator where a real system alternates between charging and resting, and rounding
cannot find that rhythm. This is only a guess at it, on a sketch of the problem: one busbar, one battery, no ramps,
soft limits. The true model then dispatches the guess, so nothing here affects what a plan or a bound claims.

Unlike the one-bus search's, it starts from a stage's past, ends at a stage's prices, and needs no compiler.
"""

from collections.abc import Callable

import numpy as np

from mdop_lib.case.costs import running_prices
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem

CYCLING_LEVELS = 33  # of stored energy in the general search's guess at cycling; it only has to find the rhythm
CYCLING_CHUNK, CYCLING_LOOKAHEAD = 1344, 192  # steps that it holds in memory, and looks past them: two days or more
CYCLING_STATES = 400  # running units times steps of minimum time; with more it is slower than what it saves


class CommitmentDP:
    """Level k runs the k generators that the relaxation uses most."""

    def __init__(self, problem: Subproblem, relaxed: Schedule) -> None:
        case, design = problem.case, relaxed.design
        self.problem, self.hours, self.security = problem, case.step_hours, case.spec.security
        built = {kind: [u for u in case.of_kind(kind) if design["built"][u]] for kind in ("generator", "battery")}
        self.penalty = min(problem.penalty, max(50 * problem.marginal, problem.mild_penalty / 5))
        self.order = sorted(built["generator"], key=lambda u: (-round(relaxed["on"][u].sum(), 3), u))
        types = [case.units[u].type for u in self.order]
        on, start, linear, square = np.array([running_prices(case, t) for t in types]).reshape(-1, 4).T
        full = np.array([t.efficiency * t.p_max_mw for t in types])

        def by_level(values: object) -> np.ndarray:
            return np.r_[0, np.cumsum(values)][:, None, None]  # type: ignore[call-overload]

        self.high, self.low = by_level(full), by_level([t.efficiency * t.p_min_mw for t in types])
        self.q_high, self.on, self.start = (
            by_level([t.q_max_mvar for t in types]),
            by_level(on),
            by_level(start).ravel(),
        )
        self.linear = by_level(linear * full) / np.maximum(self.high, 1e-9)
        self.square = by_level(square * full**2) / np.maximum(self.high, 1e-9) ** 2
        self.largest = np.r_[0, np.maximum.accumulate(full)][:, None, None]
        self.up = case.whole_steps(max((t.min_up_hours for t in types), default=0))
        self.down = case.whole_steps(max((t.min_down_hours for t in types), default=0))

        steps, self.stores = slice(problem.start, problem.stop), built["battery"]
        self.load = (case.load_p[:, steps] - relaxed["shed_p"]).sum(axis=0)
        self.load_q = (case.load_q[:, steps] - relaxed["shed_q"]).sum(axis=0)
        for supply in case.additions.supplies:
            (self.load if supply.part == "p" else self.load_q)[:] -= supply.sign * relaxed[supply.name][supply.place]
        self.net, self.initial_charge = self.load.copy(), design["initial_charge"].sum()
        for u in case.of_kind("renewable"):
            self.net -= design["size"][u] * case.profiles[case.units[u].type.column].to_numpy()[steps]
        self.battery = case.units[max(self.stores, key=lambda u: design["store"][u])].type if self.stores else None
        self.rating, self.store = design["size"][self.stores].sum(), design["store"][self.stores].sum()
        self.share = design["size"][self.stores].max(initial=0) / max(self.rating, 1e-9)

    @property
    def useful(self) -> bool:
        return bool(self.order and self.stores) and (len(self.order) + 1) * (self.up + self.down) <= CYCLING_STATES

    def _moves(self, steps: slice, rating: float, usable: float) -> tuple[np.ndarray, np.ndarray]:
        """The cost and the next energy, by step, level, energy and choice of battery power."""
        battery, security, hours = self.battery, self.security, self.hours
        assert battery
        net, load, load_q = (x[steps, None, None, None] for x in (self.net, self.load, self.load_q))
        energy = np.linspace(0, usable, CYCLING_LEVELS)[:, None]
        q = np.maximum(load_q - self.q_high, 0)
        most = np.sqrt(np.maximum(rating**2 - q**2, 0))
        outputs = np.concatenate([self.low, (self.low + self.high) / 2, self.high], axis=-1)
        power = np.clip(np.concatenate([net - outputs, 0 * most], axis=-1), -most, most)
        out, back = battery.discharge_efficiency, battery.charge_efficiency
        power = np.clip(power, (energy - usable) / back / hours, energy * out / hours)
        after = energy - hours * np.maximum(power / out, power * back)
        made = np.clip(net - power, self.low, self.high)
        broken = np.maximum(net - power - made, 0) + np.maximum(made + power - load, 0) + np.maximum(q - rating, 0)
        if security.active:
            spare = np.minimum(most - power, out * after * 60 / (security.reserve_minutes or 60 * hours))
            need = security.reserve_mw + security.reserve_load_share * load
            if security.n_minus_1:
                need = np.maximum(np.maximum(need, self.largest), self.share * (power + spare))
            broken = broken + np.maximum(need - (self.high - made + spare), 0)
        cost = self.on + self.linear * made + self.square * made**2 + self.penalty * broken
        return cost + battery.wear_cost_per_mwh * hours * np.maximum(power, 0), after

    def solve(
        self, prices: np.ndarray, stretch: float = 1.0, check: Callable[[], None] = lambda: None
    ) -> tuple[np.ndarray, float]:
        """Commitment by unit and step, and its running cost in the sketch, with the batteries this much larger.

        `check` is called before each chunk of steps, and may raise to stop.
        """
        problem, battery, n, levels = self.problem, self.battery, self.problem.steps, np.arange(len(self.order) + 1)
        assert battery
        usable = max(1e-9, (1 - battery.min_soc) * self.store * stretch)
        first = (battery.start_soc - battery.min_soc) * self.store * stretch + self.initial_charge
        grid, scale = np.linspace(0, usable, CYCLING_LEVELS), (CYCLING_LEVELS - 1) / usable
        # A hold counts the steps until a change is allowed: 0 is free, then those after a start, then after a stop.
        started, stopped = self.up - 1, self.up + self.down - 2 if self.down > 1 else 0
        following = np.r_[
            0, np.arange(self.up - 1), 0 if self.down > 1 else [], self.up + np.arange(self.down - 2)
        ].astype(int)
        may_start, may_stop = np.arange(len(following)) < self.up, np.r_[True, np.arange(1, len(following)) >= self.up]
        rise = np.where(levels[:, None] < levels, self.start - self.start[:, None], np.inf)[:, :, None]
        fall = np.where(levels[:, None] > levels, 0, np.inf)[:, :, None]
        level, hold = int(problem.past.series["on"][self.order, -1].sum().round()), 0
        energy, total, chosen = first + problem.past.series["charge"][self.stores, -1].sum(), 0.0, np.zeros(n, int)
        for a in range(0, n, CYCLING_CHUNK):
            check()
            b = min(n, a + CYCLING_CHUNK + CYCLING_LOOKAHEAD)
            cost, after = self._moves(slice(a, b), self.rating * stretch, usable)
            below = np.clip((after * scale).astype(int), 0, CYCLING_LEVELS - 2)
            part, below = (after * scale - below)[..., None], below + CYCLING_LEVELS * levels[:, None, None]
            end = (prices[self.stores, b] if b < n else problem.prices.series["charge"][self.stores, -1]).mean() * grid
            if problem.start + b == problem.case.steps:
                end = end + self.penalty / self.hours * np.maximum(first - grid, 0)
            value = np.broadcast_to(end[:, None], (len(levels), CYCLING_LEVELS, len(following)))
            ahead = np.empty((b - a, *value.shape))  # the cost from step t on, by what is chosen in it
            values = np.empty_like(ahead)
            for t in range(b - a - 1, -1, -1):
                values[t] = value
                flat = values[t].reshape(-1, len(following))
                low = flat[below[t]]
                ahead[t] = now = (cost[t, ..., None] + low + part[t] * (flat[below[t] + 1] - low)).min(axis=2)
                value = now[:, :, following]
                np.minimum(value, (rise + now[:, :, started]).min(axis=1)[..., None], out=value, where=may_start)
                np.minimum(value, (fall + now[:, :, stopped]).min(axis=1)[..., None], out=value, where=may_stop)
            for t in range(min(CYCLING_CHUNK, n - a)):
                e = min(CYCLING_LEVELS - 1, max(0, round(energy * scale)))
                options = [(ahead[t, level, e, following[hold]], level, following[hold])]
                if may_start[hold]:
                    options += [(ahead[t, k, e, started] + rise[level, k, 0], k, started) for k in levels[level + 1 :]]
                if may_stop[hold]:
                    options += [(ahead[t, k, e, stopped], k, stopped) for k in levels[:level]]
                total += max(0.0, self.start[min(options)[1]] - self.start[level])
                _, level, hold = min(options)
                move = (cost[t, level, e] + np.interp(after[t, level, e], grid, values[t, level, :, hold])).argmin()
                energy = min(usable, max(0.0, energy + after[t, level, e, move] - grid[e]))
                total, chosen[a + t] = total + cost[t, level, e, move], level
        on = np.zeros((len(problem.case.units), n))
        on[self.order] = chosen > levels[:-1, None]
        return on, total
