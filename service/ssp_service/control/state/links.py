"""Mesh links as they are stored: under both ends' ids, the gain as text, and after it a prediction's `sigma_db`."""

from collections.abc import Mapping
from typing import Any


def link_name(link: Mapping[str, Any]) -> str:
    return f"{link['from']}\n{link['to']}"


def reverse_name(link: Mapping[str, Any]) -> str:
    return f"{link['to']}\n{link['from']}"


def link_text(link: Mapping[str, Any]) -> str:
    """The link's figures may be numbers, or text already."""
    return " ".join(str(link[name]) for name in ("gain_db", "sigma_db") if name in link)


def is_prediction(text: str) -> bool:
    return " " in text


def stored_link(name: str, text: str) -> dict[str, Any]:
    """The link as a state has it."""
    figures = dict(zip(("gain_db", "sigma_db"), map(float, text.split()), strict=False))
    return dict(zip(("from", "to"), name.split("\n"), strict=True)) | figures
