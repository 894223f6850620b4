"""Which devices' blocks of sub-channels overlap."""

from collections.abc import Iterable

Block = tuple[int, int, int, int]
"""The slots in the frame, the slot, the first sub-channel and their number."""


def colliding(ordered: Iterable[tuple[str, Block]], held: Iterable[tuple[str, Block]]) -> set[str]:
    """The devices that are `ordered` onto a block that another device holds. It sweeps each slot once."""
    blocks = [(block, name, is_new) for is_new, some in ((True, ordered), (False, held)) for name, block in some]
    found, still_open = set[str](), list[tuple[tuple[int, int, int], str, bool]]()
    for (slots, slot, first, count), name, is_new in sorted(blocks):
        still_open = [one for one in still_open if one[0] > (slots, slot, first)]
        found |= {name if is_new else other for _, other, was_new in still_open if other != name and was_new != is_new}
        still_open.append(((slots, slot, first + count), name, is_new))
    return found
