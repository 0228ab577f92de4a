"""Whether what was taken for the UMIs is random at all."""

import logging
import threading

import numpy as np
from numpy.typing import NDArray

from quantplug import api

log = logging.getLogger("quantplug")

ENOUGH_UMIS = 1000


class VarietyCheck:
    def __init__(self) -> None:
        self._has_checked = threading.Lock()  # the first thread to check takes it for good

    def __call__(self, umis: NDArray[np.bytes_]) -> NDArray[np.bytes_]:
        """Passes on the UMIs of a batch."""
        if len(umis) >= ENOUGH_UMIS and self._has_checked.acquire(blocking=False):
            different, counts = np.unique(umis, return_counts=True)
            if counts.max() > len(umis) / 2:
                log.warning(
                    "%s of the first reads have the same UMI, %s. If that is a sample's barcode or a linker, different "
                    "molecules at one place count as one. Check where the protocol puts its UMI, or leave out --umi.",
                    f"{counts.max() / len(umis):.0%}",
                    api.quoted(bytes(different[counts.argmax()])),
                )
        return umis
