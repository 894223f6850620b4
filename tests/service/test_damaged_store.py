import json
import shlex

import pytest

from ssp_service.embedded.append_log import find_damage
from ssp_service.embedded.running import embedded_store, repair_store
from ssp_service.errors import StoreError
from ssp_service.store.connection import connect
from tests.support.service import Server, eventually, ssp

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(tmp_path):
    """A stopped store, whose three transactions have each set `a` and `b` to their number."""
    with embedded_store(tmp_path / "my data") as (url, _), connect(url) as client:
        for turn in (1, 2, 3):
            client.pipeline().set("a", turn).set("b", turn).execute()
    return tmp_path / "my data"


def newest_file(folder):
    (file,) = folder.glob("appendonlydir/*.incr.aof")
    return file


def kept_copy(folder):
    (copy,) = folder.glob("damaged-*")
    return newest_file(copy).read_bytes()


def values(folder):
    with embedded_store(folder) as (url, _), connect(url) as client:
        return client.mget("a", "b")


def test_a_cut_file_is_served_with_a_loud_warning_and_a_copy(folder):
    cut = newest_file(folder).read_bytes()[:-20]
    newest_file(folder).write_bytes(cut)
    with Server("--data-dir", folder, "--workers", 0, "--log-level", "error") as server:
        warning = json.loads(server.output.splitlines()[0])
    assert (warning["level"], warning["event"]) == ("error", "STORE LOST ITS LAST WRITES")
    assert f"{folder}/damaged-" in warning["detail"]
    assert (values(folder), kept_copy(folder)) == (["2", "2"], cut)


def test_a_store_that_is_killed_in_a_write_comes_back_with_the_warning(folder, caplog):
    with embedded_store(folder) as (url, store), connect(url) as client:
        client.shutdown()
        eventually(lambda: not store.is_running)
        with newest_file(folder).open("ab") as file:
            file.write(b"*3\r\n$3\r\nSE")
        eventually(lambda: store.keep_alive() or store.is_running)
    assert "STORE LOST ITS LAST WRITES" in caplog.messages
    assert values(folder) == ["3", "3"]


def test_a_file_that_ends_in_zeros_is_left_alone_until_the_offered_repair_is_run(folder):
    damaged = newest_file(folder).read_bytes() + bytes(4096)
    newest_file(folder).write_bytes(damaged)
    refused = ssp("serve", "--port", 0, "--data-dir", folder)
    assert (refused.returncode, "ends in zeros: 4,096 bytes" in refused.stderr) == (2, True)
    assert newest_file(folder).read_bytes() == damaged
    repaired = ssp(*shlex.split(refused.stderr.rpartition("with: ssp ")[2]))
    assert (repaired.returncode, f"{folder}/damaged-" in repaired.stdout) == (0, True)
    assert (values(folder), kept_copy(folder)) == (["3", "3"], damaged)


@pytest.mark.parametrize("garbled", [b"?1\r\n2\r\n", b"$99999\r\n2\r\n"])
def test_damage_in_the_middle_is_never_dropped_unasked(folder, garbled):
    damaged = newest_file(folder).read_bytes().replace(b"$1\r\n2\r\n", garbled, 1)
    newest_file(folder).write_bytes(damaged)
    with pytest.raises(StoreError, match="ssp repair"):
        values(folder)
    repair_store(folder)
    assert (values(folder), kept_copy(folder)) == (["1", "1"], damaged)


@pytest.mark.parametrize("only_at_end", [False, True])
def test_a_fault_at_any_byte_is_traced_to_the_last_whole_write(folder, only_at_end):
    whole = newest_file(folder).read_bytes()
    last_write = whole.rindex(b"*1\r\n$5\r\nMULTI")
    for length in range(last_write + 1, len(whole)):
        for tail, fault in [(b"", "is cut short"), (bytes(100), "ends in zeros")]:
            newest_file(folder).write_bytes(whole[:length] + tail)
            damage = find_damage(folder, only_at_end=only_at_end)
            assert (damage.fault, damage.whole_bytes) == (fault, last_write)


def test_a_repair_changes_no_store_that_is_whole_or_running(folder):
    before = newest_file(folder).read_bytes()
    assert "Nothing was changed" in repair_store(folder)
    with embedded_store(folder), pytest.raises(StoreError, match="in use"):
        repair_store(folder)
    with pytest.raises(StoreError, match="holds no store"):
        repair_store(folder / "misspelt")
    assert (newest_file(folder).read_bytes(), list(folder.glob("damaged-*"))) == (before, [])
