"""The limits that each country's rules add to a database's answer, with their sources."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ssp_documents.messages import shown
from ssp_importers.spectrum.answers.limits import Segment, lowest_level_dbm


@dataclass(frozen=True)
class Ruleset:
    """A field that is left at its default sets no limit."""

    name: str
    bands: Sequence[tuple[float, float, float]] = ((0, math.inf, math.inf),)
    """From and to in MHz, and the most EIRP there in dBm, at any width. All other frequencies are forbidden."""
    eirp_dbm_per_mhz: float = math.inf
    conducted_dbm: float = math.inf
    conducted_dbm_per_mhz: float = math.inf
    assumed_antenna_dbi: float = -math.inf
    """An antenna with less gain than this earns no more conducted power."""
    restricts_total: bool = False
    """Whether several TV channels together get only the lowest one's EIRP, unless the answer lifts that limit."""
    ask_every_s: float = math.inf
    needs_least_power: bool = False

    def power_dbm(self, granted_dbm: float, low_hz: float, high_hz: float, antenna_dbi: float) -> float:
        """The most conducted power on a channel where the database grants this EIRP."""
        bands = [Segment(low * 1e6, high * 1e6, dbm, dbm) for low, high, dbm in self.bands]
        width_db = 10 * math.log10((high_hz - low_hz) / 1e6)
        eirp_dbm = min(granted_dbm, lowest_level_dbm(bands, low_hz, high_hz), self.eirp_dbm_per_mhz + width_db)
        gain_db = max(antenna_dbi, self.assumed_antenna_dbi)
        return min(eirp_dbm - gain_db, self.conducted_dbm, self.conducted_dbm_per_mhz + width_db)


# Read in the rules' own text: 47 CFR 15.707 as of 2021, 15.709 as of 2019, and 15.711(h) with its hourly check.
# Later editions were not read, so the 42 dBm that the FCC has since allowed in less congested areas is not used.
US_TV_FIXED = Ruleset(
    "47 CFR 15.709 for fixed devices",
    # 15.707 and 15.709(a). The text allows channel 37 (608–614 MHz) subject to 15.712, whose separations for it were
    # not read and cannot be checked here. So the channel is forbidden.
    bands=(
        (54, 72, 40),
        (76, 88, 40),
        (174, 216, 40),
        (470, 602, 40),
        (602, 608, 36),
        (617, 620, 36),
        (620, 652, 40),
        (657, 663, 16),
        (663, 698, 40),
    ),
    # The table of 15.709(b)(1): 6 dB below the EIRP, up to 30 dBm and 12.6 dBm in 100 kHz.
    conducted_dbm=30,
    conducted_dbm_per_mhz=22.6,
    assumed_antenna_dbi=6,
    ask_every_s=3600,  # 15.711(h)(1)(i). The further hour that (ii) allows after a failed contact is not used.
    needs_least_power=True,  # 15.709(e)
)
US_TV_PORTABLE = replace(
    US_TV_FIXED,
    name="47 CFR 15.709 for portable devices",
    # 15.707, 15.709(a) and the table of 15.709(b)(2). The limits are on radiated power alone.
    bands=((470, 608, 20), (617, 652, 20), (657, 663, 16), (663, 698, 20)),
    eirp_dbm_per_mhz=12.6,
    conducted_dbm=math.inf,
    conducted_dbm_per_mhz=math.inf,
    assumed_antenna_dbi=-math.inf,
)
US_6_GHZ = Ruleset(
    "47 CFR 15.407 for standard power",
    # 15.407(a)(4), read in its own text as of 2024.
    bands=((5925, 6425, 36), (6525, 6875, 36)),
    eirp_dbm_per_mhz=23,
    ask_every_s=86400,  # 15.407(k)(8)(iv), read only as the Wi-Fi Alliance's compliance test plan gives it.
)
# Of the standard, only the scope was read. RFC 7545, 9.2.2.7 was read as quoted by others. It says that the restriction
# is on the total EIRP, and leaves the value to the standard. The lowest channel's EIRP is the strictest reading.
ETSI_TV = Ruleset("ETSI EN 301 598", bands=((470, 790, math.inf),), restricts_total=True)

_BY_ID_PREFIX = {
    "fcctvbandwhitespace": US_TV_FIXED,
    "etsi-en-301-598": ETSI_TV,
    "us_47_cfr_part_15_subpart_e": US_6_GHZ,
}
_NOT_CHECKED = "conducted power, total EIRP, forbidden channels and how often to ask"


def known_rulesets(ids: Sequence[str]) -> list[Ruleset]:
    """The rulesets with these ids, in any edition."""
    return [rules for prefix, rules in _BY_ID_PREFIX.items() if any(one.lower().startswith(prefix) for one in ids)]


def unknown_ruleset_warnings(ids: Sequence[str]) -> Iterator[str]:
    if not ids:
        yield f"Warning: the answer names no ruleset. Check your country's rules on {_NOT_CHECKED}."
    if unknown := [shown(one) for one in dict.fromkeys(ids) if not known_rulesets([one])]:
        yield f"Warning: unknown ruleset {', '.join(unknown)}. Not checked: its rules on {_NOT_CHECKED}."
