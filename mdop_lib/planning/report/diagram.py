"""The feeder as a one-line diagram. Rows and columns grow to fit their labels, so that none overlap."""

import textwrap
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mdop_lib.case import Case
from mdop_lib.planning.report.canvas import COLOURS, RED, Sheet, legend, literal
from mdop_lib.planning.report.operation import Operation
from mdop_lib.planning.report.units import Units

MOST_NAMED = 300  # buses; past that, only those with equipment are named
LARGEST = 30  # inches
MARKERS = {"generator": "s", "battery": "D", "renewable": "^"}
LOADINGS = [
    (0.0, "#444444", "line"),
    (0.8, "#e8821e", "line above 80% of its limit"),
    (0.998, RED, "line at its limit"),
]


def _grid(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Each bus's column and row. The longest branch runs straight on, and the others hang below it."""
    tree, n = case.tree, len(case.buses)
    if not case.lines:
        return np.zeros(n, int), np.arange(n)
    column, row, reach = np.zeros((3, n), int)
    children: list[list[int]] = [[] for _ in range(n)]
    for bus in reversed(tree.order[1:]):
        parent = tree.parent[bus]
        children[parent].insert(0, bus)
        reach[parent] = max(reach[parent], reach[bus] + 1)
    # A branch takes the highest row that is free from its fork rightwards, so short laterals share rows.
    lowest, branches = np.full(reach[0] + 1, -1), [0]
    while branches:
        path = [branches.pop()]
        while children[path[-1]]:
            straight, *forks = sorted(children[path[-1]], key=lambda bus: -reach[bus])
            branches += reversed(forks)
            path.append(straight)
        first = column[tree.parent[path[0]]] + 1 if path[0] else 0
        span = slice(max(first - 1, 0), first + len(path))
        column[path], row[path] = first + np.arange(len(path)), lowest[span].max() + 1
        lowest[span] = row[path[0]]
    return column, row


def _equipment(case: Case, op: Operation | None) -> list[list[tuple[str, str]]]:
    """By bus, the kind and text of each label: what stands there, or with no plan what is on offer."""
    labels: list[list[tuple[str, str]]] = [[] for _ in case.buses]
    if op:
        units = [(case.units[u], op.size(u)) for u in op.built()]
        counts = Counter(
            (x.bus, x.kind, f"{literal(x.type.name, 20)} {size}{' (existing)' * x.existing}") for x, size in units
        )
        for (bus, kind, text), count in counts.items():
            labels[bus].append((kind, f"{count} × {text}" if count > 1 else text))
        return labels
    offers: dict[tuple[int, str], list[str]] = {}
    for unit in case.units:
        offers.setdefault((unit.bus, unit.kind), []).append(literal(unit.type.name, 20) + " (existing)" * unit.existing)
    for (bus, kind), names in offers.items():
        text = ", ".join(f"{count} × {name}" if count > 1 else name for name, count in Counter(names).items())
        labels[bus] += [(kind, line) for line in textwrap.wrap(text, 32, break_long_words=False)]
    return labels


def _offsets(index: np.ndarray, sizes: list[float]) -> tuple[np.ndarray, float]:
    """Where each bus's row or column begins, when each is as large as its largest bus; and the total."""
    largest = np.zeros(index.max() + 1)
    np.maximum.at(largest, index, sizes)
    return (np.cumsum(largest) - largest)[index], largest.sum()


def feeder(case: Case, op: Operation | None) -> Figure:
    tree, n, labels = case.tree, len(case.buses), _equipment(case, op)
    points = 10 if n <= 40 else 8
    letter, line = 0.0088 * points, 0.021 * points  # inches
    names = [literal(bus, 20) if n <= MOST_NAMED or labels[b] else "" for b, bus in enumerate(case.buses)]
    least = 0.8 if n <= 20 else 0.34 if n <= MOST_NAMED else 0.08
    column, row = _grid(case)
    letters = [max([len(names[b]) + 2, *(len(text) + 4 for _, text in labels[b])]) for b in range(n)]
    x, width = _offsets(column, [max(least, letter * count) for count in letters])
    y, height = _offsets(row, [max(0.55 * least, line * (len(labels[b]) + 2.2 * bool(names[b]))) for b in range(n)])
    shrink = min(1.0, LARGEST / max(width, height))
    size = max(width * shrink + 0.6, 7.5), height * shrink + 1.5
    figure = Sheet(figsize=size)
    ax = figure.add_axes((0, 0.65 / size[1], 1, 1 - 1.05 / size[1]))
    margin = (size[0] / shrink - width) / 2
    ax.set(xlim=(-margin, width + margin), ylim=(height + 0.1, -0.35))
    ax.set_axis_off()
    figure.suptitle(f"{literal(case.name)}: {'what is built' if op else 'loads and sites'}")

    entries, below = [], tree.order[1:] if case.lines else []
    loading = np.hypot(op.line_p, op.line_q).max(axis=1)[tree.line[below]] / tree.limit[below] if op else 0 * x[below]
    level = np.searchsorted([least for least, *_ in LOADINGS], loading, side="right") - 1
    for k, (_, colour, label) in enumerate(LOADINGS):
        ends = [(tree.parent[b], b) for b, here in zip(below, level == k, strict=True) if here]
        paths = [[(x[a], y[a]), (x[a], y[b]), (x[b], y[b])] for a, b in ends]
        ax.add_collection(LineCollection(paths, colors=colour, linewidths=2.5 if k else 1.1, zorder=1), autolim=False)
        if k and paths:
            entries.append((Line2D([], [], color=colour, linewidth=2.5), label))

    peak = case.peaks[0]
    area = shrink**2 * (14 + (260 if n <= 40 else 110) * peak / max(peak.max(), 1e-12))
    shed = (op.shed_p + op.shed_q).any(axis=1) if op else np.zeros(n, bool)
    for here, face, label in (
        (peak == 0, "white", "bus"),
        ((peak > 0) & ~shed, "#444444", f"load, by peak (up to {Units.of(case).power(peak.max())})"),
        (shed, RED, "load shed"),
    ):
        if here.any():
            ax.scatter(x[here], y[here], area[here], face, edgecolors="#444444", linewidths=0.8, zorder=2)
            entries.append((Line2D([], [], ls="", marker="o", mfc=face, mec="#444444"), label))

    def marker(kind: str) -> dict[str, Any]:
        colour = COLOURS[kind][0]
        return {"ls": "", "marker": MARKERS[kind], "mec": colour, "mfc": colour if op else "white", "mew": 1.4}

    font: dict[str, Any] = {"fontsize": max(points * shrink, 1), "va": "center"}
    for b in range(n):
        if names[b]:
            ax.text(x[b] + 1.1 * letter, y[b] - 0.6 * line, names[b], color="#222222", **font)
        for k, (kind, text) in enumerate(labels[b]):
            ax.plot(x[b] + 1.7 * letter, y[b] + (k + 0.85) * line, ms=0.65 * points * shrink, **marker(kind))
            ax.text(x[b] + 3 * letter, y[b] + (k + 0.9) * line, text, **font)
    kinds = {kind for here in labels for kind, _ in here}
    entries += [(Line2D([], [], **marker(k)), k if op else f"{k} site") for k in MARKERS if k in kinds]
    legend(figure, entries, loc="lower center", ncols=len(entries) if len(entries) <= 4 or size[0] > 12 else 3)
    return figure
