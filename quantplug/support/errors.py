"""The one error that users see."""

from collections.abc import Iterable
from itertools import islice


class QuantplugError(Exception):
    """Bad input or a failed run. The message is one line: the file, the place, the cause, the remedy."""


def examples(items: Iterable[object], most: int = 3) -> str:
    """The first few items, quoted, for a message."""
    shown = [quoted(item) for item in islice(items, most + 1)]
    return ", ".join(shown[:most]) + (", …" if len(shown) > most else "")


def quoted(item: object) -> str:
    """Text from a user's file, made safe and short for a message."""
    text = item.decode(errors="replace") if isinstance(item, bytes) else str(item)
    return repr(text if len(text) <= 60 else text[:59] + "…")
