"""The rows in a JSON document: a list, GeoJSON, objects keyed by id, or any of them under a key."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from ssp_documents.errors import InputError
from ssp_documents.units import some
from ssp_importers.cells.headings import NAMES, plain
from ssp_importers.maps.layers import Record
from ssp_importers.maps.projections import WGS84, checked, from_wkt

_Keys = tuple[str, ...]

_DEEPEST = 4
_MOST_RARE_KEYS = 100
_DEGREES = {*NAMES["lat"], *NAMES["lon"]}
_NOT_SITES = {"links", "edges", "fields", "fieldAliases", "crs", "spatialReference", "meta", "metadata"}


def crs_of(data: object, source: str) -> str | None:
    """The coordinate system that a GeoJSON or Esri JSON document declares."""
    match data:
        case {"crs": {"properties": {"name": name}}} | {"crs": str(name)}:
            found = str(name)
        case (
            {"crs": {"properties": {"code": code}}}
            | {"spatialReference": {"latestWkid": code}}
            | {"spatialReference": {"wkid": code}}
        ):
            found = f"EPSG:{code}"
        case {"spatialReference": {"wkt": str(wkt)}}:
            return from_wkt(wkt, source)
        case {"crs": dict(other)} if other:
            found = str(other)
        case _:
            return None
    return WGS84 if re.search(r"CRS84|\b(4326|4258|4269)\b", found) else checked(found, source)


def records_in(data: object, source: str, wanted: str) -> list[Record]:
    """`wanted` is the key that the user picked, if any."""
    found = dict(_collections(data, ()))
    if wanted:
        found = {keys: records for keys, records in found.items() if wanted in (*keys, ".".join(keys))}
    else:
        found = {keys: records for keys, records in found.items() if keys[-1:] == ("nodes",)} or found
    if len(found) > 1:
        names, file = [".".join(keys) for keys in found], source.removesuffix(f"#{wanted}")
        raise InputError.at("", f"{file} has the lists {some(names)}. Pick one, as in '{file}#{names[0]}'.")
    if not found:
        raise InputError.at("", f"{source} is neither GeoJSON nor a list of objects. Give an object for each row.")
    return next(iter(found.values()))


def _collections(data: object, keys: _Keys) -> Iterator[tuple[_Keys, list[Record]]]:
    if isinstance(data, list) and data and all(isinstance(entry, dict) for entry in data):
        yield keys, data
    if not isinstance(data, dict) or len(keys) > _DEEPEST:
        return
    if data.get("type") == "Feature":
        yield keys, [data]
        return
    parts = {key: part for key, part in data.items() if key not in _NOT_SITES}
    inner = [found for key, part in parts.items() for found in _collections(part, (*keys, key))]
    objects = {key: part for key, part in parts.items() if isinstance(part, dict) and part}
    shared = set.intersection(*map(set, objects.values())) if len(objects) > 1 else set()
    is_keyed = objects and all(isinstance(part, dict | None) for part in parts.values()) and "nodes" not in parts
    if is_keyed and (shared or keys[-1:] == ("nodes",) or any(map(_is_placed, objects.values())) or not inner):
        yield keys, [{"id": key, "": part} for key, part in objects.items()]
    elif inner:
        yield from inner
    elif parts and all(isinstance(part, list) and len(part) in (2, 3) for part in parts.values()):
        yield keys, [{"id": key, "position": part} for key, part in parts.items()]
    elif parts and not keys:
        yield keys, [data]


def _is_placed(record: Record) -> bool:
    """Whether it is one site, rather than a wrapper."""
    names = {plain(name) for name in record}
    return bool(names & {*_DEGREES, *NAMES["x"], *NAMES["point"]})


def flattened(records: Sequence[Record], known: set[str]) -> tuple[list[Record], list[str]]:
    """Flatten nested objects, naming each value by its key. If keys clash, all but the outermost get a full path.

    Also returns the names that make the table's columns.
    """
    rows = [dict(_leaves(_feature_as_record(record), ())) for record in records]
    plainly = {keys: plain(keys[-1]) for keys in dict.fromkeys(keys for row in rows for keys in row)}
    alike = defaultdict[str, list[_Keys]](list)
    for keys, name in plainly.items():
        alike[name].append(keys)
    clashing = {name for row in rows for name, count in Counter(map(plainly.get, row)).items() if count > 1}
    names = {}
    for name, group in alike.items():
        depth = min(map(len, group))
        outermost = [keys for keys in group if len(keys) == depth]
        for keys in group:
            own = name not in clashing or outermost == [keys]
            names[keys] = outermost[0][-1] if own else ".".join(key or "own" for key in keys)
    entries = [{names[keys]: value for keys, value in row.items()} for row in rows]
    return entries, _columns(entries, {name: len(keys) for keys, name in names.items()}, known)


def _columns(entries: Sequence[Record], depths: dict[str, int], known: set[str]) -> list[str]:
    """Keys that are data, such as the gateways that heard a device, would give a column for each row. Drop those."""
    counts = Counter(name for entry in entries for name in entry)
    rare = [name for name, count in counts.items() if 10 * count < len(entries) and plain(name) not in known]
    dropped = set(sorted(rare, key=lambda name: (depths[name], -counts[name]))[_MOST_RARE_KEYS:])
    return [name for name in counts if name not in dropped]


def _feature_as_record(record: Record) -> Record:
    """A feature's properties, with its point."""
    if record.get("type") != "Feature":
        return record
    match record.get("geometry"):
        case {"type": "Point", "coordinates": point} | {"type": "MultiPoint", "coordinates": [point]}:
            pass
        case _:
            point = None
    properties = record["properties"] if isinstance(record.get("properties"), dict) else {}
    own = {name: value for name, value in properties.items() if value is not None}
    if point:
        own = {name: value for name, value in own.items() if plain(name) not in _DEGREES} | {"coordinates": point}
    return {"id": record.get("id")} | own


def _leaves(record: Record, keys: _Keys) -> Iterator[tuple[_Keys, Any]]:
    """Yield each nested value with its path. `coordinates` are [lon, lat], and override other position fields."""
    match record.get("coordinates"):
        case [int() | float() | str() as lon, lat, *_]:
            others = {name: value for name, value in record.items() if plain(name) not in {*_DEGREES, "coordinates"}}
            record = others | {"lon": lon, "lat": lat}
    for name, value in record.items():
        if isinstance(value, list) and len(value) == 1 and isinstance(value[0], dict) and "location" in value[0]:
            value = value[0]  # Such as a gateway's list of one antenna.
        if isinstance(value, dict) and len(keys) < _DEEPEST:
            yield from _leaves(_feature_as_record(value), (*keys, name.strip()))
        elif value is not None:
            yield (*keys, name.strip()), value
