"""`python -m ssp_cli.reference`, in a clone, rewrites the manual's tables of fields, routes and commands.

A page marks each table with `<!--NAME-->` before it and `<!--end-->` after it. A row takes the first sentence of a
docstring, so that is where to change its words.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import typer
import yaml
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ssp_cli.main import app
from ssp_documents import allocation, band, mesh, nodes, radios, state

Row = tuple[str, ...]
_NETWORK = "/v1/networks/{network}"
_TOLD_IN_PROSE = re.compile(r"/tokens|^/v1/[a-z-]+/\{id\}$")


def _table(head: Row, rows: Iterable[Row]) -> str:
    first, *rest = (re.sub(" +", " ", f"| {' | '.join(row)} |\n") for row in (head, *rows))
    return "".join([first, "|---" * len(head) + "|\n", *rest])


def _first_sentence(text: str | None) -> str:
    return re.split(r"\.(?: |$)", " ".join((text or "").split()))[0]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if isinstance(field.default, bool | str):
        return "`" + json.dumps(field.default).strip('"') + "`"
    return f"{field.default:g}" if isinstance(field.default, int | float) else ""


def _fields(model: type[BaseModel]) -> str:
    rows = (
        (f"`{field.alias or name}`", _default(field), _first_sentence(field.description))
        for name, field in model.model_fields.items()
    )
    return _table(("Field", "Default", ""), rows)


def _names(parts: dict[str, type[BaseModel]], *, defaults: bool) -> str:
    def named(name: str, field: FieldInfo) -> str:
        default = _default(field) if defaults else ""
        return f"`{field.alias or name}`" + (f" ({default})" if default else "")

    rows = ((part, ", ".join(named(*one) for one in model.model_fields.items())) for part, model in parts.items())
    return _table(("Part", "Fields"), rows)


def _routes(clone: Path) -> Iterator[Row]:
    description = yaml.load((clone / "openapi.yaml").read_bytes(), yaml.CSafeLoader)
    for path, operations in description["paths"].items():
        for method, operation in () if _TOLD_IN_PROSE.search(path) else operations.items():
            yield f"`{method.upper()} {path.replace(_NETWORK, '…')}`", _first_sentence(operation.get("description"))


def _commands() -> Iterator[Row]:
    group = typer.main.get_group(app)
    return ((f"`{name}`", _first_sentence(command.help)) for name, command in group.commands.items())


_SECTIONS: dict[str, type[BaseModel]] = {
    "`access`": state.Access,
    "`mesh`": mesh.Mesh,
    "`mesh.links[]`": mesh.MeasuredLink,
    "`band`": band.Band,
    "`band.channels[]`": band.Channel,
    "`radios.NAME`": radios.Radio,
}
_ALLOCATION: dict[str, type[BaseModel]] = {
    "The whole": allocation.Allocation,
    "`objective`": allocation.Objective,
    "`devices[]`": allocation.ServedDevice,
    "`links[]`": allocation.LinkLoad,
    "`schedule[]`": allocation.ScheduleEntry,
    "`schedule[].sends[]`": allocation.Send,
}


def with_current_tables(page: str, clone: Path) -> str:
    tables: dict[str, Callable[[], str]] = {
        "nodes": lambda: _fields(nodes.Node),
        "devices": lambda: _fields(nodes.Device),
        "policy": lambda: _fields(state.Policy),
        "sections": lambda: _names(_SECTIONS, defaults=True),
        "allocation": lambda: _names(_ALLOCATION, defaults=False),
        "routes": lambda: _table(("Route", ""), _routes(clone)),
        "commands": lambda: _table(("`ssp`", ""), _commands()),
    }
    marked = re.compile(r"(?ms)^<!--(\w+)-->\n.*?^<!--end-->$")
    return marked.sub(lambda found: f"<!--{found[1]}-->\n\n{tables[found[1]]()}\n<!--end-->", page)


if __name__ == "__main__":
    for file in Path("docs").glob("*.md"):
        file.write_text(with_current_tables(file.read_text("utf-8"), Path()), "utf-8")
