"""Solve a case at every combination of some parameters, on this machine or on a Dask cluster."""

from mdop_lib.planning.studies.plots import plot_study
from mdop_lib.planning.studies.sweeping import sweep
from mdop_lib.planning.studies.workers import cluster_executor

__all__ = ["cluster_executor", "plot_study", "sweep"]
