"""Made-up meters that send to a controller in virtual time, over links with a long tail and drift."""

import random
from dataclasses import dataclass, field
from datetime import UTC, datetime

from ssp_service.errors import NotFoundError
from tests.support.lorawan import two_gateways

NOISE_DBM, INTERVAL_S = -117, 3600


def empty(**lorawan):
    """Two gateways, and no device yet."""
    return two_gateways(**lorawan) | {"devices": []}


@dataclass
class Meter:
    """In EU868. It starts at SF12 and full power."""

    id: str
    gains_db: dict
    fading_db: float = 3
    loss: float = 0
    deep_fades: float = 0
    drift_db: float = 0
    """Of a random walk, each reading."""
    says_power: bool = True
    obeys: bool = True
    obeys_power: bool = True
    fade_db: float = 16
    settings: tuple = (12, 0, 1)
    counter: int = 0
    session: str = "first"
    orders: list = field(default_factory=list)
    arrived: list = field(default_factory=list)

    def __post_init__(self):
        self.rng = random.Random(self.id)

    def read(self, now_s, down=()):
        """Its uplink, or None if that is lost."""
        factor, index, times = self.settings
        self.counter += 1
        self.gains_db = {node: gain_db + self.rng.gauss(0, self.drift_db) for node, gain_db in self.gains_db.items()}
        received = next(filter(None, (self._received(factor, index, down) for _ in range(times))), None)
        self.arrived.append(bool(received))
        uplink = {"id": self.id, "at": datetime.fromtimestamp(now_s, UTC).isoformat(), "counter": self.counter}
        uplink |= {"session": self.session, "data_rate": 12 - factor, "payload_bytes": 20, "received": received}
        return received and uplink | ({"tx_power_index": index, "transmissions": times} if self.says_power else {})

    def _received(self, factor, index, down):
        if self.rng.random() < self.loss:
            return {}
        power_dbm = 16 - 2 * index * self.obeys_power
        snrs_db = {
            node: power_dbm
            + gain_db
            - NOISE_DBM
            + self.rng.gauss(0, self.fading_db)
            - self.fade_db * (self.rng.random() < self.deep_fades)
            for node, gain_db in self.gains_db.items()
        }
        return {
            node: {
                "snr_db": round(min(snr_db, 11), 1),
                "rssi_dbm": round(NOISE_DBM + max(snr_db, 0) + 3 / (1 + snr_db**2 / 9)),
            }
            for node, snr_db in snrs_db.items()
            if snr_db >= -7.5 - 2.5 * (factor - 7) and node not in down
        }

    def hear_reply(self, ssp):
        try:
            order = ssp.device_orders(self.id)
        except NotFoundError:
            return
        settings = order.spreading_factor, order.tx_power_index, order.transmissions
        if self.obeys and order.spreading_factor and settings != self.settings:
            self.settings = settings
            self.orders.append(settings)


def play(ssp, meters, readings, down=(), tamper=lambda uplinks: uplinks):
    """Each meter sends every hour. Those that are heard then take their newest order."""
    for _ in range(readings):
        ssp.now += INTERVAL_S
        heard = [(meter, uplink) for i, meter in enumerate(meters) if (uplink := meter.read(ssp.now - i, down))]
        if uplinks := tamper([uplink for _, uplink in heard]):
            ssp.report({"uplinks": uplinks})
            ssp.work()
        for meter, _ in heard:
            meter.hear_reply(ssp)


def learned(ssp, name):
    return next(device for device in ssp.state().devices if device.id == name)
