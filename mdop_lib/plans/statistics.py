"""What the certified method's relaxations and heuristics did for a plan."""

import json

import pandas as pd
import xarray as xr

from mdop_lib.errors import InputError

__all__ = ["search_statistics"]


def search_statistics(plan: xr.Dataset) -> pd.DataFrame:
    """Where the certified method spent its time on a plan, and what it gained there.

    Args:
        plan: From `solve` or `load_plan`.

    Returns:
        A row for each relaxation and heuristic that ran, slowest first: its `calls`, the `seconds` that the search
        waited for it, the `plans` that were the best so far, and in money, how far it lowered the cost (`cost_gain`)
        and raised the bound (`bound_gain`).

    Raises:
        InputError: The plan holds no statistics.
    """
    try:
        table = pd.DataFrame.from_dict(json.loads(plan.attrs["search"]), orient="index")
        return table.sort_values("seconds", ascending=False)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        method = getattr(plan, "attrs", {}).get("method")
        raise InputError(
            f"plan: it is of method {method!r}, and holds no statistics; solve again with method 'certified'"
        ) from error
