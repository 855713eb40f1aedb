"""Rows that every plan with integer commitment meets, and that a fractional one need not.

Half a generator at full load can serve half a generator's load. A real one must idle at part load, or take turns
with a battery and pay its losses. These rows make the relaxation pay as well.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo

from mdop_lib.model.declare import every_step
from mdop_lib.model.system import System

DATA = ("net_load", "rounded_load", "rounded_rating")


def _ratings(s: System) -> tuple[dict[int, float], list[float]]:
    """Each generator group's delivered rating, and the ratings to round by."""
    full = {g: group.type.efficiency * group.type.p_max_mw for g, group in s.of_kind("generator").items()}
    return full, sorted(set(full.values()))[-3:]


def data(s: System, net_load: np.ndarray) -> dict[str, Any]:
    """Mixed-integer rounding of `ratings @ on + discharge + shed >= net_load`, by each divisor.

    `net_load` is the load less all that the largest renewable plants could give.
    """
    full, divisors = _ratings(s)
    net_load = np.maximum(net_load, 0)
    rest = [net_load % divisor for divisor in divisors]
    return {
        "net_load": [net_load],
        "rounded_load": [r * (net_load // divisor + 1) for r, divisor in zip(rest, divisors, strict=True)],
        "rounded_rating": [
            r * (rating // divisor) + np.minimum(r, rating % divisor)
            for r, divisor in zip(rest, divisors, strict=True)
            for rating in full.values()
        ],
    }


def rounding_cuts(m: Any, s: System) -> None:
    if s.form != "tight":
        return
    full, divisors = _ratings(s)
    m.net_load = pyo.Var([0], m.steps)
    m.rounded_load = pyo.Var(range(len(divisors)), m.steps)
    m.rounded_rating = pyo.Var(range(len(divisors) * len(full)), m.steps)

    def otherwise(t: int) -> Any:
        return sum(m.discharge[g, t] for g in s.of_kind("battery")) + sum(m.shed_p[i, t] for i in range(s.network.size))

    def rounded(d: int, t: int) -> Any:
        running = sum(m.rounded_rating[d * len(full) + k, t] * m.on[g, t] for k, g in enumerate(full))
        return running + otherwise(t) - m.rounded_load[d, t] >= 0

    def any_running(_: int, t: int) -> Any:
        running = sum((m.any_on if (g, t) in m.any_on else m.on)[g, t] for g in full)
        return m.net_load[0, t] * (running - 1) + otherwise(t) >= 0

    every_step(m, "rounded", range(len(divisors)), rounded)
    every_step(m, "any_running", [0] if s.case.spec.security.n_minus_1 else [], any_running)
