"""Rewrite the field tables of case-format.md from the schema: `python docs/render_fields.py`."""

import re
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from mdop_lib.case import life_schema, schema, series_schema

TABLE = re.compile(r"(<!-- fields: (\w+)(?: less (\w+))? -->\n).*?(<!-- end -->)", re.S)
SECTIONS = vars(life_schema) | vars(series_schema) | vars(schema)
SIGNS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def default(field: FieldInfo) -> str:
    value = field.default
    if field.is_required():
        return "required"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, int | float) else ""


def bounds(field: FieldInfo) -> str:
    for arg in get_args(field.annotation):
        if get_origin(arg) is Literal:
            return ", ".join(f"`{choice}`" for choice in get_args(arg))
    inner = [info for arg in get_args(field.annotation) for info in getattr(arg, "__metadata__", ())]
    rules = field.metadata + [rule for info in inner for rule in getattr(info, "metadata", ())]
    return ", ".join(f"{sign} {getattr(r, key):g}" for r in rules for key, sign in SIGNS.items() if hasattr(r, key))


def table(model: type[BaseModel], less: type[BaseModel] | None) -> str:
    rows = [
        f"| `{field.alias or name}` | {default(field)} | {bounds(field)} | {field.description} |"
        for name, field in model.model_fields.items()
        if not (less and name in less.model_fields)
    ]
    return "\n".join(["", "| key | default | range | meaning |", "|---|---|---|---|", *rows, "", ""])


def render(page: str) -> str:
    return TABLE.sub(lambda m: m[1] + table(SECTIONS[m[2]], SECTIONS.get(m[3])) + m[4], page)


if __name__ == "__main__":
    path = Path(__file__).with_name("case-format.md")
    path.write_text(render(path.read_text(encoding="utf-8")), encoding="utf-8")
