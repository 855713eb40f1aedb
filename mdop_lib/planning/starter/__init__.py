"""A first case from a meter file and a weather file, for a planner to solve as it is and then to edit."""

from mdop_lib.planning.starter.folder import init_case

__all__ = ["init_case"]
