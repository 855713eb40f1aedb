"""Compile one step of the Pyomo model, and repeat its rows over any number of steps.

Building a year in Pyomo would take minutes and gigabytes. Steps differ only in their data, so it is never needed.
"""

import threading
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.repn.standard_repn import generate_standard_repn
from scipy import sparse

from mdop_lib.model.equations import DATA, build
from mdop_lib.model.system import System
from mdop_lib.solvers.program import AT_MOST, EQUAL, HEAD, TAIL, Program

_PYOMO = threading.Lock()  # Pyomo keeps global state while it builds
_STATIC, _CONSTANT = 1, 2  # in place of a step offset, which is never positive


class Template:
    """Columns are the design, then `width` for each step, past ones first. Rows are the design's, then each step's."""

    def __init__(self, system: System, history: int) -> None:
        self.system, self.history = system, history
        with _PYOMO:
            m = build(system, 1, history)
            self._read_variables(m)
            self._read_rows(m)
            self._cost, self._square = np.zeros((2, self.design_width + self.width))
            objective = generate_standard_repn(m.eq1.expr)
            for v, c in zip(objective.linear_vars, objective.linear_coefs, strict=True):
                self._cost[self._flat(v)] += c
            for (v, _), c in zip(objective.quadratic_vars, objective.quadratic_coefs, strict=True):
                self._square[self._flat(v)] += c

    def _flat(self, v: Any) -> int:
        column, offset = self._where[id(v)]
        return column + (0 if offset == _STATIC else self.design_width)

    def _read_variables(self, m: Any) -> None:
        self._where: dict[int, tuple[int, int]] = {}
        self._datum: dict[int, int] = {}
        self.data: list[tuple[str, int]] = []
        self.design: dict[str, tuple[np.ndarray, np.ndarray]] = {}  # by name: the indices, and their columns
        self.timed: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        static: list[Any] = []
        timed: list[Any] = []
        for var in m.component_objects(pyo.Var):
            if var.name in DATA:
                for (i, _), v in var.items():
                    self.data.append((var.name, i))
                    self._datum[id(v)] = len(self.data)
                continue
            is_timed = var.name not in ("built", "count", "size", "store")
            index = list(dict.fromkeys(key[0] if is_timed else key for key in var))
            names, firsts = (self.timed, timed) if is_timed else (self.design, static)
            names[var.name] = np.array(index, int), len(firsts) + np.arange(len(index))
            for i in index:
                for t in m.past_and_steps if is_timed else [_STATIC]:
                    self._where[id(var[i, t] if is_timed else var[i])] = len(firsts), t
                firsts.append(var[i, 0] if is_timed else var[i])
        self.design_width, self.width = len(static), len(timed)
        self._box = np.array([v.bounds for v in static + timed], float).T
        self._integer = np.array([v.is_integer() for v in static + timed])

    def _read_rows(self, m: Any) -> None:
        """Each row becomes entries (row, column, step offset, datum, coefficient) of an expression that is <= 0."""
        static: list[tuple[Any, int, float]] = []
        timed: list[tuple[Any, int, float]] = []
        self.row_of: dict[tuple[Any, ...], int] = {}
        for con in m.component_data_objects(pyo.Constraint):
            low, high = con.lb, con.ub
            row = (low - con.body if high is None else con.body - high, EQUAL if con.equality else AT_MOST, 0.0)
            if isinstance(con.index(), tuple):
                self.row_of[con.parent_component().name, *con.index()[:-1]] = len(timed)
                timed.append(row)
            else:
                static.append(row)
        for family in m.cones.values():
            for cone in family.values():
                timed += [(-e, k, a) for e, k, a in zip(cone[:3], (HEAD, TAIL, TAIL), cone.arc, strict=True)]
        self.design_height, self.height = len(static), len(timed)
        entries = []
        for number, (expression, _, _) in enumerate(static + timed):
            repn = generate_standard_repn(expression)
            terms = [((), repn.constant), *zip(repn.quadratic_vars, repn.quadratic_coefs, strict=True)]
            terms += [((v,), c) for v, c in zip(repn.linear_vars, repn.linear_coefs, strict=True)]
            for factors, c in terms:
                (place,) = [self._where[id(v)] for v in factors if id(v) in self._where] or [(0, _CONSTANT)]
                (datum,) = [self._datum[id(v)] for v in factors if id(v) in self._datum] or [0]
                if c:
                    entries.append((number, *place, datum, c))
        table = np.array(entries)
        self._entries, self._coefficients = table[:, :4].astype(int).T, table[:, 4]
        self._kind = np.array([row[1] for row in static + timed], np.int8)
        self._arc = np.array([row[2] for row in static + timed])

    @property
    def state(self) -> np.ndarray:
        """Where, in the columns of the past steps, lies what crosses a stage boundary."""
        _, column, offset, _ = self._entries
        used = np.zeros((self.history, self.width), bool)
        for j, t in zip(column[offset < 0], offset[offset < 0], strict=True):
            used[t:, j] = True
        return np.flatnonzero(used)

    def tile(self, data: np.ndarray) -> Program:
        """The program for as many steps as `data`, which has a row for each of `self.data`, has columns."""
        n, (row, column, offset, datum) = data.shape[1], self._entries
        once, t = row < self.design_height, np.arange(n)
        values = self._coefficients[~once, None] * np.r_[np.ones((1, n)), data][datum[~once]]
        rows = row[~once, None] + t * self.height
        shift = self.design_width + (self.history + offset[~once, None] + t) * self.width
        columns = column[~once, None] + np.where(offset[~once, None] <= 0, shift, 0)
        constant = np.r_[offset[once], np.repeat(offset[~once], n)] == _CONSTANT
        rows, columns = np.r_[row[once], rows.ravel()], np.r_[column[once], columns.ravel()]
        values = np.r_[self._coefficients[once], values.ravel()]
        shape = self.design_height + n * self.height, self.design_width + (self.history + n) * self.width
        matrix = sparse.csr_array((values[~constant], (rows[~constant], columns[~constant])), shape)
        matrix.eliminate_zeros()

        def by_column(a: np.ndarray, past: bool = True) -> np.ndarray:
            step = a[..., self.design_width :]
            parts = [a[..., : self.design_width], np.tile(step * past, self.history), np.tile(step, n)]
            return np.concatenate(parts, axis=-1)

        def by_row(a: np.ndarray) -> np.ndarray:
            return np.r_[a[: self.design_height], np.tile(a[self.design_height :], n)]

        return Program(
            cost=by_column(self._cost, past=False),
            square=by_column(self._square, past=False),
            matrix=matrix,
            rhs=-np.bincount(rows[constant], values[constant], shape[0]).astype(float),
            kind=by_row(self._kind),
            arc=by_row(self._arc),
            lower=np.full(shape[1], -np.inf),
            upper=np.full(shape[1], np.inf),
            box=by_column(self._box),
            integer=by_column(self._integer),
        )
