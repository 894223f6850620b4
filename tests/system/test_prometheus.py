import json
import re
import shutil
import subprocess

import httpx
import pytest
import yaml

from tests.support.lorawan import two_gateways
from tests.support.networks import ROOT
from tests.support.service import Process, Server, eventually, free_port
from tests.support.sleepers import FAR, sleeping
from tests.support.stepping import on_channels

pytestmark = pytest.mark.system
CONFIG = ROOT / "docker" / "prometheus"
NOT_DRAWN = {"ssp_allocation_version": "It numbers allocations and measures nothing. It fills the list of networks."}


def test_the_alert_rules_pass_their_own_tests():
    result = subprocess.run(["promtool", "test", "rules", CONFIG / "alerts.test.yml"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_query_has_data_from_a_live_service_and_the_dashboard_draws_every_metric(tmp_path):
    token = "a-token-for-prometheus"
    address = f"127.0.0.1:{free_port()}"
    with Server("--data-dir", tmp_path / "data", token=token) as server:
        (tmp_path / "token").write_text(token)
        shutil.copy(CONFIG / "alerts.yml", tmp_path)
        shipped = (CONFIG / "prometheus.yml").read_text().replace("10s", "1s")
        local = shipped.replace("api:8000", server.url.removeprefix("http://")).replace('"bridge:9464"', "")
        (tmp_path / "prometheus.yml").write_text(local.replace("/run/secrets/ssp_token", str(tmp_path / "token")))
        network = server.network("n", on_channels())
        network.report(band={"expires_at": {"r1": "2999-01-01T00:00:00Z"}})
        asleep = server.network("asleep", sleeping(FAR))
        lorawan = server.network("lorawan", two_gateways())
        with Process("prometheus", "--config.file=prometheus.yml", f"--web.listen-address={address}", cwd=tmp_path):

            def has_data(query):
                network.report(devices=[{"id": "far", "traffic_bps": 50 + network.revision}])
                query = query.replace("$network", ".*").replace("$__rate_interval", "1m")
                answer = httpx.get(f"http://{address}/api/v1/query", params={"query": query}, trust_env=False)
                return answer.is_success and any(
                    found["value"][1] != "NaN" for found in answer.json()["data"]["result"]
                )

            panels = json.loads((ROOT / "docker/grafana/ssp.json").read_text())["panels"]
            drawn = [target["expr"] for panel in panels for target in panel["targets"]]
            rules = yaml.safe_load((CONFIG / "alerts.yml").read_text())["groups"][0]["rules"]
            queries = drawn + [rule["expr"].rsplit(" ", 2)[0] for rule in rules]
            assert len(queries) > 25
            for query in queries:
                print(query)
                eventually(lambda query=query: has_data(query))
            metrics = re.findall(r"^# TYPE (ssp_\S+)(?<!_created) ", server.http.get("/metrics").text, re.MULTILINE)
            named = set(re.findall(r"\b(ssp_\w+?)(?:_bucket|_count)?\b", " ".join(drawn)))
            assert set(metrics) - named == set(NOT_DRAWN)
            for one in (network, asleep, lorawan):
                server.http.delete(one.path)
            assert "network=" not in server.http.get("/metrics").text
