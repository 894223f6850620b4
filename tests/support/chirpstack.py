"""A stand-in for ChirpStack v4, on its own API's stubs and messages, with the plugin run in QuickJS.

It keeps the server's awkward parts: `Update` replaces the whole device, a list with no `limit` is empty, events leave
zeros out, the plugin runs after every uplink, and an unanswered order is repeated until it has been refused twice.
"""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from importlib.resources import files

import grpc
import quickjs
from chirpstack_api import api, integration
from google.protobuf.empty_pb2 import Empty
from google.protobuf.json_format import MessageToJson

PLUGIN = files("ssp_bridge").joinpath("plugin.js").read_text()
KEY, TENANT_KEY, READ_ONLY_KEY = "an-admins-key", "a-tenants-key", "a-read-only-key"
TENANT, APPLICATION, SECRET = "tenant-1", "application-1", "a-secret-variable"
Code = grpc.StatusCode


def call_plugin(function, request=None, now_s=None):
    """As an ES module, in a fresh engine."""
    engine = quickjs.Context()
    engine.eval(f"Date.now = () => {1000 * (now_s or time.time())}")
    engine.module(f"{PLUGIN}\nglobalThis.result = JSON.stringify({function}({json.dumps(request)}));")
    return json.loads(engine.get("result"))


def adr_request(settings, history, variables, **changes):
    """In EU868."""
    request = dict(zip(("dr", "txPowerIndex", "nbTrans"), settings, strict=True))
    request |= {"adr": True, "regionCommonName": "EU868", "minDr": 0, "maxDr": 5, "maxTxPowerIndex": 7}
    request |= {"requiredSnrForDr": -20 + 2.5 * settings[0], "installationMargin": 10}
    return request | {"uplinkHistory": history, "deviceVariables": variables} | changes


@dataclass
class Session:
    address: str
    settings: tuple = (0, 0, 1)
    pending: tuple | None = None
    refusals: int = 0
    history: list = field(default_factory=list)
    frames: list = field(default_factory=list)

    def log(self, counter, commands, **more):
        body = {"phy_payload": {"payload": {"fhdr": {"f_cnt": counter % 65536, "f_opts": commands}}}, "tx_info": {}}
        item = api.LogItem(body=json.dumps(body | more), properties={"DevAddr": self.address})
        self.frames = [*self.frames[-19:], item]


class ChirpStack:
    def __init__(self, has_plugin=True, has_frame_log=True):
        self.devices, self.sessions, self.gateways, self.updates = {}, {}, {}, []
        self.profiles = {"ours": call_plugin("id"), "stock": "default"}
        self.algorithms = ["default", *([call_plugin("id")] if has_plugin else [])]
        self.busy_for, self.clock_ahead_s = 0, 0
        self._lock, self._server = threading.Lock(), grpc.server(ThreadPoolExecutor(32))
        self._serve("DeviceService", Get=self._get, Update=self._update, List=self._list_devices)
        self._serve("DeviceProfileService", Get=self._get_profile, ListAdrAlgorithms=self._list_algorithms)
        self._serve("GatewayService", List=self._list_gateways)
        self._serve("TenantService", List=self._list_tenants)
        self._serve("ApplicationService", List=self._list_applications)
        if has_frame_log:
            self._serve("InternalService", StreamDeviceFrames=self._stream_frames)
        self.url = f"http://127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop(0).wait()

    def add(self, eui, profile="ours", **tags):
        fields = {"name": f"meter {eui}", "description": "In a pit", "join_eui": "01" * 8, "skip_fcnt_check": True}
        fields |= {"application_id": APPLICATION, "device_profile_id": profile, "variables": {"token": SECRET}}
        self.devices[eui], self.sessions[eui] = api.Device(dev_eui=eui, tags=tags, **fields), Session(eui[-8:])

    def orders(self):
        found = {eui: one.variables.get("ssp_order") for eui, one in list(self.devices.items())}
        return {eui: tuple(map(int, text.split(","))) for eui, text in found.items() if text}

    def uplink(self, eui, at_s, counter, data_rate, received, accepts=None):
        """Returns the event's topic and JSON, and the order in the reply, if any. `accepts` answers the last one."""
        device, session = self.devices[eui], self.sessions[eui]
        answer = {"LinkADRAns": {"ch_mask_ack": True, "dr_ack": accepts, "tx_power_ack": True}}
        session.log(counter, [] if accepts is None else [answer], rx_info=[])
        if data_rate != session.settings[0]:
            session.settings, session.history = (data_rate, 0, session.settings[2]), []
        if accepts:
            session.settings, session.history, session.refusals = session.pending, [], 0
        session.refusals += accepts is False
        best_db = max(one["snr_db"] for one in received.values())
        entry = {"fCnt": counter, "maxSnr": best_db, "txPowerIndex": session.settings[1]}
        session.history = [*session.history[-19:], entry]

        # The plugin with no variable stands in for the default algorithm.
        variables = dict(device.variables) if self.profiles[device.device_profile_id] != "default" else {}
        request = adr_request(session.settings, session.history, variables)
        result = call_plugin("handle", request, time.time() + self.clock_ahead_s)
        wanted = result["dr"], result["txPowerIndex"], result["nbTrans"]
        if order := wanted if wanted != session.settings and session.refusals < 2 else None:
            session.pending = order
            session.log(0, [{"LinkADRReq": {"dr": order[0], "tx_power": order[1], "redundancy": {"nb_rep": order[2]}}}])

        about = {"tenant_id": TENANT, "dev_eui": eui, "device_profile_id": device.device_profile_id}
        event = integration.UplinkEvent(
            time={"seconds": int(at_s)},
            device_info=about | {"tags": dict(device.tags)},
            dev_addr=session.address,
            adr=True,
            dr=data_rate,
            f_cnt=counter,
            f_port=1,
            data=bytes(20),
            rx_info=[{"gateway_id": at, "rssi": one["rssi_dbm"], "snr": one["snr_db"]} for at, one in received.items()],
            tx_info={"modulation": {"lora": {"bandwidth": 125_000, "spreading_factor": 12 - data_rate}}},
            region_config_id="eu868",
        )
        return f"application/{APPLICATION}/device/{eui}/event/up", MessageToJson(event), order

    def _serve(self, service, **methods):
        def guarded(method):
            def call(_, request, context):
                key = dict(context.invocation_metadata()).get("authorization", "").removeprefix("Bearer ")
                if key not in (KEY, TENANT_KEY, READ_ONLY_KEY):
                    context.abort(Code.UNAUTHENTICATED, f"{key} is no key")
                with self._lock:
                    if self.busy_for and method != self._stream_frames:
                        self.busy_for -= 1
                        context.abort(Code.RESOURCE_EXHAUSTED, f"Too many requests: {request}")
                    return method(request, key, context)

            return call

        servicer = type(service, (getattr(api, f"{service}Servicer"),), {k: guarded(v) for k, v in methods.items()})
        getattr(api, f"add_{service}Servicer_to_server")(servicer(), self._server)

    def _get(self, request, key, context):
        if request.dev_eui not in self.devices:
            context.abort(Code.NOT_FOUND if key == KEY else Code.UNAUTHENTICATED, "")
        return api.GetDeviceResponse(device=self.devices[request.dev_eui])

    def _update(self, request, key, context):
        if key == READ_ONLY_KEY:
            context.abort(Code.UNAUTHENTICATED, str(request))
        self.devices[request.device.dev_eui] = request.device
        self.updates.append((time.monotonic(), request.device.dev_eui))
        return Empty()

    def _list_devices(self, request, *_):
        items = [
            {"dev_eui": eui, "device_profile_id": one.device_profile_id, "tags": dict(one.tags)}
            for eui, one in self.devices.items()
            if one.application_id == request.application_id
        ]
        return api.ListDevicesResponse(**_page(items, request))

    def _get_profile(self, request, *_):
        profile = {"name": request.id.title(), "adr_algorithm_id": self.profiles[request.id]}
        return api.GetDeviceProfileResponse(device_profile=profile)

    def _list_algorithms(self, *_):
        return api.ListDeviceProfileAdrAlgorithmsResponse(result=[{"id": name} for name in self.algorithms])

    def _list_gateways(self, request, key, context):
        if key != KEY and request.tenant_id != TENANT:
            context.abort(Code.UNAUTHENTICATED, "")
        items = [{"gateway_id": name} | fields for name, fields in self.gateways.items()]
        return api.ListGatewaysResponse(**_page(items, request))

    def _list_tenants(self, request, key, context):
        if key != KEY:
            context.abort(Code.UNAUTHENTICATED, "")
        return api.ListTenantsResponse(**_page([{"id": TENANT}], request))

    def _list_applications(self, request, *_):
        return api.ListApplicationsResponse(**_page([{"id": APPLICATION}] * (request.tenant_id == TENANT), request))

    def _stream_frames(self, request, _, context):
        """It never ends by itself."""
        context.add_callback((closed := threading.Event()).set)
        yield from self.sessions[request.dev_eui].frames
        closed.wait(10)


def _page(items, request):
    return {"total_count": len(items), "result": items[request.offset : request.offset + request.limit]}
