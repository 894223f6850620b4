"""A year of sleeping meters under the default scenario: `python -m benchmarks.forecast [METERS]`."""

import resource
import sys
import time

from ssp_simulator.forecast import forecast
from ssp_solver import NetworkState
from tests.support.meters import district

if __name__ == "__main__":
    meters = int(sys.argv[1]) if sys.argv[1:] else 300
    state = district(1, meters, 6 if meters <= 300 else 10, slots="auto", max_delay_s=86_400)
    state["access"]["radio"] = "nrf9160"
    found = forecast(NetworkState.parse(state))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{meters:,} meters: {found.elapsed_s:.0f} s ({time.process_time():.0f} s of processor time), {peak_mb:.0f} MB"
    )
    print(f"{found.reclaims} reclaims, {found.failures} failures")
    for name, one in (("mesh", found), ("base stations alone", found.base_stations_alone)):
        changes = (
            f"{one.battery_changes_per_year:.1f} changes a year, {one.planned_battery_changes_per_year:.1f} planned"
        )
        print(f"{name}: {changes}; {one.readings}; {one.orders:,} orders, {one.joins:,} joins")
