"""Compile one step of the model, and repeat its rows over any number of steps.

Building a year in Pyomo would take minutes and gigabytes. Steps differ only in their data, so it is never needed.
"""

import threading
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mdop_lib.case.additions import Linear, Term
from mdop_lib.model.assemble import assemble
from mdop_lib.model.declare import Cone, Model, Step, Steps, excess_of
from mdop_lib.model.system import System
from mdop_lib.solvers.program import AT_MOST, EQUAL, HEAD, TAIL, Program

_PYOMO = threading.Lock()  # Pyomo keeps global state while it builds
_STATIC, _CONSTANT = 1, 2  # in place of a step offset, which is never positive


class _Row(NamedTuple):
    terms: Linear  # whose sum is the row's slack, negated
    kind: int
    arc: float = 0.0


class Template:
    """Columns are the design, then `width` for each step, past ones first. Rows are the design's, then each step's.

    `design` and `timed` give each variable's indices and their columns, by name.
    """

    def __init__(self, system: System, history: int) -> None:
        self.system, self.history = system, history
        with _PYOMO:
            m = assemble(Model(system))
            self._read_variables(m)
            self._read_rows(m)
            self._read_costs(m)

    def _read_variables(self, m: Model) -> None:
        self._data = [x for x in m.variables.values() if x.role == "data" and x.labels]
        self._datum = {key: k + 1 for k, key in enumerate((x.name, i) for x in self._data for i in x.labels)}
        self.state_names = tuple(name for name, x in m.variables.items() if x.role == "state")
        self.design: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self.timed: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self._column: dict[tuple[str, Hashable], int] = {}
        boxes, integer, widths = [], [], []
        for names, roles in ((self.design, ("design",)), (self.timed, ("state", "plain"))):
            width = 0
            for x in (x for x in m.variables.values() if x.role in roles):
                names[x.name] = np.array(list(x.labels), int), width + np.arange(len(x.labels))
                self._column |= {(x.name, i): width + k for k, i in enumerate(x.labels)}
                boxes += [x.box(i) for i in x.labels]
                integer += [x.integer] * len(x.labels)
                width += len(x.labels)
            widths.append(width)
        self.design_width, self.width = widths
        self._box, self._integer = np.array(boxes, float).T, np.array(integer)

    def _rows(self, m: Model, name: str, index: Hashable) -> Iterator[_Row]:
        result = m.rules[name].at(index, Step())
        if isinstance(result, Cone):
            for part, kind, arc in zip(result[:3], (HEAD, TAIL, TAIL), result.arc, strict=True):
                yield _Row(m.terms(-part), kind, arc)
        else:
            sense, excess = excess_of(result)
            eased = (Term(-1.0, "slack"),) if m.system.elastic and (name, index) in m.soft else ()
            yield _Row(m.terms(excess) + eased, EQUAL if sense == "==" else AT_MOST)

    def _entry(self, term: Term) -> tuple[int, int, int]:
        """Its column, its step's offset, and its datum."""
        offset = _CONSTANT if not term.variable else _STATIC if term.variable in self.design else -term.lag
        column = self._column[term.variable, term.place] if term.variable else 0
        return column, offset, self._datum[term.series] if term.series else 0

    def _read_rows(self, m: Model) -> None:
        rows: list[_Row] = []
        self.row_of: dict[tuple[str, Hashable], int] = {}  # within a step, by a rule's name and index
        for kind in ("once", "every_step", "cone"):
            for name, rule in m.rules.items():
                for index in rule.labels if rule.kind == kind else ():
                    if kind != "once":
                        self.row_of[name, index] = len(rows) - self.design_height
                    rows += self._rows(m, name, index)
            if kind == "once":
                self.design_height: int = len(rows)
        self.height = len(rows) - self.design_height
        self._entries = np.array([(k, *self._entry(term)) for k, row in enumerate(rows) for term in row.terms]).T
        self._coefficients = np.array([term.coefficient for row in rows for term in row.terms])
        self._kind, self._arc = np.array([row.kind for row in rows], np.int8), np.array([row.arc for row in rows])

    def _read_costs(self, m: Model) -> None:
        """The shed penalty is left out, as each method chooses its own."""
        self._costs = np.zeros((2, self.design_width + self.width))  # of each column, and of its square
        self._varying_costs: list[tuple[int, int, float]] = []  # column, datum, coefficient
        for name, rule in m.rules.items():
            if rule.kind in ("capital_cost", "running_cost") and name != "shed":
                for term in m.terms(rule.at(0, Step())):
                    column, offset, datum = self._entry(term)
                    if datum:
                        self._varying_costs.append((column, datum, term.coefficient))
                    else:
                        self._costs[term.power - 1, column + self.design_width * (offset != _STATIC)] += (
                            term.coefficient
                        )

    @property
    def state(self) -> np.ndarray:
        """Where, in the columns of the past steps, lies what crosses a stage boundary."""
        _, column, offset, _ = self._entries
        used = np.zeros((self.history, self.width), bool)
        for j, t in zip(column[offset < 0], offset[offset < 0], strict=True):
            used[t:, j] = True
        return np.flatnonzero(used)

    def sensitivity(self, name: str, duals: np.ndarray) -> np.ndarray:
        """By index and step, what one more of a time series adds to the cost, given the duals by step and row."""
        (row, _, offset, datum), (series,) = self._entries, (x for x in self._data if x.name == name)
        slopes = np.zeros((len(series.labels), len(duals)))
        for k, index in enumerate(series.labels):
            here = (datum == self._datum[name, index]) & (offset == _CONSTANT)
            slopes[k] = duals[:, row[here] - self.design_height] @ self._coefficients[here]
        return slopes

    def tile(self, steps: Steps) -> Program:
        """The program for these steps."""
        n, (row, column, offset, datum) = len(steps.at), self._entries
        data = np.concatenate([np.ones((1, n)), *(np.asarray(x.values(steps), float) for x in self._data if x.values)])
        once, t = row < self.design_height, np.arange(n)
        values = self._coefficients[~once, None] * data[datum[~once]]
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

        cost, square = by_column(self._costs, past=False)
        for j, k, coefficient in self._varying_costs:
            cost[self.design_width + (self.history + t) * self.width + j] += coefficient * data[k]
        return Program(
            cost=cost,
            square=square,
            matrix=matrix,
            rhs=-np.bincount(rows[constant], values[constant], shape[0]).astype(float),
            kind=by_row(self._kind),
            arc=by_row(self._arc),
            lower=np.full(shape[1], -np.inf),
            upper=np.full(shape[1], np.inf),
            box=by_column(self._box),
            integer=by_column(self._integer),
        )
