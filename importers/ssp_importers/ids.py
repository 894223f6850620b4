"""Which column tells a list's sites apart."""

from ssp_documents.messages import shown
from ssp_importers.columns import LABELS, NAMES, plain, words
from ssp_importers.notes import TOLERATED_SHARE, AmbiguousError, say
from ssp_importers.places import POSITION_FIELDS
from ssp_importers.table import Table

_ROW_NUMBERS = {"objectid", "fid", "oid", "gid", "ogcfid", "globalid", "placemarkid"}


def choose_id(table: Table, surveyed: bool) -> None:
    """The best heading whose values fit. Any other heading that ends in "id" will do if its values are unique."""
    if "id" in table.named:
        return
    usual = table.columns.pop("id", None)
    names = {place: plain(table.header[place]) for place in table.unused()}
    ranked = sorted((p for p in names if names[p] in NAMES["id"]), key=lambda p: NAMES["id"].index(names[p]))
    others = [p for p in names if names[p] in _ROW_NUMBERS or words(table.header[p])[-1:] in (["id"], ["eui"])]
    others.sort(key=lambda place: names[place] in _ROW_NUMBERS)
    spots = [*zip(*(table.cells(field) for field in POSITION_FIELDS if field in table.columns), strict=True)]
    rows = [i for i, spot in enumerate(spots) if any(spot)] or range(len(table.cells("id")))
    whole = [*zip(*map(table.column, range(len(table.header))), strict=True)]
    few = TOLERATED_SHARE * len(rows)

    def lost(place: int) -> int:
        """An id may repeat for the same place; a mere label, only in a copy of its row."""
        cells, rest = table.column(place), spots if spots and place in ranked and names[place] not in LABELS else whole
        return len({(cells[i], rest[i]) for i in rows}) - len({cells[i] for i in rows} - {""})

    for place in (*ranked, *others):
        is_label = place not in ranked or names[place] in LABELS
        if any(table.column(place)) and lost(place) <= (0 if is_label else max(few, names[place] == "id")):
            table.columns = {"id": place} | table.columns
            if usual not in (None, place):
                say(
                    f"{table.source}: {shown(table.header[usual or 0])} does not tell the rows apart, so is not the id."
                )
            return
    if usual is None or not any(table.column(usual)):
        return
    cells = table.column(usual)
    if lost(usual) - sum(cells[i] == "" for i in rows) <= max(1, few) or surveyed:
        table.columns = {"id": usual} | table.columns
    elif names[usual] not in LABELS:
        heading = table.header[usual]
        mend = f"Name a unique column with --column id=NAME, or keep each id's first row with --column 'id={heading}'"
        raise AmbiguousError.at("id", f"{table.source}, column {shown(heading)}: ids repeat at other places. {mend}.")
