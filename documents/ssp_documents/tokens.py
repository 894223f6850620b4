"""Asking for a token, and what is said about one."""

from datetime import datetime
from typing import Self

from pydantic import model_validator

from ssp_documents.base import Document, Flag, Id, Input
from ssp_documents.messages import FieldError


class TokenRequest(Input):
    """For one network. With neither `node` nor `read_only`, the token may report about any part of it."""

    label: Id | None = None
    """A reminder of who holds the token; by default its node, `reader` or `router`."""
    node: Id | None = None
    """The one node that the token may speak for."""
    read_only: Flag = False

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if self.read_only and self.node is not None:
            raise FieldError(("node",), "is given with read_only, but a node's token reports. Remove one of the two.")
        return self


class ServiceTokenRequest(Input):
    """For reading every network, and the metrics."""

    label: Id | None = None
    """A reminder of who holds the token; by default `reader`."""
    read_only: Flag = True

    @model_validator(mode="after")
    def _only_reads(self) -> Self:
        if not self.read_only:
            mend = "Remove it, or use POST /v1/networks/{network}/tokens."
            raise FieldError(("read_only",), f"is false, but a token for every network can only read. {mend}")
        return self


class Token(Document):
    id: str
    network: str | None = None
    """Null for a token that reads every network."""
    label: str
    created_at: datetime
    node: str | None = None
    read_only: bool = False


class NewToken(Token):
    token: str
    """Shown this once."""


class Tokens(Document):
    tokens: list[Token]
