"""How a horizon is cut into blocks and windows."""

import numpy as np

from mdop_lib.certified import thresholds
from mdop_lib.model.subproblem import Subproblem

Span = tuple[int, int]  # the first step, and the one after the last


def split(start: int, stop: int, length: float) -> list[Span]:
    """Nearly equal spans of about this length."""
    edges = np.linspace(start, stop, max(1, round((stop - start) / length)) + 1).round().astype(int).tolist()
    return list(zip(edges, edges[1:], strict=False))


def is_tied_together(problem: Subproblem) -> bool:
    """Whether cuts, squares, or an added state or design, tie the steps together in a way that no seam foresees."""
    return bool(problem.cuts or problem.squares or problem.case.additions.of_role("state", "design"))


def blocks(problem: Subproblem) -> list[Span]:
    """Each boundary is moved to the lull in the load nearest it, where stored energy is least likely to be precious."""
    length = problem.steps
    if problem.steps > thresholds.ONE_PIECE and not is_tied_together(problem):
        length = max(thresholds.BLOCK, thresholds.BLOCK_HISTORIES * problem.history)
    if problem.steps >= thresholds.MANY_BLOCKS * length:
        length *= 2
    total = np.r_[0, np.cumsum(problem.case.load_p[:, problem.start : problem.stop].sum(axis=0))]
    reach = length // thresholds.BOUNDARY_REACH_PART
    lull = reach // thresholds.LULL_PART
    edges = [0]
    for a, _ in split(0, problem.steps, length)[1:]:
        near = np.arange(a - reach, a + reach + 1)
        edges.append(int(near[np.argmin(total[near + lull] - total[near - lull])]))
    return list(zip(edges, [*edges[1:], problem.steps], strict=True))


def blocks_around(problem: Subproblem, marked: np.ndarray) -> list[Span]:
    """Short blocks that hold marked steps. One step is left out between two, as far from any marked as can be."""
    edges = []
    if problem.steps > thresholds.ONE_PIECE and marked.any():
        length = max(thresholds.RESTORE_BLOCK, thresholds.BLOCK_HISTORIES * problem.history)
        steps, at = np.arange(problem.steps), np.r_[-problem.steps, np.flatnonzero(marked), 2 * problem.steps]
        following = np.searchsorted(at, steps)
        distance = np.minimum(at[following] - steps, steps - at[following - 1])
        edges = [a + int(np.argmax(distance[a : (a + b) // 2])) for a, b in split(0, problem.steps, length)[1:]]
    return [(a + 1, b) for a, b in zip([-1, *edges], [*edges, problem.steps], strict=True) if marked[a + 1 : b].any()]


def seams(problem: Subproblem, spans: list[Span]) -> list[Span]:
    """A short window around each boundary between these spans."""
    margin = max(thresholds.MARGIN, problem.history)
    return [(max(0, a - margin), min(problem.steps, a + margin)) for a, _ in spans[1:]]


def first_window(problem: Subproblem) -> int:
    """The steps in the shortest windows that are solved with integer commitment."""
    return max(thresholds.WINDOW, thresholds.WINDOW_HISTORIES * problem.history)
