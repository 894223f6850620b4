"""Issued tokens. Only a digest is stored; a token is 256 random bits, so a slow hash would add nothing."""

import hashlib
import hmac
import json
import secrets
from datetime import UTC, datetime

from ssp_documents.messages import shown
from ssp_documents.tokens import NewToken, Token, TokenRequest
from ssp_service.control.network import StoredNetwork, network_key
from ssp_service.errors import NotFoundError
from ssp_service.records import compact
from ssp_service.store.connection import Connection
from ssp_service.transactions import Transactions
from ssp_solver import InputError


def digest_of(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def _key(network: str | None) -> str:
    return network_key(network, "tokens") if network else "ssp:tokens"


class RouterTokens:
    """A token reads `ssp~<network>~<id>~<secret>`, which says where to find its digest.

    One for the whole service has the network None, and nothing between its first two tildes.
    """

    def __init__(self, transactions: Transactions, connection: Connection) -> None:
        self._transactions, self._redis = transactions, connection.redis

    def issue(self, network: str | None, wanted: TokenRequest) -> NewToken:
        public = Token(
            id=secrets.token_hex(6),
            network=network,
            label=wanted.label or wanted.node or ("reader" if wanted.read_only else "router"),
            created_at=datetime.now(UTC),
            node=wanted.node,
            read_only=wanted.read_only,
        )
        token = f"ssp~{network or ''}~{public.id}~{secrets.token_hex(32)}"
        record = compact(public.to_dict() | {"digest": digest_of(token)})

        def store(net: StoredNetwork, _: float) -> None:
            if wanted.node and wanted.node not in net.nodes:
                message = f"node names the unknown node {shown(wanted.node)}. Add it to the state, or correct the id."
                raise InputError.at("node", message)
            net.tokens[public.id] = record

        if network:
            self._transactions.change_existing(network, store)
        else:
            self._transactions.run(lambda attempt: attempt.records.write("HSET", _key(None), public.id, record))
        return NewToken(**dict(public), token=token)

    def issued(self, network: str | None) -> list[Token]:
        if network and not self._redis.exists(network_key(network, "meta")):
            raise NotFoundError.network(network)
        return sorted(map(Token.parse, self._redis.hvals(_key(network))), key=lambda token: token.created_at)

    def revoke(self, network: str | None, name: str) -> None:
        if not self._redis.hdel(_key(network), name):
            owner, path = (f"Network {network}", f"/v1/networks/{network}") if network else ("The service", "/v1")
            raise NotFoundError(f"{owner} has no such token. GET {path}/tokens lists them.")

    def find(self, token: str) -> Token | None:
        """What a token is good for, unless it was never issued or is revoked."""
        match token.split("~"):
            case ["ssp", network, name, _] if stored := self._redis.hget(_key(network), name):
                record = json.loads(stored)
                return Token.parse(record) if hmac.compare_digest(record["digest"], digest_of(token)) else None
        return None
