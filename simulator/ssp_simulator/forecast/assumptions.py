"""What a forecast takes for granted, and what in the state limits its worth, as sentences."""

from ssp_documents.forecast import Outcome, Scenario
from ssp_documents.lorawan import DEFAULT_BATTERY_J
from ssp_documents.state import NetworkState
from ssp_documents.units import counted
from ssp_simulator.forecast.draws import CORRELATION_DAYS, FAST_SHARE
from ssp_simulator.forecast.lorawan import margin_db, samples
from ssp_simulator.forecast.run import REPORT_EVERY_DAYS
from ssp_simulator.lorawan.trial import SETTLING_READINGS


def assumptions(state: NetworkState, scenario: Scenario) -> list[str]:
    fading = (
        f"Each access gain drifts by {scenario.shadowing_db:g} dB (one standard deviation) over about "
        f"{CORRELATION_DAYS} days, and by {FAST_SHARE * scenario.shadowing_db:g} dB from one waking to the next. "
        f"Routers report gains on any day on which a device has faded too far, and at least every "
        f"{REPORT_EVERY_DAYS} days. Mesh links do not fade."
    )
    return [
        *_predictions(state),
        fading if scenario.shadowing_db else "No gain changes.",
        *_outages(scenario, "What it had stored is lost. "),
        "A device that is not heard loses that reading, and pays for joining afresh. There are no retries.",
        "The controller learns of each event, and answers it, at once. A battery that runs out is changed at once.",
    ]


def warnings(state: NetworkState, outcome: Outcome) -> list[str]:
    found = []
    if state.policy.order_delivery != "on_wake" and any(device.report_interval_s for device in state.devices):
        found.append(
            "The devices take orders at once, and pay for a waking each time. Real meters sleep: set "
            'policy.order_delivery to "on_wake", and policy.max_delay_s to how late a reading may be.'
        )
    if outcome.orders and not any(state.energy_figures("order_j")):
        found.append("Orders cost nothing here. Give order_j and join_j, or use the radio nrf9160.")
    if outcome.never_served:
        found.append(
            f"Never served: {counted(outcome.never_served, 'device')}. "
            "Their readings count as lost, and their batteries do not count."
        )
    if missing := sum(device.left_j is None or not device.traffic_bps for device in state.devices):
        found.append(f"No battery life for {counted(missing, 'device')} with no battery_j or no traffic_bps.")
    return found


def lorawan_assumptions(state: NetworkState, scenario: Scenario) -> list[str]:
    spans = samples(state)
    drift = (
        f"Each mean gain drifts by {scenario.shadowing_db:g} dB (one standard deviation) over about {CORRELATION_DAYS} "
        f"days. Every {REPORT_EVERY_DAYS} days the controller is told the true means of the devices that were heard."
    )
    return [
        f"Readings are sampled. In each of {spans} spans of {24 * scenario.days / spans:.3g} hours, and after each "
        "event, one reading of each device is played against the others' frames, and stands for all of its readings "
        "then. Rules see only those readings, so they answer more slowly, and send fewer orders, than with all.",
        *_predictions(state),
        drift if scenario.shadowing_db else "No mean gain changes.",
        *_outages(scenario),
        f"ChirpStack's default rule has a margin of {margin_db(scenario):g} dB. It starts from the slowest lawful data "
        f"rate, and has {SETTLING_READINGS} readings to settle. It must learn the gains; the controller is given them.",
        "An order comes in the reply to an uplink that was heard. Replies always arrive, and take no airtime. A device "
        "that gets none backs off by itself. Routers store nothing. Every device's battery counts, heard or not.",
        "The controller learns of each event, and answers it, at once. A battery that runs out is changed at once.",
    ]


def lorawan_warnings(state: NetworkState, outcome: Outcome) -> list[str]:
    found = []
    if outcome.never_served:
        found.append(f"Never heard: {counted(outcome.never_served, 'device')}. Their readings count as lost.")
    if missing := sum(device.left_j is None for device in state.devices):
        found.append(f"A battery of {DEFAULT_BATTERY_J:,.0f} J is assumed for {counted(missing, 'device')}.")
    return found


def _outages(scenario: Scenario, about_stores: str = "") -> list[str]:
    reclaims = (
        f"The whole band is reclaimed at random, {scenario.reclaims_per_day:g} times a day, for "
        f"{scenario.reclaim_s / 3600:g} hours each time. No measured rate is known for TV channels. Radar took "
        "3.55 to 3.65 GHz for 13 to 22% of the time at two US naval ports, and at most 0.1% at two other sites (NTIA, "
        "2018 and 2019)."
    )
    failures = (
        f"Each router fails at random, {scenario.failures_per_year:g} times a year, and is back after "
        f"{scenario.repair_s / 3600:g} hours. This is a guess. {about_stores}Base stations never fail."
    )
    return [
        reclaims if scenario.reclaims_per_day else "The band is never reclaimed.",
        failures if scenario.failures_per_year else "No router fails.",
    ]


def _predictions(state: NetworkState) -> list[str]:
    predictions = (
        "In each run, a device's predicted gain is its median plus a lasting error, as wide as predicted. Reported "
        "gains replace predictions. A predicted mesh link holds as planned."
    )
    has_predictions = any(device.predicted_gains for device in state.devices) or any(
        link.sigma_db for link in state.mesh.links
    )
    return [predictions] * has_predictions
