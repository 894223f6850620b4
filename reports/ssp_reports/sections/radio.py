"""The description of a radio."""

from ssp_documents.radios import Radio
from ssp_documents.units import counted, si
from ssp_reports.blocks import Row


def radio_rows(radio: Radio) -> list[Row]:
    notes = (("Source", radio.source), ("Assumed", radio.assumptions))
    return [*(_lorawan if radio.tx_draw else _slotted)(radio), *((label, note) for label, note in notes if note)]


def _lorawan(radio: Radio) -> list[Row]:
    ends = dict.fromkeys(f"{si(one.w, 'W')} at {one.dbm:g} dBm" for one in (radio.tx_draw[0], radio.tx_draw[-1]))
    listening = f"listening after each transmission, {si(radio.listen_j, 'J')}"
    rest = f"each waking, {si(radio.wake_j, 'J')}; self-discharge, {100 * radio.self_discharge_per_year:g}% a year"
    return [
        ("Access", "LoRaWAN, at the region's data rates of 125 kHz"),
        ("Power", f"the region's steps of 2 dB, up to {radio.tx_draw[-1].dbm:g} dBm EIRP"),
        ("Energy", f"sending, {' to '.join(ends)}; {listening}"),
        ("", f"idle, {si(radio.idle_power_w, 'W')}; {rest}"),
    ]


def _slotted(radio: Radio) -> list[Row]:
    by_rate, widths = sorted(radio.modes, key=lambda mode: mode.rate_bps), [mode.subchannels for mode in radio.modes]
    ends = [
        (label, f"{mode.name}: {si(mode.rate_bps, 'bit/s')} at an SNR of {mode.snr_db:g} dB")
        for label, mode in (("Slowest", by_rate[0]), ("Fastest", by_rate[-1]))
    ]
    levels = radio.powers_dbm
    sending = f"{si(radio.circuit_power_w, 'W')} plus {radio.amplifier_factor:g} times the power sent"
    events = f"a new order, {si(radio.order_j, 'J')}; joining afresh, {si(radio.join_j, 'J')}"
    return [
        ("Modes", f"{len(radio.modes):,}, on {min(widths)} to {max(widths)} sub-channels"),
        *ends,
        ("Power", f"{counted(len(levels), 'level')}, from {min(levels):g} to {max(levels):g} dBm"),
        ("Energy", f"sending, {sending}; idle, {si(radio.idle_power_w, 'W')}; each waking, {si(radio.wake_j, 'J')}"),
        ("", f"{events}; self-discharge, {100 * radio.self_discharge_per_year:g}% a year"),
    ]
