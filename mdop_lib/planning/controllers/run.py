"""`replay`: a plan's design under a controller that cannot see the future."""

import numbers
import time
import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.case.additions import UNIT_DESIGN
from mdop_lib.case.life import Life, refuse_life
from mdop_lib.errors import InputError
from mdop_lib.io.notebook import show_plans_in_notebooks
from mdop_lib.io.text import InputWarning
from mdop_lib.planning.controllers.forecast import seasonal_prices
from mdop_lib.planning.controllers.losses import supplying_losses
from mdop_lib.planning.controllers.optional import HONOURED
from mdop_lib.planning.controllers.result import plan_of
from mdop_lib.planning.controllers.simulation import Design, Simulator
from mdop_lib.plans.audit import BROKEN, DUMPED, SHED, TOLERANCE, audit
from mdop_lib.plans.claims import FINGERPRINT, WITHDRAWN, claims
from mdop_lib.plans.dataset import ALL_DESIGNS, REPLAY, design_of

__all__ = ["replay"]

CONTROLLERS = ("load_following", "cycle_charging", "mpc")
SET_POINT = 0.8  # the usual one: it leaves room for sun and wind


def replay(
    case: Case,
    plan: xr.Dataset,
    controller: str = "load_following",
    *,
    resize: bool = False,
    set_point: float = SET_POINT,
) -> xr.Dataset:
    """Run a plan's design through a case one step at a time, with no sight of the future.

    With a project or scenarios, the plan's purchases are run through every year of each. A one-year plan is then taken
    to buy all its equipment at first, and nothing later.

    Args:
        case: The plan's own, or one with other loads or another horizon that offers the same equipment.
        plan: From `solve` or `load_plan`.
        controller: "load_following", "cycle_charging", or "mpc", which plans a day ahead on a forecast from the past
            and prices stored energy by the plan's duals.
        resize: Search near the plan's design for the one that costs least under this controller, shed penalty
            included, and run that.
        set_point: The charge, as a share of capacity, up to which "cycle_charging" keeps a set running.

    Returns:
        An audited plan, with `method` "replay", the `controller`, and its `cost` by Eq. (1). If the controller broke a
        limit, `status` is "limits_broken", `broken` names each, and there is a warning. On the plan's own case it also
        has the plan's `ideal_cost`, and its `lower_bound` with the `gap` to it.

    Raises:
        InputError: An argument is wrong, the case does not offer what the plan builds, or it has additions.
    """
    began = time.perf_counter()
    if not isinstance(case, Case) or not isinstance(plan, xr.Dataset) or "generator_built" not in plan:
        raise InputError("replay(case, plan) takes a case from load_case, then a plan from solve or load_plan")
    if not isinstance(controller, str) or controller not in CONTROLLERS:
        raise InputError(f"controller: {controller!r} is unknown; choose one of {', '.join(CONTROLLERS)}")
    if isinstance(set_point, bool) or not isinstance(set_point, numbers.Real) or not 0 <= float(set_point) <= 1:
        raise InputError(f"set_point: {set_point!r} is not a share from 0 to 1; write 0.8 for 80%")
    if not isinstance(resize, bool | np.bool_):
        raise InputError(f"resize: {resize!r} is not True or False")
    _refuse_additions(case, plan)
    show_plans_in_notebooks()

    simulator = Simulator(case, controller, float(set_point))
    run, tried = (_over_a_life if case.has_life else _over_a_horizon)(simulator, plan, bool(resize))
    run.attrs |= {"designs_tried": tried} if resize else {}
    run.attrs |= {"method": REPLAY, "controller": controller, "solver": "none"}
    run.attrs |= {"set_point": float(set_point)} if controller == "cycle_charging" else {}
    report = audit(case, run)
    run.attrs |= {"status": "replayed" if report.ok else "limits_broken", "cost": report.cost}
    run.attrs |= _beside_the_ideal(case, plan, report.cost) | {"seconds": time.perf_counter() - began}
    if not report.ok:
        run.attrs["broken"] = "; ".join(report.violations)
    for note in report.notes:
        if note.startswith((BROKEN, SHED, DUMPED)):
            warnings.warn(f"{controller}: {note}", stacklevel=2)
    return run


def _over_a_horizon(simulator: Simulator, plan: xr.Dataset, resize: bool) -> tuple[xr.Dataset, int]:
    """The run, and how many designs were tried for it."""
    case = simulator.case
    if "year" in plan.dims or "scenario" in plan.dims:
        raise InputError(f"the plan has several years or scenarios, and case {case.name!r} has one; see one_year")
    design, tried = standing(case, plan), 0
    if simulator.controller == "mpc":
        simulator = replace(simulator, prices=seasonal_prices(case, plan))
    if resize:
        from mdop_lib.planning.controllers.resize import resized

        design, tried = resized(simulator, design)
    return plan_of(supplying_losses(simulator, design) if case.has_losses else simulator, design), tried


def _over_a_life(simulator: Simulator, plan: xr.Dataset, resize: bool) -> tuple[xr.Dataset, int]:
    from mdop_lib.api import held_over
    from mdop_lib.planning.controllers.life import resized_by_stage, run_through

    life, tried = Life(simulator.case), 0
    if resize and simulator.controller == "mpc":
        refuse_life(life.case, "resizing under the controller mpc")
    owned = held_over(life, plan)
    if resize:
        owned, tried = resized_by_stage(life, simulator, owned)
    return run_through(life, simulator, owned), tried


def _refuse_additions(case: Case, plan: xr.Dataset) -> None:
    if case.additions.names:
        raise InputError(
            f"case {case.name!r}: no controller can honour its additions ({case.additions}); replay the case as it was "
            "before extend, or keep them and solve with design=plan"
        )
    if unknown := [part for part in case.additions.own if part not in HONOURED]:
        raise InputError(f"case {case.name!r}: no controller can honour its {', '.join(unknown)}")
    if added := plan.attrs.get("additions"):
        warnings.warn(f"The plan's additions ({added}) play no part in this replay.", InputWarning, stacklevel=3)


def standing(case: Case, plan: xr.Dataset) -> Design:
    """What the plan builds, with the case's existing equipment. A cyclic battery starts as the plan's did."""
    read = design_of(case, plan)
    design = {name: read[name] for name in UNIT_DESIGN}
    source = plan.encoding.get("source", "the plan")
    for u, unit in enumerate(case.units):
        size, store, charge = (design[name][u] for name in ("size", "store", "initial_charge"))
        if not np.isfinite([size, store, charge]).all() or min(size, store) < -TOLERANCE:
            raise InputError(f"{source}: the size or charge of {unit.label} is negative or not a number; solve again")
        if not unit.existing and (size > unit.max_size + TOLERANCE or store > unit.max_store + TOLERANCE):
            raise InputError(f"{source}: {unit.label} is larger than case {case.name!r} allows; raise its maximum")
        design["built"][u] = built = design["built"][u] or unit.existing
        design["size"][u] = unit.max_size if unit.existing else np.clip(size, 0, unit.max_size)
        design["store"][u] = np.clip(store, 0, unit.max_store) if unit.sized_store else built * unit.max_store
        if unit.kind == "battery":
            design["initial_charge"][u] = np.clip(charge, 0, (1 - unit.type.min_soc) * design["store"][u])
    if any(design["built"][list(here)].sum() > most for here, most in case.site_limits):
        raise InputError(f"{source}: it builds more at one site than case {case.name!r} allows; raise its maximum")
    return design


def _beside_the_ideal(case: Case, plan: xr.Dataset, cost: float) -> dict[str, float | str]:
    """The plan's cost and bound, which mean nothing on another case. A replay may pass the bound by ending low."""
    try:
        own = np.array_equal(plan["time"], case.time) and (report := audit(case, plan)).ok
    except InputError:
        own = False
    if not own or ("line_loss_p" in plan) != case.has_losses:
        return {}
    found: dict[str, float | str] = {} if plan.attrs.get("method") == REPLAY else {"ideal_cost": report.cost}
    proven = claims(case, plan)
    found |= {WITHDRAWN: proven[WITHDRAWN]} if WITHDRAWN in proven else {}
    if case.has_losses:  # the plan's bound is for its own losses, and a run has others
        return found
    if (bound := float(proven.get("lower_bound", 0))) and bound <= cost + TOLERANCE * abs(cost):
        scope = str(proven.get("bound_scope", ALL_DESIGNS))
        found |= {"lower_bound": min(bound, cost), "gap": max((cost - bound) / abs(bound), 0.0), "bound_scope": scope}
        found |= {FINGERPRINT: proven[FINGERPRINT]} if FINGERPRINT in proven else {}  # a run cannot vouch for a plan
    return found
