"""The API process, as `ssp serve` starts it: settings come in the environment, where other users cannot read them."""

import contextlib
import json
import os
import socket

from ssp_api.app import create_app
from ssp_api.server import serve_api
from ssp_service.errors import StoreError
from ssp_service.live import Store, StoreUnavailableError
from ssp_service.runtime.logs import configure_logging
from ssp_service.settings import Limits

settings = json.loads(os.environ.pop("SSP_API"))
configure_logging(settings["log_level"])
store = Store(settings["url"], Limits(**settings["limits"]))
# Log an ACL that blocks notifications at start-up, in case nothing polls /readyz.
with contextlib.suppress(StoreUnavailableError, StoreError):
    store.connection.check_news()
app = create_app(store, settings["token"], settings["any_host"])
serve_api(app, socket.socket(fileno=settings["descriptor"]), settings["root_path"])
