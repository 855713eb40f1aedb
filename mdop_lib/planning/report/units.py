"""The units that a reader sees: kW for a small system and MW for a large one, and the case's currency."""

import math
from dataclasses import dataclass

from mdop_lib.case import Case
from mdop_lib.planning.report.tables import amount

LARGE_PEAK_MW = 1.0  # from this peak load on, sizes in kW would run to four digits and more
PRICE_DIGITS = 3  # of a price under 1, such as that of a kWh
SIZE_DIGITS = 3  # a supplier's catalogue is no finer


@dataclass(frozen=True)
class Units:
    """Plans and tables of numbers stay in MW. Only text and figures are converted."""

    prefix: str  # k or M
    currency: str = "$"

    @classmethod
    def for_peak(cls, peak_mw: float, currency: str = "$") -> "Units":
        return cls("M" if peak_mw >= LARGE_PEAK_MW - 1e-6 else "k", currency)

    @classmethod
    def of(cls, case: Case) -> "Units":
        return cls.for_peak(peak_load(case), case.spec.economics.currency)

    @property
    def per_mega(self) -> float:
        """How many of these units make a MW, or a MWh."""
        return 1000.0 if self.prefix == "k" else 1.0

    @property
    def watts(self) -> str:
        return f"{self.prefix}W"

    @property
    def watt_hours(self) -> str:
        return f"{self.prefix}Wh"

    def number(self, mega: float) -> str:
        """A quantity in MW, MWh or Mvarh, for a column whose heading names the unit."""
        return amount(mega * self.per_mega)

    def power(self, mw: float) -> str:
        return f"{amount(mw * self.per_mega, SIZE_DIGITS)} {self.watts}"

    def capacity(self, mwh: float) -> str:
        return f"{amount(mwh * self.per_mega, SIZE_DIGITS)} {self.watt_hours}"

    def energy(self, mwh: float) -> str:
        return f"{self.number(mwh)} {self.watt_hours}"

    def money(self, value: float) -> str:
        """Such as $1,200 or 0.334 EUR: a sign goes before the number, and a word or code after it."""
        if math.isnan(value):
            return ""
        size, sign = abs(value), "−" * bool(value < 0)
        number = f"{size:.2f}".removesuffix(".00") if 1 <= size < 100 else amount(size, PRICE_DIGITS)
        number += "0" * (len(number.partition(".")[2]) == 1)
        return f"{sign}{number} {self.currency}" if self.currency[-1].isalpha() else f"{sign}{self.currency}{number}"


def peak_load(case: Case) -> float:
    """MW, of all buses together, and of all years and scenarios."""
    years = {year for future in case.futures for year in future.years} or {case}
    return max(float(year.load_p.sum(axis=0).max()) for year in years)
