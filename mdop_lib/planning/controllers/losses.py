"""Line losses in a replay. A controller measures them as load, but they follow from what it does, so it runs again."""

from dataclasses import replace

import numpy as np

from mdop_lib.case.held_losses import line_losses, loss_load
from mdop_lib.methods.losses.flow import currents_caused, net_demand
from mdop_lib.planning.controllers.result import schedule_of
from mdop_lib.planning.controllers.simulation import Design, Simulator
from mdop_lib.planning.controllers.state import SHED, SHEDDABLE, SURPLUS_Q
from mdop_lib.planning.controllers.step import NOISE

MOST_ROUNDS = 60  # a year takes 5 to 25; if they run out, the audit names the steps whose losses are not supplied
MARGIN = 0.02  # on a current when it is set, so that a small change before it need not set it again
SLACK = 0.1  # of a step's losses may be supplied and not caused, before they are lowered
MOST_LOWERINGS = 4  # of one step; a set that starts only while the losses are high would switch it for ever


def supplying_losses(simulator: Simulator, design: Design) -> Simulator:
    """The simulator with currents at which this design supplies at least the losses that it causes.

    A step's current is changed only for what happens in that step, so the rounds bring in nothing from the future.
    """
    case, tree, steps = simulator.case, simulator.case.tree, np.arange(simulator.case.steps)
    current, lowerings = np.zeros(case.load_p.shape), np.zeros(case.steps, int)
    dark = np.zeros(case.steps, bool)
    for _ in range(MOST_ROUNDS):
        held = replace(simulator, current=current, dark=dark, runs=MOST_ROUNDS // 4)
        done = schedule_of(held, design, run := held.run(design))
        totals = run.log.bus.T
        unsupplied = np.maximum(totals[SHED] - held.cut_off[0] - held.loads[:, SHEDDABLE], -totals[SURPLUS_Q]) > NOISE
        unsupplied &= current.any(axis=0)
        caused = currents_caused(tree, net_demand(case, done, steps) + loss_load(tree, current), current)
        supplied, lost = abs(line_losses(tree, current)), abs(line_losses(tree, caused))
        short = (lost - supplied > NOISE).any(axis=0)
        lower = (supplied.sum(axis=0) > (1 + SLACK) * lost.sum(axis=0) + NOISE) & (lowerings < MOST_LOWERINGS)
        if not (short | lower | unsupplied).any():
            break
        wanted, lowerings = (1 + MARGIN) * caused, lowerings + lower
        current = np.where(lower, wanted, np.where(short, np.maximum(current, wanted), current))
        dark, current = dark | unsupplied, current * ~unsupplied
    return held
