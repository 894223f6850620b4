"""Recognised column headings, and the user's `--column` overrides."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from ssp_documents.errors import InputError

_Meaning = TypeVar("_Meaning")
_OF_ANTENNAS = ("height_m", "height_ft", "antenna_dbi", "antenna_dbd", "feeder_loss_db", "azimuth_deg", "beamwidth_deg")

# Each field's names, as `plain` writes them. For `id` and `receiver`, the earliest name that is present wins.
NAMES = {
    field: names.split()
    for field, names in {
        "id": "id nodeid siteid deviceid devid moteid sensorid gatewayid stationid routerid deveui eui euiid mac "
        "macaddress name sitename nodename devicename site node device sensor station gateway router label",
        "sender": "deviceid devid device deveui sender senderid transmitter txid tx from source src sensorid sensor "
        "moteid id mac name",
        "receiver": "receiver receiverid gatewayid gateway gwid gw rxid rx to nodeid node routerid router siteid site "
        "dst",
        "lat": "lat latitude latdeg latitudedeg latdegrees latitudedegrees gpslat latituden latd",
        "lon": "lon lng long longitude londeg lngdeg longitudedeg londegrees longitudedegrees gpslon longitudee "
        "lond longd",
        "x": "x xm xlocation xpos xposition posx xcoord xcoordinate easting eastingm",
        "y": "y ym ylocation ypos yposition posy ycoord ycoordinate northing northingm",
        "x_km": "xkm",
        "y_km": "ykm",
        "x_ft": "xft xfeet eastingft eastingfeet",
        "y_ft": "yft yfeet northingft northingfeet",
        "lat_lon": "latlon latlng latlong latitudelongitude",
        "lon_lat": "lonlat lnglat longlat longitudelatitude xy",
        "point": "coordinates coordinate coords location position pos point geom thegeom geometry wkt geopoint "
        "geopoint2d geolocation location1 gps",
        **{f"{axis}_{part}": "" for axis in ("lat", "lon") for part in ("min", "sec", "side")},
        "unit": "unit units xyunit xyunits coordinateunit coordinateunits",
        "zone": "zone utmzone gridzone",
        "cost": "cost price capex sitecost",
        "yearly_cost": "yearlycost annualcost costperyear costayear opex rent routeryearlycost",
        "base_station_cost": "basestationcost basestationcapex",
        "base_station_yearly_cost": "basestationyearlycost basestationannualcost basestationcostperyear "
        "basestationopex",
        "role": "role noderole",
        "kind": "type kind nodetype",
        "traffic_bps": "traffic trafficbps trafficbits",
        "traffic_kbps": "traffickbps traffickbits",
        "min_rate_bps": "minrate minratebps",
        "battery_j": "battery batteryj batteryjoules energyj",
        "battery_wh": "batterywh energywh",
        "battery_full_j": "batteryfullj fullbatteryj batterycapacityj",
        "battery_full_wh": "batteryfullwh fullbatterywh batterycapacitywh",
        **dict.fromkeys(("battery_mah", "battery_ah", "battery_v"), ""),
        "weight": "weight",
        "radio": "radio",
        "required": "required mustserve",
        "report_interval_s": "reportintervals reportintervalsec reportintervalseconds reportingintervals "
        "reportingintervalsec reportingintervalseconds",
        "interval_s": "intervals intervalsec intervalseconds uplinkintervals",
        "interval_min": "intervalmin intervalminutes reportintervalmin reportintervalminutes uplinkintervalmin",
        "interval_h": "intervalh intervalhours reportintervalh reportintervalhours uplinkintervalh",
        "payload_bytes": "payloadbytes payload payloadb payloadsize payloadsizebytes payloadlength",
        "delivery": "delivery deliverytarget targetdelivery",
        "fading_db": "fadingdb fading",
        "loss": "frameloss packetloss",
        "noise_dbm": "noisedbm noise noisefloor noisefloordbm",
        "demodulators": "demodulators",
        # `sites.antennas` and `surveys.drives` find these by patterns.
        **{end + field: "" for end in ("", "rx_") for field in _OF_ANTENNAS},
        **dict.fromkeys(("extra_loss_db", "rx_lat", "rx_lon", "rx_x", "rx_y", "frequency"), ""),
        "power": "power txpower maxpower",
        **{f"power_{unit}": f"power{unit} txpower{unit} maxpower{unit} tx{unit}" for unit in ("w", "mw", "dbm")},
        "rssi": "rssi rssidbm rsrp rsrpdbm rxpowerdbm signaldbm",
        "path_loss": "pathloss pathlossdb loss lossdb pl pldb",
        "gain": "gain gaindb gainsdb channelgain channelgaindb",
    }.items()
}
RANKED = ("id", "sender", "receiver")
BY_VALUE = ("lat_lon", "lon_lat", "point", "unit", "zone", "cost")
"""Fields with headings so generic that a column is matched only after its values have been checked."""
LABELS = NAMES["id"][NAMES["id"].index("name") :]
"""Headings for `id` that are labels, whose values often repeat."""
KNOWN = {name for names in NAMES.values() for name in names}
_SHORT = {"traffic": "traffic_bps", "battery": "battery_j", "lng": "lon", "x_m": "x", "y_m": "y", "device": "sender"}
_SHORT |= {"height": "height_m", "rx_height": "rx_height_m", "extra_loss": "extra_loss_db", "frequency_hz": "frequency"}
_SHORT |= {"tx_lat": "lat", "tx_lon": "lon", "tx_height_m": "height_m", "rx_id": "receiver"}
_SHORT |= {"payload": "payload_bytes", "noise": "noise_dbm"}
_SERIAL = r"\w*(serial|serien?)(n[or]?|num\w*)?|(meter|device)?(sn|msn|imei)|(meter|device|sensor)(n[or]|num(ber)?)"
_FILES = ("nodes", "devices", "candidates", "gains")


def plain(name: object) -> str:
    """Letters and digits alone, in lower case: `Max Power (dBm)` is `maxpowerdbm`. A percent sign counts too."""
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", str(name)).casefold())


def words(heading: str) -> list[str]:
    """Split a heading into words: `baseLat (deg)` gives base, lat and deg."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())


def is_serial(heading: str) -> bool:
    """Whether it heads the number that a maker gives each device."""
    return bool(re.fullmatch(_SERIAL, plain(heading)))


def by_word(synonyms: Mapping[_Meaning, str]) -> dict[str, _Meaning]:
    """Invert a table that gives each meaning its words, separated by spaces."""
    return {word: meaning for meaning, listed in synonyms.items() for word in listed.split()}


class Overrides:
    """`--column [FILE.]FIELD=NAME`, where NAME may also be a column's number. The field `ignore` hides one."""

    def __init__(self, given: Iterable[str]) -> None:
        self._overrides: list[tuple[str, str, str]] = []
        for text in given:
            target, _, name = text.partition("=")
            file, _, field = target.strip().lower().rpartition(".")
            field = _SHORT.get(field, field)
            if not name or field not in (*NAMES, "ignore") or file not in ("", *_FILES):
                fields = ", ".join(field for field in (*NAMES, "ignore") if field != "kind")
                raise InputError.at("", f"--column {text} is not FIELD=NAME. The fields are {fields}.")
            self._overrides.append((file, field, name))
        self._unused = set(self._overrides)
        self.names = {plain(name) for _, _, name in self._overrides if not name.isdecimal()}

    def indices(self, file: str, header: Sequence[str]) -> dict[str, int]:
        found, names = {}, [plain(name) for name in header]
        for override in self._overrides:
            scope, field, name = override
            # `lon=x` also matches the other headings for x, such as easting.
            if field in ("lat", "lon") and name in ("x", "y") and not {name, *NAMES[field]} & {*names}:
                name = next((other for other in names if other in NAMES[name]), name)
            if scope in ("", file) and (plain(name) in names or (name.isdecimal() and 0 < int(name) <= len(names))):
                field = "sender" if (file, field) == ("gains", "id") else field
                field = f"ignore:{name}" if field == "ignore" else field
                found[field] = names.index(plain(name)) if plain(name) in names else int(name) - 1
                self._unused.discard(override)
        return found

    def check_all_were_used(self) -> None:
        for _, field, name in sorted(self._unused):
            raise InputError.at("", f"--column {field}={name}: no file has such a column. Check its spelling.")
