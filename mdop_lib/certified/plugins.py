"""Every relaxation and heuristic by name, so that each can be counted, and switched off to see what it earns."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum

from mdop_lib.runtime.context import SolveContext


class Relaxation(StrEnum):
    CONTINUOUS = "continuous cuts"
    SHARED = "cuts shared by fleets"
    HULL = "hull cuts"
    PATH = "path cuts"
    BY_BATTERY = "cuts by type of battery"
    MIXED_BATTERIES = "cuts for mixed batteries"
    FEEDER = "cuts on the feeder's shed"
    FULL_MODEL = "full model's relaxation"
    BENDERS = "Benders blocks"
    INTEGER_BLOCKS = "integer blocks"
    EXACT = "exact solve"


class Heuristic(StrEnum):
    FIRST_DESIGN = "first design"
    SIZE_SEARCH = "size search"
    MASTER_DESIGNS = "master's designs"
    MORE_ROOM = "more room"
    MINIMUM_TIMES = "sizes with minimum times"
    RAMPS = "ramps at starts and stops"
    HANDOVER = "handover"
    MIXED_BATTERIES = "plans for mixed batteries"
    SITING = "siting"
    FEEDER_NEEDS = "feeder's needs"
    SUBSYSTEM = "subsystem's prices"
    COMMITMENT = "commitment"
    REDISPATCH = "dispatch on the full model"
    REPAIR = "repair"
    ROUNDING = "rounding"
    WINDOWS = "integer windows"


Plugin = Relaxation | Heuristic
OPTIONAL: tuple[Plugin, ...] = (  # those that the search can do without
    *(Relaxation[name] for name in ("SHARED", "PATH", "BY_BATTERY", "MIXED_BATTERIES", "FEEDER", "BENDERS")),
    *(Heuristic[name] for name in ("SIZE_SEARCH", "MASTER_DESIGNS", "MORE_ROOM", "MINIMUM_TIMES", "RAMPS", "HANDOVER")),
    *(Heuristic[name] for name in ("MIXED_BATTERIES", "SITING", "FEEDER_NEEDS", "REPAIR")),
)
_OFF: set[Plugin] = set()


def is_on(plugin: Plugin) -> bool:
    return plugin not in _OFF


@contextmanager
def switched_off(*plugins: Plugin) -> Iterator[None]:
    """For every solve in this process."""
    _OFF.update(plugins)
    try:
        yield
    finally:
        _OFF.difference_update(plugins)


@contextmanager
def using(context: SolveContext, plugin: Plugin, calls: int = 1) -> Iterator[None]:
    """The time spent inside, less that of any other, and any cheaper plan count for this plugin.

    A higher bound counts for the latest relaxation, since a cut shows in it only when a master is next solved.
    """
    tallies = context.tallies
    tallies.of(plugin).calls += calls
    outer, tallies.relaxation = (
        tallies.turn_to(plugin),
        plugin if isinstance(plugin, Relaxation) else tallies.relaxation,
    )
    try:
        yield
    finally:
        tallies.turn_to(outer)
