"""The built-in radios, as data files that cite their standards and say what we assumed."""

import json
from functools import cache
from importlib import resources
from typing import Any


@cache
def builtin(name: str) -> dict[str, Any]:
    data: dict[str, Any] = json.loads((resources.files(__package__) / f"{name}.json").read_text("utf-8"))
    return data
