"""Routers' tokens. Only a digest is stored; a token is 256 random bits, so a slow hash would add nothing."""

import hashlib
import hmac
import json
import secrets
from datetime import UTC, datetime

from ssp_service.documents.tokens import NewToken, Token
from ssp_service.errors import NotFoundError
from ssp_service.store.connection import Connection, compact, network_key


def digest_of(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


class RouterTokens:
    """A token reads `ssp~<network>~<id>~<secret>`, which says where to find its digest."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._redis = connection, connection.redis

    def issue(self, network: str, label: str) -> NewToken:
        public = Token(id=secrets.token_hex(6), network=network, label=label, created_at=datetime.now(UTC))
        token = f"ssp~{network}~{public.id}~{secrets.token_hex(32)}"
        if not self._connection.run(
            "token", network, public.id, compact(public.to_dict() | {"digest": digest_of(token)})
        ):
            raise NotFoundError.network(network)
        return NewToken(**dict(public), token=token)

    def issued(self, network: str) -> list[Token]:
        if not self._redis.exists(network_key(network, "meta")):
            raise NotFoundError.network(network)
        return sorted(map(Token.parse, self._redis.hvals(network_key(network, "tokens"))), key=lambda t: t.created_at)

    def revoke(self, network: str, name: str) -> None:
        if not self._redis.hdel(network_key(network, "tokens"), name):
            raise NotFoundError(f"Network {network} has no such token. GET /v1/networks/{network}/tokens lists them.")

    def network_of(self, token: str) -> str | None:
        """The network that a token is good for, if any."""
        match token.split("~"):
            case ["ssp", network, name, _] if stored := self._redis.hget(network_key(network, "tokens"), name):
                return network if hmac.compare_digest(json.loads(stored)["digest"], digest_of(token)) else None
        return None
