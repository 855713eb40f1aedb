"""The problem as the user states it: the file's fields, their checks, and the arrays and prices that follow."""

from mdop_lib.case.case import Case

__all__ = ["Case"]
