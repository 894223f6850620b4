"""Format `--help` without Python type names, and without a value after an on/off flag."""

import re
from typing import Any

from typer.core import TyperCommand, TyperGroup, TyperOption

_VALUES = {"int": "N", "float": "NUMBER", "path": "PATH", "str": "TEXT"}


def _name_values(parameters: list[Any], context: Any) -> None:
    for parameter in parameters:
        if not hasattr(parameter, "display_type"):  # Typer before it showed types.
            continue
        if isinstance(parameter, TyperOption) and not parameter.is_flag:
            kind = re.sub(r"[<>]|list\[|\]| range", "", parameter.display_type(context))
            parameter.metavar = parameter.metavar or _VALUES.get(kind.lower(), kind)
        else:
            parameter.display_type_rich = lambda ctx: None


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        shown = (one for one in self.get_params(ctx) if not getattr(one, "hidden", False))
        pieces = [piece.replace("{", "").replace("}", "") for one in shown for piece in one.get_usage_pieces(ctx)]
        return ["[OPTIONS]", *(re.sub(r"\[(\[.*\])\]", r"\1", piece).replace("......", "...") for piece in pieces)]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _name_values(self.get_params(ctx), ctx)
        super().format_help(ctx, formatter)


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _name_values(self.get_params(ctx), ctx)
        super().format_help(ctx, formatter)
