"""Outputs: what is made from a finished result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from quantplug.contracts.learned import Curve

Content = bytes | Callable[[], Iterable[bytes]]  # a function is called only if its file is wanted


@dataclass(frozen=True)
class Section:
    """A part of the report. Its text is plain, and each part is optional."""

    title: str
    text: str = ""
    bars: Mapping[str, float] = field(default_factory=dict)  # amounts, drawn as shares of their total
    curves: Sequence[Curve] = ()
    table: Sequence[Sequence[str]] = ()  # the first row is the header


@dataclass(frozen=True, kw_only=True)
class Published:
    files: Mapping[str, Content] = field(default_factory=dict)  # by place in the output; a name in .gz is compressed
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    sections: Sequence[Section] = ()


@dataclass(frozen=True)
class OutputSetup:
    """How the user wants files written."""

    aux_dir: str
    sig_digits: int
    dump_eq: bool
    dump_eq_weights: bool
    scratch: Path  # files written here are deleted


class Output:
    def publish(self, result: Any) -> Published:
        """Given the run as a `quantplug.Result`."""
        raise NotImplementedError
