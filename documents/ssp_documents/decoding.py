"""Decode JSON text or bytes, with clear errors."""

import json
from collections import Counter
from typing import Any

from ssp_documents.errors import InputError
from ssp_documents.messages import shown


class MalformedJsonError(InputError):
    """The text is not JSON at all."""


def _no_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    merged = dict(pairs)
    if len(merged) < len(pairs):
        key = shown(Counter(key for key, _ in pairs).most_common(1)[0][0])
        raise MalformedJsonError.at("", f"The key {key} stands twice in one object. Keep the one that you mean.")
    return merged


def decode_json(source: str | bytes) -> Any:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. NaN passes, so that its field gets named."""
    try:
        text = source.decode(json.detect_encoding(source)) if isinstance(source, bytes) else source
        if text.strip():
            return json.loads(text.lstrip("\ufeff"), object_pairs_hook=_no_repeated_keys)
        reason = "The input is empty. Give a JSON object."
    except UnicodeDecodeError as error:
        reason = f"Byte {error.start} is not valid {error.encoding.upper()}. Save the JSON as UTF-8."
    except json.JSONDecodeError as error:
        reason = (
            f"Broken JSON at line {error.lineno}, column {error.colno}: {error.msg.removesuffix(' at')}. "
            "Look there for a missing or extra comma, quote or bracket."
        )
    except RecursionError:
        raise InputError.at("", "The JSON is nested hundreds of levels deep. No document needs more than 8.") from None
    except ValueError:
        reason = "The JSON holds a number with thousands of digits. Shorten it."
    raise MalformedJsonError.at("", reason)
