"""`ssp solve --association`, and what `solve` and `verify` say is proven."""

import json

import pytest

from ssp_cli import readout
from ssp_cli.exporting import export
from ssp_documents.allocation import Headcount
from ssp_importers.association import import_association
from ssp_solver import InputError, NetworkState, solve
from tests.support.networks import at, relay
from tests.support.service import nodes_of, ssp

ODD_IDS = [{"id": name, "position": at(905)} for name in ("7", "NA", "=1+1")]
STATE = NetworkState.parse(relay(devices=[*relay()["devices"], *ODD_IDS, {"id": "deaf"}]))


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "mine").write_text(text, encoding)
    return import_association(path, STATE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        '{"far": "bs", "7": "r1", "near": null}',
        '[{"device": "far", "node": "bs"}, {"device": 7, "node": "r1"}]',
        "device,node\nfar,bs\n7,r1\nnear,\nfar,bs\n",
        "My scheme\n\nGateway ID;Device ID\r\nbs;far\r\nr1;7\r\n",
    ],
    ids=["an object", "a list", "CSV", "a spreadsheet's CSV"],
)
def test_each_form_gives_the_same_association(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == {"far": "bs", "7": "r1"}


@pytest.mark.parametrize("name", ["plan.json", "plan.csv"])
def test_what_solve_wrote_is_read_back(tmp_path, name):
    export(STATE, allocation := solve(STATE), tmp_path / name)
    assert len(allocation.devices) == 5
    assert import_association(tmp_path / name, STATE) == nodes_of(allocation.to_dict())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("device,node\nfar,r9\n", 'row 2: the state has no node "r9"'),
        ('{"ghost": "bs"}', 'no device "ghost"'),
        ("device,node\nfar,bs\nfar,r1\n", "row 3.*Keep one"),
        ("device,node\nfar,bs\n7,r1\nNA,r1\nnear,bs,r1\n", "row 5 has 3 cells"),
        ("device,weight\nfar,1\n", "one node column"),
        ('{"far": "bs", "far": "r1"}', "stands twice"),
        ("{}", "gives no device a node"),
    ],
)
def test_a_flawed_file_is_refused_whole(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@pytest.mark.slow
def test_a_poor_association_is_scored_against_the_free_bound_and_verify_says_so(tmp_path):
    state, plan = tmp_path / "state.json", tmp_path / "plan.json"
    state.write_text(json.dumps(relay()))
    summary = ssp("solve", state, "--association", "-", "-o", plan, input="device,node\nfar,bs\n").stdout
    allocation = json.loads(plan.read_text())
    assert (nodes_of(allocation)["far"], allocation["objective"]["gap"] > 0.01) == ("bs", True)
    assert ("given for 1 device" in summary, "stopped improving" in summary) == (True, False)
    assert "\nNote: The nodes of 1 device were given" in ssp("verify", state, plan).stdout


def test_the_summary_says_whether_the_count_is_proven(capsys):
    def summary(allocation):
        readout.print_summary(STATE, allocation, allocation, 0, 0.001)
        return capsys.readouterr().out

    allocation = solve(STATE)
    assert "Count       proven to be the most" in summary(allocation)
    looser = allocation.model_copy(update={"headcount": Headcount(upper_bound=6)})
    assert "not proven to be the most: the proven limit is 6" in summary(looser)
    assert "not proven" in summary(allocation.model_copy(update={"headcount": None}))
