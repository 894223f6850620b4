"""The gateways of The Things Stack v3, from its HTTP API. The bridge only reads there."""

import itertools
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any
from urllib.parse import quote

import httpx

from ssp_bridge.adapters.addresses import Address
from ssp_bridge.pacing import patiently
from ssp_bridge.ports import BusyError, DeniedError
from ssp_bridge.rules.gateways import Listed, position_of
from ssp_importers.cells.ids import canonical_id

_PAGE = 100


class ThingsStack:
    """A `GatewayList`."""

    def __init__(self, address: Address) -> None:
        self._where = f"The Things Stack at {address.target}"
        self._http = httpx.Client(
            base_url=f"{'https' if address.is_tls else 'http'}://{address.target}/api/v3",
            headers={"Authorization": address.authorization},
            timeout=30,
            mounts={"all://localhost": None, "all://127.0.0.1": None},
        )

    def _get(self, path: str, **query: Any) -> httpx.Response:
        try:
            answer = self._http.get(path, params=query)
        except httpx.HTTPError as error:
            raise BusyError(f"{self._where} does not answer: {type(error).__name__}.") from None
        if answer.status_code == 429 or answer.is_server_error:
            retry = answer.headers.get("X-Rate-Limit-Retry", "")
            raise BusyError(f"{self._where} answered {answer.status_code}.", int(retry) if retry.isdecimal() else 0)
        return answer

    def gateways(self, wanted: Collection[str], tenants: Collection[str]) -> list[Listed]:
        try:
            named = {canonical_id(one["ids"].get("eui") or one["ids"]["gateway_id"]): one for one in self._listed()}
            return [Listed(name, _position(one), self._is_online(one)) for name, one in named.items() if name in wanted]
        except (ValueError, LookupError, TypeError, AttributeError):
            raise DeniedError(f"{self._where} gave no list of gateways. Check --server.") from None

    def _listed(self) -> Iterator[Any]:
        count = 0
        for page in itertools.count(1):
            answer = patiently(partial(self._get, "/gateways", field_mask="antennas", limit=_PAGE, page=page))
            if not answer.is_success:
                finding = f"{self._where} did not list the gateways: {answer.status_code}"
                raise DeniedError(f"{finding}. SSP_SERVER_KEY must be a user's key that may list them.")
            yield from (found := answer.json().get("gateways", []))
            count += len(found)
            if not found or count >= int(answer.headers.get("X-Total-Count", count + 1)):
                return

    def _is_online(self, gateway: Any) -> bool | None:
        """None if the key may not see its status. One that is not connected has no statistics, or old ones."""
        name = quote(gateway["ids"]["gateway_id"], safe="")
        answer = patiently(partial(self._get, f"/gs/gateways/{name}/connection/stats"))
        if answer.is_success:
            return not answer.json().get("disconnected_at")
        return False if answer.status_code == 404 else None


def _position(gateway: Any) -> dict[str, float] | None:
    place = (gateway.get("antennas") or [{}])[0].get("location") or {}
    return position_of(place.get("latitude", 0), place.get("longitude", 0))
