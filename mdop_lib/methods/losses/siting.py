"""Move built units between sites while that saves more in losses than it adds in capital."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from mdop_lib.case.additions import UNIT_SERIES
from mdop_lib.methods.losses.flow import net_demand
from mdop_lib.model.network import overloads
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import SolveContext

SAMPLE_STEPS, PEAK_STEPS = 300, 30  # a move is judged on this many steps drawn at random, and on the highest loads
PARTS = (0.5, 0.25, 0.1)  # of a plant or a battery that may be split off; repeated moves reach what lies between
MOST_MOVES = 20
LEAST_GAIN = 1e-4  # of the plan's cost: less is within the sample's error
STRAIN_TOLERANCE = 1e-6  # the audit's

Move = list[tuple[int, int, float]]  # from a unit, to a unit, this part of its size and its output


def resited(context: SolveContext, problem: Subproblem, schedule: Schedule, price: np.ndarray) -> Schedule:
    """The same output from better places. `price` is that of a MW lost, by step.

    No move may take the feeder further outside its limits, though a new dispatch might have mended that.
    """
    case, tree = problem.case, problem.case.tree
    drawn = np.random.default_rng(0).permutation(case.steps)[:SAMPLE_STEPS]
    steps = np.r_[drawn, np.argsort(case.load_p.sum(axis=0))[-PEAK_STEPS:]]
    weight = price[drawn] * case.steps / len(drawn) / np.mean(tree.band)

    def judged(sample: Schedule) -> tuple[float, float]:
        demand = net_demand(case, sample, steps)
        demand -= demand.mean(axis=0)  # what is supplied for the losses is taken up along the feeder
        lost = tree.r @ abs(tree.flows(demand[:, : len(drawn)])) ** 2
        capital = sum(x @ sample.design[name] for name, x in problem.capital.items())
        thermal, voltage = (np.maximum(x, 0) for x in overloads(tree, demand.real, demand.imag))
        return float(weight @ lost + capital), float(thermal.sum() + voltage.max(axis=0).sum())

    sample = Schedule(0, schedule.design, {name: schedule[name][:, steps] for name in schedule.series})
    (cost, strain), least_gain = judged(sample), LEAST_GAIN * abs(problem.cost(schedule) - shed_cost(problem, schedule))
    for _ in range(MOST_MOVES):
        best, least = None, cost - least_gain
        for move in context.checking(_moves(problem, sample.design)):
            if _allowed(problem, (moved := _moved(sample, move)).design):
                new_cost, new_strain = judged(moved)
                if new_cost < least and new_strain <= strain + STRAIN_TOLERANCE:
                    best, least = move, new_cost
        if best is None:
            break
        sample, schedule, cost = _moved(sample, best), _moved(schedule, best), least
    return schedule


def shed_cost(problem: Subproblem, schedule: Schedule) -> float:
    return problem.penalty * float(schedule.shed.sum())


def _moves(problem: Subproblem, design: dict[str, np.ndarray]) -> Iterator[Move]:
    """A unit to a vacant place for its type, two that change places, or a part of one to another of its type."""
    case, built = problem.case, design["built"] > 0
    units, signature = case.units, case.additions.signature
    free = [u for u in range(len(units)) if problem.bounds.low["built"][u] < problem.bounds.high["built"][u]]
    twins = [
        (a, b)
        for a, b in permutations(free, 2)
        if built[a] and units[a].type is units[b].type and units[a].bus != units[b].bus and signature(a) == signature(b)
    ]
    vacant = [(a, b) for a, b in twins if not built[b]]
    for a, b in vacant:
        yield [(a, b, 1.0)]
        for c, d in vacant:
            if a < c and (units[c].site, units[d].site) == (units[b].site, units[a].site):
                yield [(a, b, 1.0), (c, d, 1.0)]
    for a, b in twins:
        if units[a].kind == "renewable" or units[a].sized_store:
            merges = built[b] and (units[a].kind == "renewable" or not case.spec.security.n_minus_1)
            yield from ([(a, b, part)] for part in (*PARTS, *[1.0] * bool(merges)))


def _moved(schedule: Schedule, move: Move) -> Schedule:
    moved = schedule.copy()
    for a, b, part in move:
        sizes = (moved.design[name] for name in ("size", "store", "initial_charge"))
        for values in (*sizes, *(moved.series[name] for name in UNIT_SERIES)):
            values[b] += part * values[a]
            values[a] *= 1 - part
        moved.design["built"][[a, b]] = part < 1, 1
    return moved


def _allowed(problem: Subproblem, design: dict[str, np.ndarray]) -> bool:
    fits = all((design[name] <= problem.bounds.high[name] + STRAIN_TOLERANCE).all() for name in ("size", "store"))
    return fits and all(design["built"][list(here)].sum() <= most for here, most in problem.bounds.sites)
