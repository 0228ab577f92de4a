"""What a plugin leaves in the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from quantplug.support.arrays import Floats


@dataclass(frozen=True)
class Curve:
    """A plot for the report: named lines over the same x."""

    title: str
    x_label: str
    x: Floats
    lines: Mapping[str, Floats]
    y_label: str = "factor"


@dataclass(frozen=True)
class Learned:
    """Kept in `quant.h5`, so that it can be read and exported without the plugin."""

    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    curves: Sequence[Curve] = ()
    files: Mapping[str, bytes] = field(default_factory=dict)  # for aux_info; a name in .gz is compressed
