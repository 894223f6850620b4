"""Report an import's decisions on standard error."""

import sys

from ssp_documents.errors import InputError


class AmbiguousError(InputError):
    """The input has two interpretations, and a flag must choose one. Even one such row stops the import."""


def say(text: str) -> None:
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in text), file=sys.stderr)
