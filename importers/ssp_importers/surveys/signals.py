"""The columns of a survey that change what a reading means: the SNR, the signal's own power, RSRP and hops."""

import re
from collections.abc import Mapping

from ssp_documents.errors import InputError
from ssp_documents.messages import shown
from ssp_importers.cells.headings import plain
from ssp_importers.notes import say
from ssp_importers.surveys.readings import Reading
from ssp_importers.tables.formats import Row
from ssp_importers.tables.table import Table

_SNR = re.compile(
    r"(mean|avg|average|median|gateway|gw|rx|rxinfo\d*|rxmetadata\d*|lora|packet|pkt|uplink|l)*"
    r"(snr|signaltonoise(ratio)?)(mean|avg|median|value)?(in)?(db)?"
)
_SIGNAL = re.compile(r"(rx|rxmetadata\d*)?(signalrssi|rssisignal|rssis)(dbm)?")
_WITHOUT_NOISE = re.compile(rf"{_SIGNAL.pattern}|.*(rsrp|corrected).*|(mean|avg|median)?esp(dbm)?")
_HOPS = {
    "hops": "(num|n|numberof)?hops(away|taken|used)?|hop|(metadata)?hop(count|cnt)",
    "hop_start": "hopstart",
    "hop_limit": "hoplimit",
    "relay": "(is)?(relayed|repeated)(by)?|(metadata)?(relay|repeater)(id|eui)|relayrxinfodeveui|repeater"
    "|via(mqtt|relay)?",
}
_NOT_RELAYED = {"", "0", "00", "false", "f", "no", "n", "direct", "none", "rf", "lora"}


class SignalColumns:
    """Chooses those columns of one survey. `receivers` gives each field of readings its node, if it has one."""

    def __init__(self, table: Table, receivers: Mapping[str, str | None]) -> None:
        self._table = table
        levels = {field: plain(table.heading(field)) for field in receivers if field.startswith("rssi")}
        self.rsrp_fields = [field for field, heading in levels.items() if "rsrp" in heading]
        for field, heading in levels.items():
            if not _WITHOUT_NOISE.fullmatch(heading):
                # With a column for each receiver, a bare SNR could be any one's.
                node = plain(receivers[field] or "") if ":" in field else ""
                for kind, pattern in (("snr", _SNR), ("signal", _SIGNAL)):
                    of_node = f"{re.escape(node)}({pattern.pattern})|({pattern.pattern}){re.escape(node)}(dbm?)?"
                    self._take(field.replace("rssi", kind), of_node)
                    if len(levels) == 1:
                        self._take(field.replace("rssi", kind), pattern.pattern)
        for field, heading in _HOPS.items():
            self._take(field, heading)
        if not {"hop_start", "hop_limit"} <= table.columns.keys():
            table.drop("hop_start", "hop_limit")
        if self.rsrp_fields:
            finding = f"column {shown(table.heading(self.rsrp_fields[0]))} is RSRP, not RSSI"
            need = "The power must be the cell's for one reference symbol, as 15.2 dBm is for 43 dBm on 10 MHz of LTE"
            say(f"Warning: {table.source}: {finding}. {need}, and not its total or the device's.")

    def _take(self, field: str, pattern: str) -> None:
        for index, heading in self._table.unused().items():
            if re.fullmatch(pattern, heading):
                self._table.columns.setdefault(field, index)

    def reading(self, row: Row, field: str, value: float) -> Reading:
        if (quantity := field.partition(":")[0]) != "rssi":
            return Reading(value, quantity)
        snr_db, signal_dbm = (self._table.number(row, field.replace("rssi", kind)) for kind in ("snr", "signal"))
        return Reading(value, quantity, snr_db, signal_dbm)

    def relayed(self, row: Row) -> str | None:
        """The reason to leave out a row whose signal is the last relay's; None if it came straight from the sender."""
        table = self._table
        # Meshtastic counts hop_limit down from hop_start, and omits a value of 0.
        if self._count(row, "hop_start") > self._count(row, "hop_limit"):
            field = "hop_start"
        elif self._count(row, "hops") > 0:
            field = "hops"
        elif plain(table.cell(row, "relay")) not in _NOT_RELAYED:
            field = "relay"
        else:
            return None
        return f"column {shown(table.heading(field))} shows that it was relayed, so the signal is not the sender's"

    def _count(self, row: Row, field: str) -> float:
        if plain(self._table.cell(row, field)) in _NOT_RELAYED:
            return 0
        try:
            return (self._table.quantity(row, field) or (0, ""))[0]
        except InputError:
            raise self._table.error(row, field, "is not a number of hops. Write 0 for a direct reception") from None
