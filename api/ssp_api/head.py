"""HEAD, for every route that takes GET."""

import anyio
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class Head:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            return await self._app(scope, receive, send)

        async def without_body(message: Message) -> None:
            if message["type"] != "http.response.body":
                await send(message)
            elif not answering.cancel_called:
                await send({"type": "http.response.body"})
                # A stream of events would never end.
                if message.get("more_body"):
                    answering.cancel()

        with anyio.CancelScope() as answering:
            await self._app({**scope, "method": "GET"}, receive, without_body)
        return None
