"""`ssp audit`: whether its advice keeps its promise on real fading, and its time and memory on a large log.

    python -m benchmarks.audit [TRACES.csv.gz]

The file has the columns `trace`, `frame` and one `snr_…_db` for each gateway, in which an empty cell was not heard.
Without a file, only the speed is measured.
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.learning import PAYLOAD_BYTES, WEAKER_DB, traces_of
from ssp_documents.lorawan import REGIONS, airtime_s, floor_db
from ssp_documents.radios import built_in_radio
from ssp_learning.menu import Sender

LOGGED, FOLLOWING = 300, 1200
SENDER = Sender.of(REGIONS["EU868"], built_in_radio("sx1262"))


def event(meter: int, at_s: float, counter: int, factor: int, snrs_db: dict[str, float]) -> str:
    """A line with all the fields that ChirpStack v4 writes, about 1 kB."""
    at, key = datetime.fromtimestamp(1.8e9 + at_s, UTC).isoformat(), "0b6f7a52-5d0c-4c3e-9d53-6a1f6f1c2e77"
    about = {"tenantId": key, "tenantName": "Water", "applicationId": key, "applicationName": "Meters"}
    about |= {"deviceProfileId": key, "deviceProfileName": "Meter", "deviceName": f"meter {meter}"}
    heard = [
        {"gatewayId": name, "uplinkId": counter, "nsTime": at, "rssi": round(max(snr_db, 0) - 116)}
        | {"snr": round(min(snr_db, 12), 1), "channel": 5, "context": "EFwMtA==", "crcStatus": "CRC_OK"}
        | {"location": {"latitude": 52 + sum(name.encode()) % 50 / 500, "longitude": 5.0}}
        | {"metadata": {"region_config_id": "eu868", "region_common_name": "EU868"}}
        for name, snr_db in snrs_db.items()
    ]
    modulation = {"lora": {"bandwidth": 125000, "spreadingFactor": factor, "codeRate": "CR_4_5"}}
    return json.dumps(
        {"deduplicationId": key, "time": at, "deviceInfo": about | {"devEui": f"{meter:016x}", "tags": {}}}
        | {"devAddr": f"{meter:08x}", "adr": True, "dr": 12 - factor, "fCnt": counter, "fPort": 8}
        | {"data": "A" * 27 + "=", "rxInfo": heard, "txInfo": {"frequency": 867500000, "modulation": modulation}}
    )


def audited(log: Path) -> tuple[dict, float, float, float]:
    """The audit; and the command's seconds, processor seconds and peak MB, while it writes every format."""
    outputs = [f"--output={log.with_suffix(ending)}" for ending in (".json", ".csv", ".html")]
    command, start = [sys.executable, "-m", "ssp_cli", "audit", str(log), "--region=EU868", *outputs], time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, _, usage = os.wait4(process.pid, 0)
    costs = time.monotonic() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3
    return json.loads(log.with_suffix(".json").read_text()), *costs


def promise_kept(traces: Path, log: Path, factor: int) -> str:
    """Each trace, weakened, is a meter that sends hourly at this spreading factor, and then follows the advice."""
    meters = [(itertools.cycle(frames), weaker_db) for frames in traces_of(traces).values() for weaker_db in WEAKER_DB]

    def heard(u: int, factor: int, index: int) -> dict[str, float]:
        snrs_db = {name: db - meters[u][1] - 2 * index for name, db in next(meters[u][0]).items()}
        return {name: db for name, db in snrs_db.items() if db >= floor_db(factor)}

    with log.open("w") as file:
        for counter, u in itertools.product(range(LOGGED), range(len(meters))):
            if snrs_db := heard(u, factor, 0):
                print(event(u, 3600 * (counter + u / len(meters)), counter, factor, snrs_db), file=file)
    promised, got, energy_j = [], [], []
    for device in audited(log)[0]["devices"]:
        u, order = int(device["id"], 16), device["advice"]
        factor, index, times = order["spreading_factor"], order["tx_power_index"], order["transmissions"]
        got.append(fmean(max(bool(heard(u, factor, index)) for _ in range(times)) for _ in range(FOLLOWING)))
        promised.append(order["delivery"])
        once_j = airtime_s(factor, PAYLOAD_BYTES) * SENDER.draws_w[index] + SENDER.listen_j
        energy_j.append(SENDER.wake_j + times * once_j)
    short = sum(one < promise - 0.03 for one, promise in zip(got, promised, strict=True))
    return f"{fmean(promised):.1%} | {fmean(got):.1%} | {short} of {len(got)} | {1e3 * fmean(energy_j):.0f}"


def write_large_log(log: Path, meters: int, uplinks: int = 1_000_000, gateways: int = 20) -> None:
    """Hourly meters, each in range of up to three gateways. One gateway is out for a tenth of the time."""
    rng, count = np.random.default_rng(1), 0
    levels_db = rng.normal(0, 8, (meters, 1)) - [0, 1, 2] * rng.uniform(2, 14, (meters, 1))
    near = (rng.integers(gateways, size=(meters, 1)) + np.arange(3)) % gateways
    factors = np.where(rng.random(meters) < 0.05, 12, np.clip(7 - (levels_db[:, 0] + 2) // 2.5, 7, 12)).astype(int)
    with log.open("w") as file:
        for counter in itertools.count():
            snrs_db = levels_db + 2.5 * rng.standard_t(5, levels_db.shape)
            snrs_db[(near == 0) & (0.4 < count / uplinks < 0.5) | (rng.random((meters, 1)) < 0.015)] = -99
            rows = zip(factors.tolist(), near.tolist(), snrs_db.tolist(), strict=True)
            for u, (factor, nodes, row) in enumerate(rows):
                if heard := {f"gateway-{k}": db for k, db in zip(nodes, row, strict=True) if db >= floor_db(factor)}:
                    print(event(u, 3600 * (counter + u / meters), counter, factor, heard), file=file)
                    if (count := count + 1) == uplinks:
                        return


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.jsonl")
        for traces in sys.argv[1:]:
            print("| logged at | promised | delivered | meters over 3 points short | mJ a reading |")
            print("|---|---|---|---|---|")
            for factor in (12, 10):
                print(f"| SF{factor} | {promise_kept(Path(traces), log, factor)} |", flush=True)
        print("\n| a million uplinks from | log | time | processor time | peak memory |\n|---|---|---|---|---|")
        for meters in (1000, 10_000):
            write_large_log(log, meters)
            _, seconds, processor_s, peak_mb = audited(log)
            costs = f"{log.stat().st_size / 1e9:.1f} GB | {seconds:.0f} s | {processor_s:.0f} s | {peak_mb:.0f} MB"
            print(f"| {meters:,} meters | {costs} |", flush=True)


if __name__ == "__main__":
    main()
