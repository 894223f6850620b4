"""Match ids that different files spell differently."""

import re
from collections.abc import Iterable


def as_text(value: object) -> str:
    """A spreadsheet or a JSON file may store the id 7 as the number 7.0."""
    return "" if value is None else str(int(value) if isinstance(value, float) and value.is_integer() else value)


def canonical_id(name: str) -> str:
    """An EUI or a MAC address as bare lower-case digits. Any other id stays as it is."""
    digits = re.sub(r"^(eui-|0x)|[-:. ]", "", name.lower())
    return digits if re.fullmatch("[0-9a-f]{12}|[0-9a-f]{16}", digits) else name


def _as_number(name: str) -> str:
    """Spreadsheets turn 007 into 7, and data frames turn 7 into 7.0."""
    found = re.fullmatch(r"0*(\d+)(\.0)?", name)
    return found[1] if found else canonical_id(name)


class IdMatcher:
    """Resolves spellings to the ids in a site list, or to ids first seen in a survey."""

    def __init__(self, listed: Iterable[str], loose_numbers: bool = True) -> None:
        self._exact = {name: name for name in listed}
        self._loosen = _as_number if loose_numbers else canonical_id
        alike: dict[str, list[str]] = {}
        for name in self._exact:
            alike.setdefault(self._loosen(name), []).append(name)
        self._loose = {key: names[0] for key, names in alike.items() if len(names) == 1}
        self._first_seen: dict[str, str] = {}

    def listed(self, *names: str) -> str | None:
        """The listed id that matches any of `names`, which are aliases such as an EUI and a label."""
        return next(filter(None, (self._exact.get(n) or self._loose.get(self._loosen(n)) for n in names)), None)

    def resolve(self, *names: str) -> str:
        """The listed id, or else the name under which it was first met."""
        if found := self.listed(*names):
            return found
        keys = [canonical_id(name) for name in names]
        found = next((self._first_seen[key] for key in keys if key in self._first_seen), names[0])
        for key in keys:
            self._first_seen.setdefault(key, found)
        return found
