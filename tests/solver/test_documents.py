import json
import subprocess
import sys

import pytest

from ssp_solver import InputError, NetworkState, solve
from tests.support.networks import BAD_STATES, relay


@pytest.mark.parametrize(("state", "field", "fix"), BAD_STATES, ids=[field for _, field, _ in BAD_STATES])
def test_a_mistake_is_named_with_its_fix(state, field, fix):
    with pytest.raises(InputError) as caught:
        NetworkState.parse(json.dumps(state))
    assert caught.value.mistakes[0].field == field
    assert field in str(caught.value)
    assert fix in str(caught.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [("", "empty"), ('{"nodes": [}', "line 1, column 12"), ("[" * 9999, "nested"), ('{"a": 1, "a": 2}', "twice")],
    ids=["empty", "broken", "deep", "repeated key"],
)
def test_what_is_not_json_is_explained(text, words):
    with pytest.raises(InputError, match=words):
        NetworkState.parse(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_any_unicode_encoding_reads_like_a_clean_file(encoding):
    state = relay(devices=[{"id": "Zähler"}])
    assert NetworkState.parse(json.dumps(state, ensure_ascii=False).encode(encoding)) == NetworkState.parse(state)


def test_null_is_absent_and_a_whole_number_is_an_id():
    state = NetworkState.parse(relay(devices=[{"id": 7, "weight": None}], access=None))
    assert (state.devices[0].id, state.devices[0].weight, state.access.subchannels) == ("7", 1, 100)


@pytest.mark.parametrize("arguments", [{"gap": -1}, {"time_limit_s": 0}, {"method": "magic"}])
def test_a_bad_argument_of_solve_is_named(arguments):
    with pytest.raises(InputError) as caught:
        solve(NetworkState.parse(relay()), **arguments)
    assert caught.value.mistakes[0].field in arguments


@pytest.mark.slow
@pytest.mark.parametrize("first", ["cvxpy, ortools.linear_solver.pywraplp", "ortools.linear_solver.pywraplp, cvxpy"])
def test_the_solvers_load_in_either_order(first):
    program = f"import {first}, ssp_solver as s; state = s.NetworkState.parse({relay()!r}); assert s.solve(state).links"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_a_small_state_with_real_radios_loads_no_heavy_library():
    data = relay(access={"radio": "lte-m"}, mesh={"modes": "802.11af"})
    solving = (
        f"import sys, ssp_solver as s; state = s.NetworkState.parse({data!r}); assert s.verify(state, s.solve(state))"
    )
    program = f"{solving}; print(*sorted({{'cvxpy', 'scipy', 'networkx', 'highspy'}} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "\n"
