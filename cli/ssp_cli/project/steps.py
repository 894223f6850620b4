"""Keep each step's result in a folder, under a digest of all that it depends on."""

import hashlib
import json
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

from ssp_cli.files import write_text
from ssp_cli.readout import progress
from ssp_documents.base import Document
from ssp_documents.errors import InputError
from ssp_solver import Progress

D = TypeVar("D", bound=Document)
Show = Callable[[Progress], None]


def digest_of(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


class Steps:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            fix = "Put the project in a folder that you may write to."
            raise InputError.at("", f"{folder} cannot be made: {error.strerror}. {fix}") from None

    def kept(self, name: str, model: type[D]) -> D | None:
        """None if the file is missing or damaged."""
        with suppress(OSError, InputError):
            return model.parse((self.folder / f"{name}.json").read_bytes())
        return None

    def keep(self, name: str, result: Document) -> None:
        write_text(self.folder / f"{name}.json", result.to_json())

    def run(self, step: str, model: type[D], inputs: object, work: Callable[[Show], D]) -> D:
        """Do the `work`, unless the step last ran on the same `inputs`."""
        name, began = f"{step}-{digest_of([version('ssp-controller'), inputs])}", time.monotonic()
        if (result := self.kept(name, model)) is not None:
            print(f"{step.capitalize():12}unchanged", file=sys.stderr)
            return result
        print(f"{step.capitalize():12}running", file=sys.stderr)
        with progress() as show:
            result = work(show)
        for earlier in self.folder.glob(f"{step}-*.json"):
            earlier.unlink()
        self.keep(name, result)
        print(f"{step.capitalize():12}done in {time.monotonic() - began:.1f} s", file=sys.stderr)
        # As a later run will read it, so that the next step's digest is the same then.
        return model.parse(result.to_json())
