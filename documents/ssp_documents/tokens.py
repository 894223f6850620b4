"""Requests for access tokens, and their responses."""

from datetime import datetime
from typing import Self

from pydantic import model_validator

from ssp_documents.base import Document, Flag, Id, Input
from ssp_documents.messages import FieldError


class TokenRequest(Input):
    """A request for a token for one network. With neither `node` nor `read_only`, it may report on any part."""

    label: Id | None = None
    """A reminder of who holds the token; by default its node, `reader` or `router`."""
    node: Id | None = None
    """The one node that the token may speak for. It may report that node's own entry and links; its gain to a device,
    with the device's traffic, interval, battery and position; and reclaims, lower power limits and an earlier end to
    its own grant."""
    read_only: Flag = False

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if self.read_only and self.node is not None:
            raise FieldError(("node",), "is given with read_only, but a node's token reports. Remove one of the two.")
        return self


class ServiceTokenRequest(Input):
    """A request for a token that reads every network, and the metrics."""

    label: Id | None = None
    """A reminder of who holds the token; by default `reader`."""
    read_only: Flag = True

    @model_validator(mode="after")
    def _only_reads(self) -> Self:
        if not self.read_only:
            fix = "Remove it, or use POST /v1/networks/{network}/tokens."
            raise FieldError(("read_only",), f"is false, but a token for every network can only read. {fix}")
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
    """The secret. It is shown only in this response."""


class Tokens(Document):
    tokens: list[Token]


class Me(Document):
    """What the caller may do."""

    operator: bool
    """Whether it may edit and pause networks, run what-ifs and issue tokens."""
    read_only: bool
    """If false, it may report."""
    network: str | None = None
    """The one network that it may use."""
    node: str | None = None
    """The one node that it may report for."""
    label: str | None = None
