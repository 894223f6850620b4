"""Run simulated time faster than real time, against a controller that only knows real time."""

from dataclasses import dataclass
from statistics import median

from ssp_documents.errors import InputError
from ssp_documents.state import NetworkState
from ssp_documents.units import DAYS_A_YEAR, SECONDS_A_DAY
from ssp_simulator.world import ON_SHARE, Scenario

YEAR_S = DAYS_A_YEAR * SECONDS_A_DAY
_ROUNDS_A_SLEEP = 4
_LEAST_TTL_ROUNDS = 3
"""Nodes report once a round, so a shorter TTL would run out between two reports."""
_LEAST_SWITCH_DELAY_S = 1.0
"""Nodes need real time to read their orders, whatever the speed."""
_LEAST_INTERVAL_S = 1e-6
_TTLS = ("gain_ttl_s", "device_ttl_s", "node_ttl_s", "band_ttl_s")


@dataclass(frozen=True)
class Clock:
    interval_s: float
    """The real length of a round."""
    speed: float = 1
    """Simulated seconds for each real second."""

    @classmethod
    def for_state(cls, state: NetworkState, interval_s: float, speed: float | None) -> "Clock":
        """With no `speed` given, it is 1 unless devices sleep. Then the shortest sleep takes four rounds."""
        shortest_s = min(filter(None, map(state.sleep_s, state.devices)), default=0)
        if speed is None:
            return cls(interval_s, max(1, shortest_s / (_ROUNDS_A_SLEEP * interval_s)))
        if not speed >= 1:
            raise InputError.at("speed", f"--speed is {speed:g}. Give a number of at least 1.")
        if shortest_s and speed > (most := max(1, shortest_s / interval_s)):
            finding = f"--speed {speed:g} would wake some devices more often than nodes report"
            raise InputError.at("speed", f"{finding}. Give at most {int(most)}, or a shorter --interval.")
        return cls(interval_s, speed)

    @property
    def round_s(self) -> float:
        """The simulated length of a round."""
        return self.interval_s * self.speed

    @property
    def shortens_durations(self) -> bool:
        return self.speed != 1

    def for_controller(self, state: NetworkState) -> NetworkState:
        """The state with its durations in real seconds.

        `wake_j` shrinks with `report_interval_s`. So each device's mean power stays, and with it the whole plan.
        """
        if not self.shortens_durations:
            return state
        data, silent = state.to_dict(), state.silent.devices if state.silent else []
        entries = [*data["devices"], *data.get("silent", {}).get("devices", [])]
        everyone = state.model_copy(update={"devices": [*state.devices, *silent]})
        for device, entry, wake_j in zip(everyone.devices, entries, everyone.energy_figures("wake_j"), strict=True):
            if device.report_interval_s:
                entry["report_interval_s"] = real_s = max(device.report_interval_s / self.speed, _LEAST_INTERVAL_S)
                entry["wake_j"] = wake_j * real_s / device.report_interval_s
            if device.max_delay_s:
                entry["max_delay_s"] = device.max_delay_s / self.speed
        least_s = dict.fromkeys(_TTLS, _LEAST_TTL_ROUNDS * self.interval_s)
        for name, floor_s in (least_s | {"max_delay_s": 0, "switch_delay_s": _LEAST_SWITCH_DELAY_S}).items():
            if given_s := getattr(state.policy, name):
                data["policy"][name] = max(given_s / self.speed, min(given_s, floor_s))
        return NetworkState.parse(data)

    def event_rates(self, state: NetworkState, scenario: Scenario) -> dict[str, float]:
        """The scenario's means in simulated time. `failures_per_year` is for each router."""
        routers = sum(node.role == "router" for node in state.nodes)
        reclaims_apart_s = scenario.primary_every * self.round_s if state.band else 0
        failures_apart_s = scenario.failure_every * self.round_s if routers else 0
        return {
            "reclaims_per_day": reclaims_apart_s and SECONDS_A_DAY / reclaims_apart_s,
            "reclaim_s": ON_SHARE * reclaims_apart_s,
            "failures_per_year": failures_apart_s and YEAR_S / (failures_apart_s * routers),
            "repair_s": ON_SHARE * failures_apart_s,
        }


class LorawanClock(Clock):
    """The controller's state stays as it is, since a shorter `report_interval_s` would be more load on the air."""

    @classmethod
    def for_state(cls, state: NetworkState, interval_s: float, speed: float | None) -> Clock:
        """With no `speed` given, the median device sends one reading a round."""
        usual_s = median([device.report_interval_s or 0 for device in state.devices] or [0])
        return cls(interval_s, speed or max(1, usual_s / interval_s))

    @property
    def shortens_durations(self) -> bool:
        return False
