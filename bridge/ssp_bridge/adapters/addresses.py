"""A network server's address and key, as the operator gives them."""

from typing import NamedTuple, Self
from urllib.parse import urlsplit

from ssp_documents.errors import InputError

_IS_TLS = {"http": False, "grpc": False, "https": True, "grpcs": True}


class Address(NamedTuple):
    target: str
    """HOST:PORT."""
    is_tls: bool
    authorization: str

    @classmethod
    def of(cls, url: str, key: str) -> Self:
        """No error repeats either, as both may be secret."""
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            is_tls = _IS_TLS[parts.scheme]
            target = parts.netloc if parts.port else f"{parts.netloc}:{443 if is_tls else 80}"
            if not parts.hostname or "@" in parts.netloc:
                raise ValueError
        except (ValueError, KeyError):
            fix = "Write http://HOST:8080 or https://HOST, and put the key in SSP_SERVER_KEY."
            raise InputError.at("--server", f"--server is not a server's URL. {fix}") from None
        key = key.strip().removeprefix("Bearer ")
        if not (key and key.isascii() and key.isprintable()):
            raise InputError.at("SSP_SERVER_KEY", "--server needs an API key. Set SSP_SERVER_KEY to one, on one line.")
        return cls(target, is_tls, f"Bearer {key}")
