"""Choose the id column of a site list."""

from ssp_documents.messages import shown
from ssp_importers.columns import LABELS, NAMES, plain, words
from ssp_importers.notes import TOLERATED_SHARE, AmbiguousError, say
from ssp_importers.positions import POSITION_FIELDS
from ssp_importers.table import Table

_ROW_NUMBERS = {"objectid", "fid", "oid", "gid", "ogcfid", "globalid", "placemarkid"}


def choose_id(table: Table, surveyed: bool) -> None:
    """Pick the best-ranked heading with usable values. Any other heading that ends in "id" will do if it is unique."""
    if "id" in table.named:
        return
    usual = table.columns.pop("id", None)
    names = {index: plain(table.header[index]) for index in table.unused()}
    ranked = sorted((p for p in names if names[p] in NAMES["id"]), key=lambda p: NAMES["id"].index(names[p]))
    others = [p for p in names if names[p] in _ROW_NUMBERS or words(table.header[p])[-1:] in (["id"], ["eui"])]
    others.sort(key=lambda index: names[index] in _ROW_NUMBERS)
    spots = [*zip(*(table.cells(field) for field in POSITION_FIELDS if field in table.columns), strict=True)]
    rows = [i for i, spot in enumerate(spots) if any(spot)] or range(len(table.cells("id")))
    whole = [*zip(*map(table.column, range(len(table.header))), strict=True)]
    few = TOLERATED_SHARE * len(rows)

    def lost(index: int) -> int:
        """Rows lost with this column as id. An id may repeat at one position; a label only in identical rows."""
        cells, rest = table.column(index), spots if spots and index in ranked and names[index] not in LABELS else whole
        return len({(cells[i], rest[i]) for i in rows}) - len({cells[i] for i in rows} - {""})

    for index in (*ranked, *others):
        is_label = index not in ranked or names[index] in LABELS
        if any(table.column(index)) and lost(index) <= (0 if is_label else max(few, names[index] == "id")):
            table.columns = {"id": index} | table.columns
            if usual not in (None, index):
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
        fix = f"Name a unique column with --column id=NAME, or keep each id's first row with --column 'id={heading}'"
        raise AmbiguousError.at("id", f"{table.source}, column {shown(heading)}: ids repeat at other places. {fix}.")
