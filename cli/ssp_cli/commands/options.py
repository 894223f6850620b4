"""The arguments and flags that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

StateFile = Annotated[Path, typer.Argument(metavar="STATE", help="A network state as JSON, or - for standard input.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
Url = Annotated[str, typer.Option(envvar="SSP_URL", help="The controller's URL.")]
Token = Annotated[str | None, typer.Option(envvar="SSP_TOKEN", help="Access token, if one is needed.")]
Region = Annotated[str, typer.Option(help="EU868, US915, AU915, AS923 or IN865.")]
LOCAL_URL = "http://127.0.0.1:8000"


def output_flag(help_text: str) -> Any:
    return typer.Option("--output", "-o", help=help_text)
