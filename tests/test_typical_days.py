"""The benchmark's typical-days peer."""

import numpy as np
import pytest

import mdop_lib as mdop
from benchmarks.typical_days import equal_clusters, typical_case


def test_clusters_are_equal_and_find_plain_groups():
    kinds = np.arange(30) % 3
    clusters = equal_clusters(10.0 * kinds[:, None] + np.random.default_rng(0).random((30, 4)), 3)
    assert len(set(zip(kinds, clusters, strict=True))) == 3
    assert set(np.bincount(equal_clusters(np.random.default_rng(0).random((365, 4)), 12))) == {30, 31}
    assert set(np.bincount(equal_clusters(np.ones((24, 4)), 12))) == {2}


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"economics.project_years": None, "battery_types.LFP.lifetime_years": None},
        {"economics.project_years": None, "battery_types.LFP.lifetime_years": None, "economics.discount_rate": 0},
    ],
)
def test_typical_days_bear_their_share_of_energy_and_capital(overrides):
    year = mdop.load_case("arctic", 365, overrides=overrides)
    days = typical_case(year)
    assert days.days == 12 and days.profiles.equals(typical_case(year).profiles)
    assert days.profiles.mean().to_numpy() == pytest.approx(year.profiles.mean().to_numpy(), rel=1e-4)
    assert (days.profiles.max() <= year.profiles.max()).all()
    for few, every in zip(days.units, year.units, strict=True):
        assert days.capital_share(few.type) == pytest.approx(year.capital_share(every.type) * 12 / 365)


@pytest.mark.parametrize("days", [7, 20.5])
def test_too_few_or_broken_days_are_refused(days):
    with pytest.raises(mdop.InputError, match="12 or more whole days"):
        typical_case(mdop.load_case("camp", days))
