"""Who may do what."""

import hmac
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from ssp_api.context import Context, Service
from ssp_service.settings import is_loopback
from ssp_service.store.tokens import digest_of

_bearer = HTTPBearer(auto_error=False, description="The operator's token, or a router's. Needed once --token is set.")


@dataclass(frozen=True)
class Caller:
    network: str | None = None
    """The one network that a router may report to and read. None for the operator."""
    token: str = ""

    def is_revoked(self, context: Context) -> bool:
        return self.network is not None and context.store.tokens.network_of(self.token) is None


def _refuse_other_sites(request: Request, any_host: bool) -> None:
    """Without a token, the danger is a page in the operator's own browser.

    By DNS rebinding it could pose as our origin, but not as our host; and it can only send JSON after asking us.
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
        if network := await run_in_threadpool(context.store.tokens.network_of, token):
            return Caller(network, token)
    reason = "The token is not valid, or was revoked" if credentials else "A token is needed"
    raise HTTPException(
        401, f"{reason}. Send a valid one as Authorization: Bearer TOKEN.", {"WWW-Authenticate": "Bearer"}
    )


Anyone = Annotated[Caller, Depends(_caller)]


async def operator(caller: Anyone) -> None:
    if caller.network is not None:
        raise HTTPException(403, "A router's token may only report and read. Use the operator's token.")


async def member(request: Request, caller: Anyone) -> Caller:
    if caller.network not in (None, request.path_params["network"]):
        raise HTTPException(403, f"This token is for network {caller.network} alone. Use that network's own token.")
    return caller


OPERATOR, MEMBER = [Depends(operator)], [Depends(member)]
