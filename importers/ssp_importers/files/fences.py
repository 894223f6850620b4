"""Find the data in text that was pasted from a chat or a wiki: inside a Markdown fence, or under comments."""

import re

from ssp_documents.errors import InputError
from ssp_importers.notes import say

JSON_START = r'\s*+(\{\s*+["}]|\[\s*+[{\[\]])'
_HEAD_CHARACTERS = 4096
_FENCE = re.compile(r"^[ \t]*(```+|~~~+)[ \t]*[\w-]*[ \t]*\r?$", re.MULTILINE)
_COMMENTS = re.compile(r"(?:\s*+(?:(?:#|//|--)[^\n]*+|/\*.*?\*/))+", re.DOTALL)
_TITLE = re.compile(r'([^\n{\[<,;\t"]*+\n){1,10}')


def without_wrapping(text: str, source: object) -> str:
    """Replace what stands around the data with empty lines, so that line numbers stay true."""
    head = text[:_HEAD_CHARACTERS]
    start, end = 0, len(text)
    # A row of tildes may as well underline a title, and a quoted cell may hold a fence.
    fence = _FENCE.search(head)
    if fence and '"' not in head[: fence.start()]:
        closing = _FENCE.search(text, fence.end())
        if fence[1][0] == "`" or (closing and re.match(JSON_START, head[fence.end() :])):
            start, end = fence.end(), closing.start() if closing else end
            if closing and _FENCE.search(text, closing.end()):
                raise InputError.at("", f"{source} has several Markdown code blocks. Save the one with the data alone.")
            say(f"{source}: read the Markdown code block.")
    for lead in (_COMMENTS, _TITLE):
        if (found := lead.match(head, start)) and re.match(JSON_START, head[found.end() :]):
            start = found.end()
            break
    return "\n" * text.count("\n", 0, start) + text[start:end] if start else text
