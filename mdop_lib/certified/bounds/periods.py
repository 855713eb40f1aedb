"""Other periods that one design must serve too: more years, or more scenarios.

The running cost is then a weighted sum over the periods, so the same sum of their cuts is a cut. A design is stated
as it stands in the search's own period. Another's plants differ from that through their profiles, and its batteries by
a share of their capacity.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from mdop_lib.case import Case
from mdop_lib.certified.bounds.cuts import DesignCut
from mdop_lib.certified.busbar import ENERGY, Box, Busbar, Sizes
from mdop_lib.certified.plant import Plant
from mdop_lib.runtime.context import SolveContext

T = TypeVar("T")
PendingCut = list[Future[DesignCut]]  # one for each period


class Period(NamedTuple):
    case: Case
    plant: Plant
    weight: float  # of its running cost, where the search's own period has 1
    store_share: float


class Periods:
    """Makes each cut in every period, side by side. `weights` begin with that of the search's own."""

    def __init__(self, context: SolveContext, others: Sequence[Period], fuel_error: float) -> None:
        self.context, self.others = context, others
        self.weights = np.array([1.0, *(other.weight for other in others)])
        self.busbars = [
            Busbar(x.plant, fuel_error, np.zeros(x.plant.steps), np.zeros(len(x.plant.totals))) for x in others
        ]

    def by_design(self, results: list[T]) -> list[list[T]]:
        """Results that are listed by design and then by period."""
        return [results[k : k + len(self.weights)] for k in range(0, len(results), len(self.weights))]

    def start(self, function: Callable[..., DesignCut], job: tuple[object, ...]) -> PendingCut:
        """The job is for the search's own period, and begins with a busbar, a box and a centre."""
        _, box, centre, *rest = job
        assert isinstance(box, Box) and isinstance(centre, Sizes)
        jobs = [job]
        for other, busbar in zip(self.others, self.busbars, strict=True):
            shares = np.where(np.arange(len(box.low)) == ENERGY, other.store_share, 1)
            aged = replace(box, low=shares * box.low, high=shares * box.high)
            jobs.append((busbar, aged, centre._replace(energy=other.store_share * centre.energy), *rest))
        return [self.context.start(function, each) for each in jobs]

    def collect(self, pending: list[PendingCut]) -> list[DesignCut]:
        cuts = self.context.collect([future for futures in pending for future in futures])
        return [self._sum(each) for each in self.by_design(cuts)] if self.others else cuts

    def cuts(self, function: Callable[..., DesignCut], jobs: Sequence[tuple[object, ...]]) -> list[DesignCut]:
        return self.collect([self.start(function, job) for job in jobs])

    def _sum(self, cuts: list[DesignCut]) -> DesignCut:
        own, weights = cuts[0], self.weights
        slopes = np.array([cut.slope for cut in cuts])
        types = len(self.others[0].plant.batteries)  # whose capacities come last in a slope
        slopes[1:, slopes.shape[1] - types :] *= np.array([[other.store_share] for other in self.others])
        losses = [cut.width_losses for cut in cuts if cut.width_losses is not None]
        return replace(
            own,
            constant=float(weights @ [cut.constant for cut in cuts]),
            slope=weights @ slopes,
            by_fleet={fleet: float(weights @ [cut.by_fleet[fleet] for cut in cuts]) for fleet in own.by_fleet},
            width_losses=weights @ np.array(losses) if losses else None,
        )
