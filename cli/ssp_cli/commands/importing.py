"""`ssp import state`, `ssp import spectrum` and `ssp import channels`."""

import json
import re
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ssp_cli.commands.helping import Command, Group
from ssp_cli.commands.options import output_flag

app = typer.Typer(
    cls=Group, no_args_is_help=True, help="Turn site lists, surveys, sweeps and database answers into JSON."
)

Output = Annotated[Path | None, output_flag("Write this .json file, not standard output.")]
_TABLE = "CSV or other text, xlsx, JSON, GeoJSON, KML or GPX. An uplink log or a drive survey can supply them."


def _setting(metavar: str | None, help_text: str) -> Any:
    return typer.Option(metavar=metavar, help=help_text, rich_help_panel="Radios and policy")


def _lorawan(metavar: str | None, help_text: str) -> Any:
    return typer.Option(metavar=metavar, help=help_text, rich_help_panel="LoRaWAN")


@app.command(cls=Command)
def state(
    nodes: Annotated[Path | None, typer.Option(help=f"Base stations and routers: {_TABLE}")] = None,
    more_gains: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    devices: Annotated[Path | None, typer.Option(help="Devices, in any of the same forms.")] = None,
    candidates: Annotated[Path | None, typer.Option(help="Sites for `ssp place`, with any cost column.")] = None,
    base_station: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="A base station; repeat for more.")
    ] = None,
    gains: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE...", help="A survey or an uplink log; NODE=FILE for one receiver's."),
    ] = None,
    band: Annotated[Path | None, typer.Option(help="What `ssp import spectrum` or `channels` printed.")] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=NAME", help="Name a column, as in lat=Breite.")
    ] = None,
    tx_power_dbm: Annotated[float | None, typer.Option(min=-100, max=100, help="The sender's power, for RSSI.")] = None,
    quantity: Annotated[
        Literal["rssi", "path_loss", "gain"] | None, typer.Option(help="What readings are, if headings do not say.")
    ] = None,
    percentile: Annotated[
        int | None,
        typer.Option(min=0, max=100, help="Of a pair's readings: 10, or 50 for LoRaWAN or a drive survey alone."),
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="Encoding of non-Unicode files, such as cp1251.")] = None,
    decimal: Annotated[Literal[".", ","] | None, typer.Option(help="The decimal mark, where 1,234 is unclear.")] = None,
    crs: Annotated[str | None, typer.Option(metavar="EPSG:CODE", help="The projected system of x and y.")] = None,
    radio: Annotated[
        str | None,
        _setting("NAME", "For devices with no radio column: nrf9160, lte-m or lte; with --region, sx1262 or sx1276."),
    ] = None,
    mesh_modes: Annotated[str | None, _setting("NAME", "The routers' modes: 802.11af. Interference adds up.")] = None,
    fade_margin_db: Annotated[
        float | None, _setting("DB", "For devices; also for a mesh with modes or channels.")
    ] = None,
    objective: Annotated[
        Literal["efficiency", "fair", "battery"] | None, _setting(None, "What to plan for; efficiency by default.")
    ] = None,
    slots: Annotated[str | None, _setting("N|auto", "The access frame's length; the shortest by default.")] = None,
    order_delivery: Annotated[
        Literal["at_once", "on_wake"] | None, _setting(None, "With on_wake, devices take orders only when they report.")
    ] = None,
    max_delay_s: Annotated[float | None, _setting("SECONDS", "How late a reading may arrive; 0 by default.")] = None,
    region: Annotated[
        str | None, _lorawan("NAME", "Make a LoRaWAN state: EU868, US915, AU915, AS923 or IN865.")
    ] = None,
    delivery: Annotated[
        float | None, _lorawan("SHARE", "The share of readings that must arrive; 0.95 by default.")
    ] = None,
    survive: Annotated[
        Literal["none", "node", "band"] | None, _lorawan(None, "Keep that without any one node, or without the band.")
    ] = None,
    payload_bytes: Annotated[int | None, _lorawan("BYTES", "Of a reading, where no list or log gives it.")] = None,
    report_interval_s: Annotated[
        float | None, _lorawan("SECONDS", "Between readings, where no list or log gives it.")
    ] = None,
    output: Output = None,
) -> None:
    """Make a state. Standard error says which column was taken for what, and which rows were left out.

    Any one file may be - for standard input.
    """
    from ssp_cli.examples import as_text
    from ssp_cli.files import check_paths, write_or_print
    from ssp_importers.cells.headings import Overrides
    from ssp_importers.lorawan import with_region
    from ssp_importers.settings import Settings
    from ssp_importers.state import import_state
    from ssp_importers.surveys.gains import SurveyOptions
    from ssp_importers.tables.table import ReadOptions

    if more_gains and not gains:
        raise typer.BadParameter(f"{more_gains[0]} follows no flag. Only --gains takes several values at once.")
    options = SurveyOptions(tx_power_dbm, quantity, percentile)
    reading = ReadOptions(Overrides(column or ()), encoding, decimal, crs)
    surveys = [*(gains or ()), *(more_gains or ())]
    check_paths([nodes, devices, candidates, band, *surveys], [output])
    settings = Settings(radio, mesh_modes, fade_margin_db, objective, slots, order_delivery, max_delay_s)
    fleet = {"payload_bytes": payload_bytes, "report_interval_s": report_interval_s}
    settings = with_region(settings, region, delivery=delivery, survive=survive, **fleet)
    found = import_state(nodes, devices, base_station or (), surveys, band, options, reading, settings, candidates)
    write_or_print(output, as_text(found))


def _hertz(text: str) -> float:
    found = re.fullmatch(r"(\d{1,13}\.?\d*(?:e\+?\d{1,2})?)\s*([kmg]?)(?:hz)?", text.strip().lower())
    if not found:
        raise typer.BadParameter(f"{text} is not a frequency. Write it as 868.1M, 200k or 470e6.")
    return round(float(found[1]) * {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[found[2]], 3)


def _frequency(*flags: str, help_text: str) -> Any:
    return typer.Option(*flags, parser=_hertz, metavar="HZ", help=help_text)


@app.command(cls=Command)
def spectrum(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE",
            help="CSV from rtl_power, hackrf_sweep or soapy_power; gzipped or not. With --channels, also NODE=FILE...",
        ),
    ],
    low_hz: Annotated[
        float | None, _frequency("--from", help_text="Such as 470M. By default, the capture's start.")
    ] = None,
    high_hz: Annotated[float | None, _frequency("--to", help_text="By default, the capture's end.")] = None,
    channel_hz: Annotated[float | None, _frequency("--channel", help_text="Width of a channel; 1M by default.")] = None,
    margin_db: Annotated[float, typer.Option(min=0, help="A bin this far over the noise floor is occupied.")] = 6,
    threshold_db: Annotated[
        float | None, typer.Option(help="Occupied from this level in dB; replaces --margin-db.")
    ] = None,
    contiguous: Annotated[
        bool, typer.Option("--contiguous", help="Count only the widest run of free channels.")
    ] = False,
    confidence: Annotated[float, typer.Option(min=0, max=0.9999, help="The band's confidence, Δ.")] = 0.9,
    as_channels: Annotated[
        bool, typer.Option("--channels", help="Give channels, each with how often it was free.")
    ] = False,
    max_power_dbm: Annotated[
        float | None, typer.Option(help="With NODE=FILE, the power limit on free channels. None by default.")
    ] = None,
    output: Output = None,
) -> None:
    """Make a band section, with the free width of each sweep as a sample, or with channels."""
    from ssp_cli.files import check_paths, write_or_print
    from ssp_importers.files.streams import rereadable
    from ssp_importers.spectrum.by_node import names_a_node
    from ssp_importers.spectrum.free_channels import import_free_channels
    from ssp_importers.spectrum.occupancy import SpectrumOptions, import_spectrum

    check_paths(files, [output])
    options = SpectrumOptions(low_hz, high_hz, channel_hz, threshold_db, margin_db, contiguous, confidence)
    if as_channels:
        band = import_free_channels(files, options, max_power_dbm)
    elif len(files) > 1 or names_a_node(files[0]) or max_power_dbm is not None:
        raise typer.BadParameter("NODE=FILE and --max-power-dbm need --channels. Add it, or give one file alone.")
    else:
        with rereadable(Path(files[0])) as path:
            band = import_spectrum(path, options)
    write_or_print(output, json.dumps(band))


@app.command(cls=Command)
def channels(
    answers: Annotated[list[str], typer.Argument(metavar="NODE=FILE...", help="Each node's answer: PAWS or AFC.")],
    low_hz: Annotated[float, _frequency("--from", help_text="The first channel's lower edge, such as 470M.")],
    high_hz: Annotated[float, _frequency("--to", help_text="The upper end of the range.")],
    channel_hz: Annotated[float, _frequency("--channel", help_text="Width of a channel, such as 8M.")],
    antenna_dbi: Annotated[
        float | None, typer.Option(help="The antennas' gain, taken off the EIRP; 0 by default.")
    ] = None,
    output: Output = None,
) -> None:
    """Make a band section from saved answers of a spectrum database, with each node's limits and time of expiry.

    This is not a certified device or database client.
    """
    from ssp_cli.files import check_paths, write_or_print
    from ssp_importers.spectrum.channels import import_channels

    check_paths(answers, [output])
    write_or_print(output, json.dumps(import_channels(answers, low_hz, high_hz, channel_hz, antenna_dbi)))
