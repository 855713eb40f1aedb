"""The peer that most planners use: design on a few typical days in place of the year.

A case has no weights on its steps, so the clusters are of equal size, to within a day. Each is stood for by its most
central day, and these run one after another in calendar order. No extreme day is added.
"""

import math

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import mdop_lib as mdop

TYPICAL_DAYS = 12  # as many as a day for each month, the usual choice
SEED = 0
MOST_ROUNDS = 50  # of k-means, which settles in far fewer
RESCALINGS = 20  # each restores most of the energy that the last one's clipping removed
DAYS_PER_YEAR = 365  # as in a case's capital charge


def equal_clusters(points: np.ndarray, count: int) -> np.ndarray:
    """The cluster of each row, by k-means in which the clusters' sizes differ by one at most."""
    seats = np.arange(len(points)) % count
    if len(np.unique(points, axis=0)) <= count:  # too few kinds of day for k-means to start from
        centres = points[np.linspace(0, len(points) - 1, count).astype(int)]
    else:
        centres, _ = kmeans2(points, count, iter=1, minit="++", seed=SEED)
    clusters = np.full(len(points), -1)
    for _ in range(MOST_ROUNDS):
        _, taken = linear_sum_assignment(cdist(points, centres, "sqeuclidean")[:, seats])
        if np.array_equal(seats[taken], clusters):
            break
        clusters = seats[taken]
        centres = np.array([points[clusters == k].mean(axis=0) for k in range(count)])
    return clusters


def typical_profiles(profiles: pd.DataFrame, steps_per_day: int, count: int) -> pd.DataFrame:
    """The typical days end to end. Each profile is rescaled to its mean over the horizon, within its maximum."""
    values = profiles.to_numpy()
    days = values.reshape(len(values) // steps_per_day, steps_per_day, values.shape[1])
    highest = values.max(axis=0)
    points = (days / np.where(highest > 0, highest, 1)).reshape(len(days), -1)
    clusters, central = equal_clusters(points, count), []
    for k in range(count):
        members = np.flatnonzero(clusters == k)
        central.append(members[cdist(points[members], points[members]).sum(axis=1).argmin()])
    typical = np.concatenate(days[sorted(central)])
    for _ in range(RESCALINGS):
        mean = typical.mean(axis=0)
        typical = np.minimum(typical * values.mean(axis=0) / np.where(mean > 0, mean, 1), highest)
    return pd.DataFrame(typical, columns=profiles.columns)


def typical_case(case: mdop.Case, count: int = TYPICAL_DAYS) -> mdop.Case:
    """The case on `count` typical days, which bear their share of its capital as they do of its running costs."""
    steps_per_day = round(24 / case.step_hours)
    if not math.isclose(steps_per_day * case.step_hours, 24) or case.steps % steps_per_day or case.days < count:
        raise mdop.InputError(f"case {case.name!r}: typical days need {count} or more whole days, of whole steps")
    fields = case.spec.model_dump(by_alias=True, exclude={"profiles", "start"})
    if not case.spec.economics.project_years:
        # Capital with no lifetime falls in full on any horizon. This lifetime repays it over the original one.
        rate, years = case.spec.economics.discount_rate, case.days / DAYS_PER_YEAR
        fields["economics"]["project_years"] = -math.log1p(-rate * years) / math.log1p(rate) if rate else years
    return mdop.make_case(fields, typical_profiles(case.profiles, steps_per_day, count))
