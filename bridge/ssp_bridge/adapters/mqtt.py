"""Listening to an MQTT broker."""

import logging
import queue
import secrets
import ssl
import threading
import time
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from ssp_bridge.pacing import log
from ssp_bridge.ports import DeniedError, Monitor
from ssp_bridge.rules.events import Message
from ssp_documents.errors import InputError

_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883, "ssl": 8883}
_MOST_WAITING, _MOST_BYTES = 100_000, 256 * 1024
_KEEP_ALIVE_S, _LONGEST_PAUSE_S, _FIRST_WAIT_S = 30, 10, 5


class Login(NamedTuple):
    host: str
    port: int
    user: str | None
    password: str | None
    tls: ssl.SSLContext | None

    @classmethod
    def of(cls, url: str, password: str | None, ca: Path | None, certificate: Path | None, key: Path | None) -> Self:
        """No error repeats the URL, which may hold a password."""
        try:
            parts = urlsplit(url)
            port = parts.port or _PORTS[parts.scheme]
            if (
                parts.scheme not in _PORTS
                or not parts.hostname
                or parts.path.strip("/")
                or parts.query
                or parts.fragment
            ):
                raise ValueError
        except (ValueError, KeyError):
            fix = "Write mqtt://HOST:1883 or mqtts://USER@HOST:8883, and put a password in SSP_MQTT_PASSWORD."
            raise InputError.at("--mqtt", f"--mqtt is not a broker's URL. {fix}") from None
        password = unquote(parts.password) if parts.password else password
        if password and not parts.username:
            raise InputError.at("--mqtt", "The broker's password needs a user. Write --mqtt mqtts://USER@HOST.")
        is_tls = parts.scheme in ("mqtts", "ssl")
        if (ca or certificate or key) and not is_tls:
            raise InputError.at("--mqtt", "Certificates need TLS. Write --mqtt mqtts://HOST.")
        user = unquote(parts.username) if parts.username else None
        return cls(parts.hostname, port, user, password, _tls(ca, certificate, key) if is_tls else None)


def _tls(ca: Path | None, certificate: Path | None, key: Path | None) -> ssl.SSLContext:
    if key and not certificate:
        raise InputError.at("--mqtt-key", "--mqtt-key needs its certificate. Give --mqtt-cert too.")
    try:
        context = ssl.create_default_context(cafile=ca)
        if certificate:
            context.load_cert_chain(certificate, key)
    except OSError as error:
        finding = f"--mqtt-ca, --mqtt-cert or --mqtt-key cannot be read: {error.strerror}"
        raise InputError.at("--mqtt", f"{finding}. Give files in PEM.") from None
    return context


class MqttBroker:
    """It reconnects by itself, and keeps messages while the controller is away."""

    def __init__(self, login: Login, topics: list[str], monitor: Monitor) -> None:
        self._login, self._topics, self._monitor = login, topics, monitor
        self._where = f"The broker at {login.host}:{login.port}"
        self._waiting = queue.Queue[Message](_MOST_WAITING)
        self._stretch, self._is_denied, self._answered = "", False, threading.Event()
        self.trouble: str | None = f"{self._where} does not answer. Does it need TLS, with mqtts://?"
        # Servers publish at QoS 0, so a session that lasted would keep nothing for us.
        self._client = client = Client(CallbackAPIVersion.VERSION2, f"ssp-{secrets.token_hex(8)}")
        client.username_pw_set(login.user, login.password)
        client.reconnect_delay_set(1, _LONGEST_PAUSE_S)
        if login.tls:
            client.tls_set_context(login.tls)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_disconnect = self._on_message, self._on_disconnect

    def __enter__(self) -> Self:
        address = self._login.host, self._login.port, _KEEP_ALIVE_S
        try:
            self._client.connect(*address)
        except ssl.SSLCertVerificationError as error:
            finding = f"{self._where} has a certificate that is not trusted: {error.verify_message.rstrip('.')}"
            raise DeniedError(f"{finding}. Check its name, or give --mqtt-ca.") from None
        except OSError as error:
            self.trouble = f"{self._where} cannot be reached: {error.strerror or error}."
            self._answered.set()
            self._client.connect_async(*address)
        self._client.loop_start()
        self._answered.wait(_FIRST_WAIT_S)
        return self

    def __exit__(self, *_: object) -> None:
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client.loop_stop()

    def take(self, most: int) -> list[Message]:
        if self._is_denied and not self._stretch:
            raise DeniedError(self.trouble)
        return [self._waiting.get_nowait() for _ in range(min(most, self._waiting.qsize()))]

    def _deny(self, what: str) -> None:
        self.trouble, self._is_denied = f"{self._where} refuses {what}", True
        self._answered.set()

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if not reason.is_failure:
            client.subscribe([(topic, 0) for topic in self._topics])
        elif reason != "Server unavailable":
            self._deny(f"the login: {reason}. Check the user in --mqtt, and SSP_MQTT_PASSWORD.")

    def _on_subscribe(self, _: Client, __: Any, ___: int, reasons: list[ReasonCode], ____: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._deny("the subscription. Give a --topic that this user may read.")
            return
        self._stretch, self.trouble = secrets.token_hex(4), None
        log("listening", broker=f"{self._login.host}:{self._login.port}", topics=self._topics)
        self._answered.set()

    def _on_disconnect(self, *_: Any) -> None:
        if not self.trouble:
            self.trouble = f"{self._where} is lost. No order is renewed until it is back."
            log("not listening", logging.WARNING)

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        # A retained event is old, and the uplinks that followed it were missed.
        if message.retain:
            return
        payload = bytes(message.payload[:_MOST_BYTES])
        try:
            self._waiting.put_nowait(Message(message.topic, payload, time.time(), self._stretch))
        except queue.Full:
            self._stretch = secrets.token_hex(4)
            self._monitor.note_events("dropped", 1)
