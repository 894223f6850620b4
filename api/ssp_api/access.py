"""Authenticate callers, and check what their tokens permit."""

import hmac
from dataclasses import dataclass, field
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from ssp_api.context import Context, Service
from ssp_documents.tokens import Token
from ssp_service.live.tokens import digest_of
from ssp_service.settings import is_loopback

_bearer = HTTPBearer(auto_error=False, description="The operator's token, or an issued one. Needed with --token.")


@dataclass(frozen=True)
class Caller:
    rights: Token | None = None
    """The rights of an issued token, or None for the operator."""
    token: str = field(default="", repr=False)

    @property
    def network(self) -> str | None:
        """The network that the token is restricted to, if any."""
        return self.rights.network if self.rights else None

    @property
    def node(self) -> str | None:
        """The node that the token is restricted to, if any."""
        return self.rights.node if self.rights else None

    def is_revoked(self, context: Context) -> bool:
        return self.rights is not None and context.store.tokens.find(self.token) is None


def _refuse_other_sites(request: Request, any_host: bool) -> None:
    """Block cross-site requests from the operator's browser when the service has no token.

    The Host check stops DNS rebinding. Requiring JSON forces a CORS preflight, which the service never grants.
    """
    host = request.headers.get("host", "")
    try:
        name, origin = urlsplit(f"//{host}").hostname or "", urlsplit(request.headers.get("origin", f"//{host}")).netloc
    except ValueError:
        name = origin = ""
    if not (any_host or is_loopback(name)):
        raise HTTPException(403, "Host is not a loopback name. Use localhost, or start the service with --token.")
    if origin != host:
        raise HTTPException(403, "Origin is another site. Without --token, only this service's own pages may call it.")
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if request.method == "POST" and media_type != "application/json":
        raise HTTPException(415, "Content-Type must be application/json. With curl, use --json @FILE.")


async def _caller(
    request: Request, context: Service, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> Caller:
    if context.operator_digest is None:
        _refuse_other_sites(request, context.any_host)
        return Caller()
    if credentials:
        token = credentials.credentials
        if hmac.compare_digest(digest_of(token), context.operator_digest):
            return Caller()
        executor = context.executors.reports if request.method == "POST" else context.executors.lookups
        if rights := await executor.run(lambda store: store.tokens.find(token)):
            return Caller(rights, token)
    reason = "The token is not valid, or was revoked" if credentials else "A token is needed"
    raise HTTPException(
        401, f"{reason}. Send a valid one as Authorization: Bearer TOKEN.", {"WWW-Authenticate": "Bearer"}
    )


Anyone = Annotated[Caller, Depends(_caller)]


async def operator(caller: Anyone) -> None:
    if caller.rights:
        may = "This token may only read" if caller.rights.read_only else "A router's token may only report and read"
        raise HTTPException(403, f"{may}. Use the operator's token.")


async def observer(caller: Anyone) -> None:
    """Require the right to read every network."""
    if caller.network is not None:
        raise HTTPException(403, f"This token is for network {caller.network} alone. Use one from POST /v1/tokens.")


async def member(request: Request, caller: Anyone) -> Caller:
    """Require the right to read the network in the path."""
    if caller.network not in (None, request.path_params["network"]):
        raise HTTPException(403, f"This token is for network {caller.network} alone. Use that network's own token.")
    return caller


async def reporter(caller: Annotated[Caller, Depends(member)]) -> Caller:
    """Require the right to report to the network in the path. Intake checks a node's token further."""
    if caller.rights and caller.rights.read_only:
        raise HTTPException(403, "This token may only read. Report with a router's token, or the operator's.")
    return caller


OPERATOR, OBSERVER, MEMBER = [Depends(operator)], [Depends(observer)], [Depends(member)]
