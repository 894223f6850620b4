"""Asking for a token, and what is said about one."""

from datetime import datetime

from ssp_solver.documents.base import Document, Id, Input


class TokenRequest(Input):
    label: Id = "router"
    """A reminder of who holds the token."""


class Token(Document):
    id: str
    network: str
    label: str
    created_at: datetime


class NewToken(Token):
    token: str
    """Shown this once."""


class Tokens(Document):
    tokens: list[Token]
