"""Events, a real Mosquitto, and `ssp bridge` in a process of its own."""

import getpass
import json
import shutil
import subprocess

import httpx
from paho.mqtt import publish
from prometheus_client.parser import text_string_to_metric_families

from ssp_bridge.rules.events import EventReader, Message
from tests.support.service import SSP, Process, eventually, free_port

EUI, GATEWAY = "00000000000000a1", "00000000000000b1"
USER, PASSWORD = "meters@ttn", "a-brokers-password"


def message(at=10, topic="t", stretch="s", **fields):
    heard = {"gatewayId": GATEWAY, "rssi": -100, "location": {"latitude": 45.2, "longitude": 5.7}}
    event = {"deviceInfo": {"devEui": EUI}, "devAddr": "01ab23cd", "adr": True, "fCnt": 1, "rxInfo": [heard]}
    return Message(topic, json.dumps(event | fields).encode(), at, stretch)


def event(**fields):
    return EventReader("EU868").read(message(**fields))


class Mosquitto(Process):
    """On `port` it takes anyone. With `tls`, it has a `tls_port` too, which needs the password."""

    def __init__(self, folder, port=None, tls=False):
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        self.port, self.tls_port, self.certificate = port or free_port(), free_port(), folder / "broker.crt"
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [f"user {getpass.getuser()}", "per_listener_settings true", "max_queued_messages 0"]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        if tls:
            key, passwords = folder / "broker.key", folder / "passwords"
            make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
            subprocess.run([*make.split(), "-keyout", key, "-out", self.certificate], check=True, capture_output=True)
            subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, USER, PASSWORD], check=True)
            lines += [f"listener {self.tls_port} 127.0.0.1", f"certfile {self.certificate}", f"keyfile {key}"]
            lines += [f"password_file {passwords}"]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        super().__init__(program, "-c", folder / "mosquitto.conf")
        self.wait_for("running")

    def publish(self, messages):
        """Each is a topic and a payload. It returns when the broker has them all."""
        if messages:
            publish.multiple([(topic, payload, 1, False) for topic, payload in messages], "127.0.0.1", self.port)


class Bridge(Process):
    def __init__(self, kind, mqtt, url, network, *flags, **env):
        self._port = free_port()
        fixed = ("--mqtt", mqtt, "--url", url, "--network", network, "--region", "EU868", "--metrics", self._port)
        super().__init__(*SSP, "bridge", kind, *fixed, *flags, env=env)

    def listens(self, times=1):
        self.wait_for(f'(?s)("listening".*){{{times}}}')

    def metric(self, name, **labels):
        text = httpx.get(f"http://127.0.0.1:{self._port}/metrics", trust_env=False).text
        samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
        return sum(one.value for one in samples if one.name == name and labels.items() <= one.labels.items())

    def has_reported(self, count):
        eventually(lambda: self.metric("ssp_bridge_events_total", result="reported") == count)

    def told_of(self, device):
        return [json.loads(line)["event"] for line in self.output.splitlines() if f'"device": "{device}"' in line]
