"""The examples in the API's description."""

STATE = {
    "nodes": [
        {"id": "bs", "role": "base_station", "position": {"x_m": 0, "y_m": 0}},
        {"id": "r1", "role": "router", "position": {"x_m": 1200, "y_m": 0}},
    ],
    "devices": [
        {
            "id": "valve",
            "gains_db": {"r1": -90, "bs": -132},
            "traffic_bps": 2,
            "report_interval_s": 900,
            "battery_j": 30000,
        }
    ],
    "access": {"radio": "lte-m", "slots": "auto", "fade_margin_db": 6},
    "mesh": {"modes": "802.11af", "fade_margin_db": 3, "power_control": True},
    "policy": {"objective": "battery"},
    "band": {"bandwidth": {"kind": "uniform", "low_hz": 1e6, "high_hz": 6e6}},
}
REPORT = {
    "devices": [{"id": "valve", "gains_db": {"r1": -93}, "battery_j": 8000}],
    "nodes": [{"id": "r1", "applied_version": 1}],
    "band": {"samples_hz": [3.5e6]},
}
SOLVE = {"state": STATE, "gap": 0.001, "time_limit_s": 10}
FORECAST = {"state": STATE, "scenario": {"days": 30, "reclaims_per_day": 0.5}}
PATCH_PREVIEW = {"network": "demo", "patch": {"nodes": [{"id": "r1", "remove": True}]}}
PLACEMENT = {
    "state": STATE
    | {"devices": [{"id": "valve", "position": {"x_m": 2400, "y_m": 300}, "traffic_bps": 2, "battery_j": 30000}]},
    "budget": 1,
    "grid_m": 500,
}
EMPTY_STATE = {"nodes": [{"id": "bs", "role": "base_station"}], "devices": []}
EMPTY_ALLOCATION = {
    "method": "certified",
    "objective": {"kind": "efficiency", "value": 0, "upper_bound": 0, "gap": 0},
    "prices": {"subchannel": 0, "admission": 0, "backhaul": {}},
    "slots": 1,
    "band": {"usable_hz": 0},
    "devices": [],
    "unserved": [],
    "links": [],
    "schedule": [],
}
