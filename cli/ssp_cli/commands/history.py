"""`ssp history`."""

from typing import Annotated

import typer

from ssp_cli.commands.options import LOCAL_URL, AsJson, Token, Url


def history(
    network: Annotated[str, typer.Argument(metavar="NETWORK", help="The network's name.")],
    device: Annotated[str | None, typer.Option(help="Only this device's orders, with reclaims and outages.")] = None,
    version: Annotated[int | None, typer.Option(min=1, help="Only this version, with every order it changed.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=1000, help="How many of the newest entries to show.")] = 20,
    before: Annotated[int | None, typer.Option(min=1, help="Show entries older than this number.")] = None,
    url: Url = LOCAL_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Show what happened to a live network or to one device, and why. Times are in UTC."""
    from ssp_client import Controller, ControllerError
    from ssp_documents.errors import InputError
    from ssp_reports.views.history import history_lines

    try:
        with Controller(url, network, token) as controller:
            page = controller.history(device, version=version, before=before, limit=limit)
    except ControllerError as refusal:
        if refusal.status in (404, 422):
            raise InputError.at("", str(refusal)) from None
        raise
    lines = [page.to_json()] if as_json else history_lines(page, device, device is not None or version is not None)
    print(*lines, sep="\n")
