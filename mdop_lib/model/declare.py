"""The few forms in which equations are put on a Pyomo model."""

from collections.abc import Callable, Iterable
from math import pi
from typing import Any, NamedTuple

import pyomo.core as pyo

Rule = Callable[..., Any]


class Cone(NamedTuple):
    """`u**2 + v**2 <= head**2`. Pyomo has no open conic interface, so cones are kept as data beside the model."""

    head: Any
    u: Any
    v: Any
    arc: tuple[float, float, float] = (-pi, pi, 0.03)  # angles that can bind, and how much an error there costs


def variable(m: Any, name: str, index: Iterable[Any], box: Rule, integer: bool = False, timed: bool = True) -> None:
    """Declare a variable. `box(i)` must be a range that the constraints already imply."""
    domain = pyo.Integers if integer else pyo.Reals
    sets = (list(index), m.past_and_steps) if timed else (list(index),)
    m.add_component(name, pyo.Var(*sets, domain=domain, bounds=lambda _, i, *t: box(i)))


def every_step(m: Any, name: str, index: Iterable[Any], rule: Rule) -> None:
    m.add_component(name, pyo.Constraint(list(index), m.steps, rule=lambda _, *key: rule(*key)))


def once(m: Any, name: str, index: Iterable[Any], rule: Rule) -> None:
    m.add_component(name, pyo.Constraint(list(index), rule=lambda _, i: rule(i)))


def cones(m: Any, name: str, index: Iterable[Any], rule: Rule) -> None:
    m.cones[name] = {(i, t): rule(i, t) for i in index for t in m.steps}


def charge(m: Any, rule: Rule) -> None:
    """Add `rule(t)` to every step's cost in Eq. (1)."""
    for t in m.steps:
        m.running[t].expr = m.running[t].expr + rule(t)
