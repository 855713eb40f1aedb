"""A case's `limits`, each as a ceiling on a sum over the horizon."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from mdop_lib.case.case import Case
    from mdop_lib.case.schema import GeneratorType

POINT = 0.01  # of a share


class Limit(NamedTuple):
    """The sum counts `per_mwh` of diesel output and imports, `per_litre` of fuel, and so on."""

    key: str
    asked: float
    total: str  # the plan's variable that holds the running sum
    units: str
    ceiling: float
    per_mwh: float = 0.0
    per_litre: float = 0.0
    per_mwh_shed: float = 0.0
    per_mvarh_shed: float = 0.0

    def per_hour_running(self, generator: "GeneratorType") -> float:
        return self.per_litre * generator.no_load_litres_per_hour

    def per_mwh_delivered(self, generator: "GeneratorType") -> float:
        return self.per_mwh + self.per_litre * generator.litres_per_mwh_delivered

    @property
    def step(self) -> str:
        """What its price is for."""
        return "point" if self.key.endswith("share") else {"L": "litre", "kg": "kg"}[self.units]

    def per_step(self, case: "Case", shed_mwh: float) -> float:
        """How far the sum moves for one point, litre or kg."""
        energy = load_mwh(case) - shed_mwh * (self.key == "renewable_share")
        return POINT * energy if self.key.endswith("share") else 1.0

    def reached(self, case: "Case", total: float, shed_mwh: float) -> float:
        """What a plan with this sum achieves, in the terms of the key."""
        load = load_mwh(case)
        if self.key == "renewable_share":
            return 1 - (total - self.per_mwh_shed * shed_mwh) / (load - shed_mwh) if load > shed_mwh else 1.0
        return total / load if self.key == "unserved_share" and load else total / case.years

    def shown(self, value: float) -> str:
        return f"{round(value, 6) + 0.0:.4g}" if self.key.endswith("share") or value < 1000 else f"{value:,.0f}"


def load_mwh(case: "Case") -> float:
    return float(case.without_losses.load_p.sum() * case.step_hours)


def limits_of(case: "Case") -> list[Limit]:
    """Shed Mvarh count as unserved energy, as they do in Eq. (1); else they would be the cheapest thing to give up."""
    asked, found = case.spec.limits, []
    if (share := asked.renewable_share) is not None:  # diesel + imports <= (1 - share) * (load - shed)
        ceiling = (1 - share) * load_mwh(case)
        found.append(Limit("renewable_share", share, "not_renewable", "MWh", ceiling, 1, per_mwh_shed=1 - share))
    if (share := asked.unserved_share) is not None:
        ceiling = share * load_mwh(case)
        found.append(Limit("unserved_share", share, "unserved", "MWh", ceiling, per_mwh_shed=1, per_mvarh_shed=1))
    if (litres := asked.fuel_litres_per_year) is not None:
        found.append(Limit("fuel_litres_per_year", litres, "fuel_burnt", "L", litres * case.years, per_litre=1))
    if (kg := asked.co2_kg_per_year) is not None:
        per_litre = case.spec.economics.co2_kg_per_litre
        found.append(Limit("co2_kg_per_year", kg, "co2_emitted", "kg", kg * case.years, per_litre=per_litre))
    return found
