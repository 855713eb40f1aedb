"""Where on a feeder a design's units are best placed, and what must be added to serve the peaks."""

from collections.abc import Iterator

import numpy as np

from mdop_lib.case import Case
from mdop_lib.certified import budget
from mdop_lib.certified.designs import DesignSpace
from mdop_lib.certified.general.rounding import PLACEMENT_PEAKS
from mdop_lib.certified.heuristics import candidates
from mdop_lib.certified.heuristics.sizing import Sizing
from mdop_lib.certified.multipliers import Candidate
from mdop_lib.certified.plugins import Heuristic, is_on, using
from mdop_lib.model.network import overloads
from mdop_lib.model.schedule import Schedule

SAMPLE_STEPS = 400  # spread over the horizon, beside the peaks, on which sites are compared
PARTS = (0.5, 0.2, 0.07)  # of a plant or battery that are moved to another site, from coarse to fine
MOST_MOVES = 12  # the descent nearly always ends sooner
MOST_ROUNDS = 30  # of cuts on a design's shed; likewise
LOSS_WEIGHT = 1e-2  # losses only break ties between sites that keep the limits
BEYOND_PEAKS = 5  # times its shed in the peak spans is what a design is taken to shed in the rest of the horizon


def on_feeder(sizing: Sizing, start: Candidate, schedule: Schedule, tolerance: float) -> Candidate:
    """Place the equipment, and add to it for as long as that costs less than the load that the feeder sheds."""
    space, shed, price, noise = (
        sizing.space,
        sizing.shed,
        sizing.shed_price(start.multipliers),
        budget.NEGLIGIBLE * tolerance,
    )
    sizing.context.tell("choosing sites")
    with using(sizing.context, Heuristic.SITING):
        for _ in range(MOST_ROUNDS):
            options = [design := sited(sizing, start.design, schedule, price, noise)]
            if price * shed.at(design) > noise and (larger := candidates.enlarged(sizing, design, price)) is not None:
                options += [larger, *(x for x in candidates.variants(space, larger) if x is not larger)]
                found = sizing.estimates(options, start.multipliers)
                beyond = BEYOND_PEAKS * price / sizing.shed_weight
                design = min(found, key=lambda x: x.cost + beyond * shed.at(x.design)).design
            if not shed.add(design, price, noise):
                break
    return sizing.estimates([design], start.multipliers)[0]


def _strain(case: Case, schedule: Schedule, steps: np.ndarray) -> float:
    """How far a schedule of these steps is outside the feeder's limits, in shares of each. Losses break ties."""
    tree, (p, q) = case.tree, schedule.demand(case, steps)
    thermal, voltage = overloads(tree, p, q)
    band = max(tree.band[1] - tree.band[0], 1e-6)
    losses = (tree.r @ (tree.flows(p) ** 2 + tree.flows(q) ** 2)).sum() / case.peaks[0].sum() / band
    broken = (np.maximum(thermal, 0) / tree.limit[:, None]).sum() + np.maximum(voltage, 0).max(axis=0).sum() / band
    return float(broken + LOSS_WEIGHT * losses)


def _moves(space: DesignSpace, design: np.ndarray) -> Iterator[np.ndarray]:
    """The same equipment, with one unit at another bus, or with some or all of its sizes moved to another unit."""
    counts = space.counts(design)
    for a, source in enumerate(space.groups):
        for b, target in enumerate(space.groups):
            if (
                a == b
                or not counts[a]
                or source.type is not target.type
                or source.unit.existing
                or target.unit.existing
            ):
                continue
            one = (np.arange(len(counts)) == b).astype(int) - (np.arange(len(counts)) == a)
            options = [(counts + one, 1 / counts[a])] if counts[b] < target.most else []
            if a in space.size and (counts[b] or not space.unit_price[b]):
                options += [(np.maximum(counts, one), part) for part in PARTS]
            fewer = counts + np.minimum(one, 0)  # one less to pay for; but under N-1, two batteries back each other up
            if a in space.size and counts[b] and space.unit_price[a] and space.kind(fewer) == space.kind(counts):
                options += [(fewer, 1 / counts[a])]
            for new_counts, part in options:
                moved = design.copy()
                for columns in (columns for columns in (space.size, space.store) if a in columns):
                    moved[[columns[a], columns[b]]] += np.array([-part, part]) * design[columns[a]]
                moved = space.with_counts(moved, new_counts)
                if np.allclose(space.totals @ moved, space.totals @ design, rtol=1e-9, atol=0) and space.allows(moved):
                    yield moved


def sited(sizing: Sizing, design: np.ndarray, schedule: Schedule, price: float, tolerance: float) -> np.ndarray:
    """Move equipment between buses for as long as that lowers the shed or, at equal shed, the strain of `schedule`.

    Each type's output in the schedule is taken to be shared among its units by their sizes. A MW shed costs `price`.
    """
    space, shed = sizing.space, sizing.shed
    case, spread = space.problem.case, np.linspace(0, schedule.steps - 1, SAMPLE_STEPS).astype(int)
    steps = np.union1d(spread, np.argsort(space.plant.load)[-PLACEMENT_PEAKS:])
    types = np.array([unit.type.name for unit in case.units])
    same_type = types[:, None] == types

    def badness(design: np.ndarray) -> tuple[float, float]:
        fields = space.by_unit(design)
        weights = same_type * np.where(
            [unit.kind == "generator" for unit in case.units], fields["built"], fields["size"]
        )
        share = (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)).T
        series = {name: schedule[name][:, steps] for name in schedule.series}
        sample = Schedule(0, fields, series | {name: share @ series[name] for name in ("p", "q")})
        return round((price * shed.at(design) + space.capital @ design - capital) / tolerance), _strain(
            case, sample, steps
        )

    capital = space.capital @ design
    best = badness(design)
    for _ in range(MOST_MOVES if is_on(Heuristic.SITING) else 0):
        least, moved = min(((badness(x), x) for x in _moves(space, design)), key=lambda x: x[0], default=(best, design))
        if least >= best:
            break
        best, design = least, moved
    return design
