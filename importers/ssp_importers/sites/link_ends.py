"""Tell from a heading which end of a link it describes: `tx_lat` is the device's, and `gw_height` the node's."""

import re

from ssp_importers.tables.table import Table

DEVICE_END = "tx|transmitter|sender|device|dev|sensor|meter|tracker|mobile|ue|ms|ed|enddevice|endnode|src|source"
NODE_END = "rx|receiver|gateway|gw|gtw|basestation|base|bs|enb|site|cell|router|anchor|ap|dst"


def headings_of(table: Table, end: str) -> dict[int, str]:
    """The unused headings that start or finish with one of the end's words, in `plain` form and without that word."""
    pattern = re.compile(rf"(?:{'|'.join(sorted(end.split('|'), key=len, reverse=True))})")
    found = {}
    for index, name in table.unused().items():
        if re.match("(site|base)(height|hgt|ht)(m|ft)?$", name):
            continue  # These usually give the ground's elevation.
        if first := pattern.match(name):
            found[index] = name[first.end() :]
        elif last := re.fullmatch(rf"(.+?){pattern.pattern}(m|ft|deg|dbi|dbd)?", name):
            found[index] = last[1] + (last[2] or "")
    return found
