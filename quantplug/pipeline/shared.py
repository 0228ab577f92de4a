"""A reference that is loaded once, and serves many samples."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

from quantplug.choices.request import Request, Use
from quantplug.support.errors import QuantplugError
from quantplug.support.journal import Journal

Part = TypeVar("Part")


class _Made(NamedTuple):
    part: Any
    journal: Journal  # what was said while it was made
    use: Use  # the options that it took or set aside


class SharedReference:
    """For runs that were given the same reference, with the same flags. They may be in different threads."""

    def __init__(self) -> None:
        self._made: dict[Hashable, _Made | QuantplugError] = {}
        self._lock = threading.Lock()

    def once(self, key: Hashable, request: Request[Any], make: Callable[[], Part]) -> Part:
        """Only the first run calls `make`. Each gets the part, with its warnings, or else its error."""
        with self._lock:
            if key not in self._made:
                try:
                    with Journal() as journal, request.watching_use() as use:
                        self._made[key] = _Made(make(), journal, use)
                except QuantplugError as error:
                    self._made[key] = error
            made = self._made[key]
        if isinstance(made, QuantplugError):
            raise made
        made.journal.add_to_current()
        request.repeat_use(made.use)
        part: Part = made.part
        return part
