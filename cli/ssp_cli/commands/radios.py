"""`ssp radios`."""

from typing import Annotated

import typer


def radios(
    name: Annotated[str | None, typer.Argument(help="Print this radio as JSON, for a state's `radios`.")] = None,
) -> None:
    """Describe the built-in radios, or print one to copy and edit."""
    from ssp_cli import examples, readout
    from ssp_documents.builtin import builtin
    from ssp_documents.messages import shown
    from ssp_documents.radios import BUILT_IN, LORAWAN_BUILT_IN, built_in_radio
    from ssp_reports.sections.radio import radio_rows
    from ssp_solver import InputError

    names = (*BUILT_IN, *LORAWAN_BUILT_IN)
    if name is None:
        for known in names:
            readout.print_rows([("Radio", known), *radio_rows(built_in_radio(known))])
            print()
        print("To edit one, put what `ssp radios NAME` prints into a state's radios, under a name of your own.")
    elif name in names:
        print(examples.as_text(builtin(name)))
    else:
        raise InputError.at("name", f"There is no built-in radio {shown(name)}. Write one of {', '.join(names)}.")
