"""ChirpStack v4's gRPC API."""

import contextlib
import json
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any

import grpc
from chirpstack_api import api
from google.protobuf.empty_pb2 import Empty

from ssp_bridge.adapters.addresses import Address
from ssp_bridge.pacing import patiently
from ssp_bridge.ports import BusyError, DeniedError
from ssp_bridge.rules.events import Event
from ssp_bridge.rules.frames import Answer, answers_until
from ssp_bridge.rules.gateways import Listed, position_of
from ssp_bridge.rules.orders import PLUGIN_ID, VARIABLE, Profile, Record

_PAGE, _TIMEOUT_S = 100, 10
_FRAME_LOG_S = 3
"""ChirpStack sends ten frames a second from a log."""
_Code = grpc.StatusCode
_NOT_ALLOWED = (_Code.UNAUTHENTICATED, _Code.PERMISSION_DENIED)
_DENIALS = (*_NOT_ALLOWED, _Code.NOT_FOUND, _Code.INVALID_ARGUMENT, _Code.FAILED_PRECONDITION, _Code.UNIMPLEMENTED)
_IS_ONLINE = {api.ONLINE: True, api.OFFLINE: False}
_OPTIONS = [("grpc.enable_http_proxy", 0), ("grpc.max_reconnect_backoff_ms", 10_000)]


class ChirpStack:
    """A `GatewayList` and an `OrderStore`. Its errors leave out the server's own text, which may quote a request."""

    def __init__(self, address: Address, tenant: str | None = None) -> None:
        self._where, self._tenant = f"ChirpStack at {address.target}", tenant
        self._metadata = (("authorization", address.authorization),)
        self._channel = channel = (
            grpc.secure_channel(address.target, grpc.ssl_channel_credentials(), _OPTIONS)
            if address.is_tls
            else grpc.insecure_channel(address.target, _OPTIONS)
        )
        self._devices, self._profiles = api.DeviceServiceStub(channel), api.DeviceProfileServiceStub(channel)

    def _call(self, method: Any, request: Any, purpose: str) -> Any:
        try:
            return method(request, metadata=self._metadata, timeout=_TIMEOUT_S)
        except grpc.RpcError as error:
            code = error.code()
        finding = f"{self._where} did not {purpose}: {code.name}."
        if code in _DENIALS:
            raise DeniedError(f"{finding} Check SSP_SERVER_KEY." if code in _NOT_ALLOWED else finding)
        raise BusyError(f"{finding} Is --server its API, and is it running?" if code == _Code.UNAVAILABLE else finding)

    def _pages(self, method: Any, request: Any, what: str) -> Iterator[Any]:
        request.limit = _PAGE
        while True:
            page = patiently(partial(self._call, method, request, f"list the {what}"))
            yield from page.result
            request.offset += len(page.result)
            if not page.result or request.offset >= page.total_count:
                return

    def gateways(self, wanted: Collection[str], tenants: Collection[str]) -> list[Listed]:
        try:
            return self._gateways([self._tenant or ""])
        except DeniedError:
            # Only an admin's key may list the gateways of all tenants.
            if self._tenant or (wanted and not tenants):
                raise
            return self._gateways(tenants)

    def _gateways(self, tenants: Collection[str]) -> list[Listed]:
        method, found, denials = api.GatewayServiceStub(self._channel).List, list[Any](), []
        for tenant in tenants:
            try:
                found += self._pages(method, api.ListGatewaysRequest(tenant_id=tenant), "gateways")
            except DeniedError as error:
                denials.append(error)
        if denials and len(denials) == len(tenants):
            raise denials[0]
        return [
            Listed(
                one.gateway_id, position_of(one.location.latitude, one.location.longitude), _IS_ONLINE.get(one.state)
            )
            for one in found
        ]

    def has_plugin(self) -> bool:
        algorithms = self._call(self._profiles.ListAdrAlgorithms, Empty(), "list its ADR algorithms").result
        return any(one.id == PLUGIN_ID for one in algorithms)

    def devices(self) -> Iterator[Record]:
        applications = api.ApplicationServiceStub(self._channel).List
        for tenant in [self._tenant] if self._tenant else self._tenants():
            for application in self._pages(applications, api.ListApplicationsRequest(tenant_id=tenant), "applications"):
                request = api.ListDevicesRequest(application_id=application.id)
                for one in self._pages(self._devices.List, request, "devices"):
                    yield Record(one.dev_eui, one.device_profile_id, dict(one.tags))

    def _tenants(self) -> list[str]:
        method = api.TenantServiceStub(self._channel).List
        try:
            return [one.id for one in self._pages(method, api.ListTenantsRequest(), "tenants")]
        except DeniedError as error:
            raise DeniedError(f"{error} With a tenant's key, give --tenant.") from None

    def profile(self, profile_id: str) -> Profile:
        request = api.GetDeviceProfileRequest(id=profile_id)
        found = self._call(self._profiles.Get, request, "give a device profile").device_profile
        return Profile(found.name, found.adr_algorithm_id)

    def _get(self, eui: str) -> Any:
        return self._call(self._devices.Get, api.GetDeviceRequest(dev_eui=eui), "give a device").device

    def _update(self, device: Any) -> None:
        """It replaces the whole device. The message keeps even the fields that this release of the API lacks."""
        self._call(self._devices.Update, api.UpdateDeviceRequest(device=device), "update a device")

    def edit(self, eui: str, variable_for: Callable[[Record], str | None]) -> tuple[Record, str | None]:
        device = self._get(eui)
        record = Record(eui, device.device_profile_id, dict(device.tags), device.variables.get(VARIABLE))
        if (variable := variable_for(record)) != record.variable:
            if variable is None:
                del device.variables[VARIABLE]
            else:
                device.variables[VARIABLE] = variable
            self._update(device)
        return record, variable

    def rewrite(self, eui: str) -> None:
        self._update(self._get(eui))

    def answers(self, newest: Collection[Event]) -> dict[str, dict[int, Answer]]:
        method, found = api.InternalServiceStub(self._channel).StreamDeviceFrames, {}
        streams = [
            method(api.StreamDeviceFramesRequest(dev_eui=event.device), metadata=self._metadata, timeout=_FRAME_LOG_S)
            for event in newest
        ]
        for event, stream in zip(newest, streams, strict=True):
            frames = (json.loads(item.body) for item in stream if item.properties.get("DevAddr") == event.address)
            # This is the API of ChirpStack's own pages, whose form may change.
            with contextlib.suppress(grpc.RpcError, ValueError, LookupError, TypeError):
                if (answers := answers_until(event.uplink["counter"], frames)) is not None:
                    found[event.device] = answers
            stream.cancel()
        return found
