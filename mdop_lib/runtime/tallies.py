"""What each part of a search has cost, and what it has gained."""

import json
import time
from dataclasses import asdict, dataclass, field

OTHER = "branching and all else"


@dataclass
class Tally:
    calls: int = 0
    seconds: float = 0.0
    plans: int = 0  # that were the best so far
    cost_gain: float = 0.0  # after the first plan
    bound_gain: float = 0.0  # after the first bound


@dataclass(eq=False)
class Tallies:
    """By name. `current` is at work, and `relaxation` is the one that a higher bound counts for."""

    by_name: dict[str, Tally] = field(default_factory=dict)
    current: str = OTHER
    relaxation: str = OTHER
    since: float = field(default_factory=time.perf_counter)

    def of(self, name: str) -> Tally:
        return self.by_name.setdefault(name, Tally())

    def turn_to(self, name: str) -> str:
        """Returns the one that was at work."""
        before, now = self.current, time.perf_counter()
        self.of(before).seconds += now - self.since
        self.current, self.since = name, now
        return before

    def as_json(self) -> str:
        self.turn_to(OTHER)
        return json.dumps({name: asdict(tally) for name, tally in self.by_name.items()})
