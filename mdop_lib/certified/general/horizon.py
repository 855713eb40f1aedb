"""How a horizon is cut into blocks and windows."""

import numpy as np

from mdop_lib.model.subproblem import Subproblem

ONE_PIECE = 2016  # steps; past this, blocks side by side are faster than one program
BLOCK = 672  # steps in a block: a week of quarter hours, over which a battery forgets how it began
BLOCK_HISTORIES = 8  # and at least this many minimum times, for the same reason
MANY_BLOCKS = 24  # from here on blocks are doubled: each boundary costs a little gap, and there are enough to share out
BOUNDARY_REACH_PART = 6  # a boundary may move this part of a block to find a lull, so blocks stay about equal
LULL_PART = 4  # a lull is the load summed over this part of that reach on each side, as one low step is not one
MARGIN = 96  # steps on each side of a boundary in the window that settles it: a day of quarter hours
RESTORE_BLOCK = 200  # steps in the blocks that are dispatched again: short, so that most have nothing broken
WINDOW = 48  # steps in the first windows with integer commitment, which HiGHS solves in about a second
WINDOW_HISTORIES = 3  # and at least this many minimum times, so that a unit can start and stop within one
BATCH = 12  # windows solved between looks at the gap; fixed, so that the result does not depend on the workers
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
    if problem.steps > ONE_PIECE and not is_tied_together(problem):
        length = max(BLOCK, BLOCK_HISTORIES * problem.history)
    if problem.steps >= MANY_BLOCKS * length:
        length *= 2
    total = np.r_[0, np.cumsum(problem.case.load_p[:, problem.start : problem.stop].sum(axis=0))]
    reach = length // BOUNDARY_REACH_PART
    lull = reach // LULL_PART
    edges = [0]
    for a, _ in split(0, problem.steps, length)[1:]:
        near = np.arange(a - reach, a + reach + 1)
        edges.append(int(near[np.argmin(total[near + lull] - total[near - lull])]))
    return list(zip(edges, [*edges[1:], problem.steps], strict=True))


def blocks_around(problem: Subproblem, marked: np.ndarray) -> list[Span]:
    """Short blocks that hold marked steps. One step is left out between two, as far from any marked as can be."""
    edges = []
    if problem.steps > ONE_PIECE and marked.any():
        length = max(RESTORE_BLOCK, BLOCK_HISTORIES * problem.history)
        steps, at = np.arange(problem.steps), np.r_[-problem.steps, np.flatnonzero(marked), 2 * problem.steps]
        following = np.searchsorted(at, steps)
        distance = np.minimum(at[following] - steps, steps - at[following - 1])
        edges = [a + int(np.argmax(distance[a : (a + b) // 2])) for a, b in split(0, problem.steps, length)[1:]]
    return [(a + 1, b) for a, b in zip([-1, *edges], [*edges, problem.steps], strict=True) if marked[a + 1 : b].any()]


def seams(problem: Subproblem, spans: list[Span]) -> list[Span]:
    """A short window around each boundary between these spans."""
    margin = max(MARGIN, problem.history)
    return [(max(0, a - margin), min(problem.steps, a + margin)) for a, _ in spans[1:]]


def first_window(problem: Subproblem) -> int:
    """The steps in the shortest windows that are solved with integer commitment."""
    return max(WINDOW, WINDOW_HISTORIES * problem.history)
