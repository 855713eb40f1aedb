"""How a solve's plan and bound closed in on each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mdop_lib.planning.report.canvas import Sheet, literal


def plot_convergence(history: Sequence[Any], gap: float, title: str) -> Figure:
    """`history` holds what `solve` sent to its `progress` function."""
    seconds, cost, bound = np.array([(now.seconds, now.cost, now.lower_bound or np.nan) for now in history]).T
    figure = Sheet(figsize=(8, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.step(seconds, cost, where="post", marker="o", markevery=[-1], label="best plan")
    axes.step(seconds, bound, where="post", marker="o", markevery=[-1], label="proven bound")
    axes.axhspan(
        bound[-1], bound[-1] + gap * abs(bound[-1]), color="0.9", zorder=0, label=f"within {gap:.2%} of the last bound"
    )
    reach = 1.3 * max(cost[-1] - np.nanmin(bound), 2 * gap * abs(cost[-1]))  # an early plan may be off the scale
    axes.set(xlabel="Seconds", ylabel="Cost, $", title=literal(title), ylim=(cost[-1] - reach, cost[-1] + 2 * reach))
    axes.legend(frameon=False)
    return figure
