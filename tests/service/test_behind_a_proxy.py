import re

import httpx
import pytest

from tests.support.networks import relay
from tests.support.proxy import prefix_proxy
from tests.support.service import Network, Server, ssp

pytestmark = pytest.mark.slow


def test_the_api_its_docs_and_the_console_stay_under_the_prefix(redis):
    with (
        Server("--redis-url", redis.url, "--workers", 0, "--root-path", "/radio/ssp/") as server,
        prefix_proxy(server, "/radio/ssp") as url,
        httpx.Client(base_url=url, trust_env=False) as http,
    ):
        assert Network(http, "n", relay()).get()["revision"] == 1
        assert http.get("/openapi.json").json()["servers"] == [{"url": "/radio/ssp"}]
        for page in ("/", "/docs"):
            links = re.findall(r'(?:href|src)="(/[^"]*)"', http.get(page).text)
            assert {http.get(httpx.URL(url).join(link)).status_code for link in links} == {200}
        assert server.http.get("/readyz").is_success


@pytest.mark.parametrize("path", ["ssp", "https://example.org/ssp", "/a/../b", '/a"b'])
def test_a_root_path_that_is_no_plain_path_is_refused(path, tmp_path):
    refused = ssp("serve", "--port", 0, "--data-dir", tmp_path, "--root-path", path)
    assert (refused.returncode, "Write a path such as /ssp" in refused.stderr) == (2, True)


def test_the_health_routes_answer_head_as_they_answer_get(bare, redis):
    def statuses():
        return [bare.http.head(path).status_code for path in ("/healthz", "/readyz")]

    assert statuses() == [200, 200]
    redis.stop()
    assert statuses() == [200, 503]
