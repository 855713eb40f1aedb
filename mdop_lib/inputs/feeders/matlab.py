"""Work out the statements of a MATPOWER case file: tables, and arithmetic on their columns. Refuse all others."""

import ast
import operator
import re
from collections.abc import Iterator

import numpy as np

from mdop_lib.errors import InputError

BUS_TYPES = ["PQ", "PV", "REF", "NONE"]
COLUMNS = {  # what each of MATPOWER's index functions returns, as far as that is in the order of the table
    "idx_bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "idx_brch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "idx_gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
}
CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan} | {
    name: number for names in (BUS_TYPES, *map(str.split, COLUMNS.values())) for number, name in enumerate(names, 1)
}
FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
# Python's parser reads the expressions. MATLAB's matrix operators become @ and //, which bind as * and / do.
PYTHON = {".*": "*", "./": "/", "*": "@", "/": "//", "^": "**", ".^": "**", ":": "..."}
OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
MAX_EXPRESSION = 500  # characters; a longer one could exhaust the parser

_TEXT = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""  # after a value, ' transposes it
_PIECE = re.compile(rf"(?P<text>{_TEXT})|(?P<skip>[%#].*|\.\.\..*\n?)|[][(){{}};,\n]|[^][(){{}};,\n%#'\".]+|.")
_NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"


def read_case(text: str) -> dict[str, np.ndarray]:
    """The numeric fields of the case that the file returns."""
    workspace, prefix, ended = _Workspace(), "mpc.", False
    for count, (line, statement) in enumerate(_statements(text)):
        header = re.fullmatch(r"function\s+(?:(\w+)|\[([\w\s,]+)\])\s*=\s*[\w.-]+\s*(?:\(\s*\))?", statement)
        try:
            if header and not count:
                outputs = (header[1] or header[2]).replace(",", " ").split()
                prefix = f"{outputs[0]}." if len(outputs) == 1 else ""  # version 1 returns each table by itself
            elif statement in ("end", "endfunction", "return"):
                ended = True
            elif ended:
                raise ValueError("it follows the function's end")
            else:
                with np.errstate(all="ignore"):
                    workspace.run(statement)
        except (ValueError, SyntaxError, IndexError, OverflowError) as error:
            shown = " ".join(statement[:200].split())
            cause = f" ({error})" if isinstance(error, ValueError) and str(error) else ""
            raise InputError(f"line {line}: `{shown[:80]}` is not understood{cause}, and needs MATLAB") from error
    return {name.removeprefix(prefix): x for name, x in workspace.values.items() if name.startswith(prefix)}


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement and its first line, without comments, and with every text emptied to ''."""
    line, start, depth = 1, 0, 0
    parts: list[str] = []
    for match in _PIECE.finditer(_without_block_comments(text) + "\n"):
        piece = match[0]
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if depth <= 0 and piece in (";", ",", "\n"):
            if start:
                yield start, "".join(parts).strip()
            parts, start = [], 0
        else:
            parts.append("''" if match["text"] else " " if match["skip"] else piece)
            start = start or (line if parts[-1].strip() else 0)
        line += piece.endswith("\n")
    if start:
        raise InputError(f"line {start}: a bracket is never closed")


def _without_block_comments(text: str) -> str:
    lines, depth = [], 0
    for line in text.splitlines():
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= bool(depth) and line.strip() == "%}"
    return "\n".join(lines)


class _Workspace:
    """Every value is a matrix, as in MATLAB. A statement that is not understood raises ValueError."""

    def __init__(self) -> None:
        self.values = {name: np.full((1, 1), float(value)) for name, value in CONSTANTS.items()}

    def run(self, statement: str) -> None:
        if statement in ("define_constants", "clc"):
            return
        target, _, source = (part.strip() for part in statement.partition("="))
        if source in COLUMNS:
            self._check_names(re.findall(r"\w+|~", target), source)
        elif not re.fullmatch(rf"{_NAME}(\s*\(.*\))?", target) or not source:
            raise ValueError
        elif target.endswith(")"):
            table, place = self._place(_parse(target))
            value = self._source(source)
            if value.size != 1 and value.shape != table[place].shape:
                raise ValueError("the two sides differ in size")
            table[place] = value
        elif any(name.startswith(f"{target}.") for name in self.values):
            raise ValueError
        elif re.fullmatch(r"''|[{\[][\s,;]*'[\s,;']*[}\]]|\{\s*\}", source):  # a version, or a list of names
            self.values.pop(target, None)
        else:
            self.values[target] = self._source(source).copy()

    def _check_names(self, names: list[str], function: str) -> None:
        """The columns' names are known beforehand, so they must be the usual ones."""
        usual = BUS_TYPES * (function == "idx_bus") + COLUMNS[function].split()
        renamed = any(name not in ("~", known) for name, known in zip(names, usual, strict=False))
        if renamed or CONSTANTS.keys() & names[len(usual) :]:
            raise ValueError("the names are not in MATPOWER's order")

    def _source(self, source: str) -> np.ndarray:
        if not re.fullmatch(r"\[[^][]*\]", source):
            return self._value(_parse(source))
        rows = [cells for row in re.split(r"[;\n]", source[1:-1]) if (cells := row.replace(",", " ").split())]
        for number, cells in enumerate(rows, 1):
            if len(cells) != len(rows[0]):
                raise ValueError(f"row {number} has {len(cells)} values and the first has {len(rows[0])}")
        return np.array([[self._cell(cell) for cell in cells] for cells in rows], float, ndmin=2)

    def _cell(self, text: str) -> float:
        try:
            return float(text)
        except ValueError:
            return self._value(_parse(text)).item()

    def _value(self, node: ast.expr) -> np.ndarray:
        match node:
            case ast.Constant(int() | float() as number):
                return np.full((1, 1), float(number))
            case ast.Name() | ast.Attribute():
                if (name := ast.unparse(node)) not in self.values:
                    raise ValueError(f"{name} has no numeric value")
                return self.values[name]
            case ast.List(items) if items:
                return np.hstack([self._value(item) for item in items])
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self._value(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp():
                return self._arithmetic(node)
            case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS and name not in self.values:
                return FUNCTIONS[name](self._value(argument))
        table, place = self._place(node)
        return table[place]

    def _arithmetic(self, node: ast.BinOp) -> np.ndarray:
        left, right, kind = self._value(node.left), self._value(node.right), type(node.op)
        if left.shape != right.shape and 1 not in (left.size, right.size):
            raise ValueError("the two sides differ in size")
        if kind in OPERATORS:
            return OPERATORS[kind](left, right)
        if kind is ast.MatMult and 1 in (left.size, right.size):
            return left * right
        if kind is ast.FloorDiv and right.size == 1:
            return left / right
        chained = any(isinstance(part, ast.Pow) for part in ast.walk(node.right))  # MATLAB reads a^b^c from the left
        if kind is ast.Pow and right.size == 1 and (left.size == 1 or 1 in left.shape) and not chained:
            return left**right
        raise ValueError

    def _place(self, node: ast.expr) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """The table and the cells that `table(rows, columns)` names."""
        if not isinstance(node, ast.Call) or len(node.args) != 2 or node.keywords:
            raise ValueError
        table, axes = self._value(node.func), []
        for size, index in zip(table.shape, node.args, strict=True):
            every = isinstance(index, ast.Constant) and index.value is ...
            numbers = np.arange(1, size + 1) if every else self._value(index).ravel()
            if not np.isin(numbers, np.arange(1, size + 1)).all():
                raise ValueError("it names a row or column that the table lacks")
            axes.append(numbers.astype(int) - 1)
        return table, np.ix_(*axes)


def _parse(expression: str) -> ast.expr:
    if len(expression) > MAX_EXPRESSION or not re.fullmatch(r"[\w\s.,:()\[\]*/^+-]+", expression):
        raise ValueError
    if re.search(r"\[[^]]*[*/^+-]", expression):  # in brackets, the meaning of a sign depends on the spaces around it
        raise ValueError
    listed = re.sub(r"\[([^]]*)\]", lambda m: f"[{','.join(m[1].replace(',', ' ').split())}]", expression)
    return ast.parse(re.sub(r"\.?[*/^]|:", lambda m: PYTHON[m[0]], listed), mode="eval").body
