"""A read filter that tags each fragment with its unique molecular identifier (UMI), and trims it off."""

import logging
import threading
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from quantplug import api
from quantplug_builtin.umis.names import umi_of

log = logging.getLogger("quantplug")

LOWER_CASE_BIT = 32
ENOUGH_UMIS = 1000  # to tell that they are not random


class UmiOptions(api.Options):
    umi: int | Literal["name"] = api.option(
        "name", "drop PCR duplicates by a UMI: its length, or `name` if it ends the names"
    )
    umi_mate: int = api.option(1, "the mate that starts with the UMI", advanced=True, ge=1, le=2)
    umi_linker: int = api.option(0, "bases after the UMI to trim as well", advanced=True, ge=0, le=100)


class UmiTagger(api.ReadFilter):
    def __init__(self, options: UmiOptions, setup: api.RunSetup) -> None:
        self.options = options
        self._has_checked = threading.Lock()  # the first thread to check takes it for good
        if options.umi != "name" and "unaligned reads" not in setup.has:
            raise api.QuantplugError(
                "--umi cannot cut a UMI from reads that are aligned. Move it into the names before aligning, "
                "as `umi_tools extract` does, and give --umi name."
            )
        if options.umi == "name" and options.model_fields_set & {"umi_mate", "umi_linker"}:
            raise api.QuantplugError("--umiMate and --umiLinker are for a UMI in the bases. Give its length to --umi.")
        if options.umi != "name" and not 1 <= options.umi <= 64:
            raise api.QuantplugError(f"--umi is {options.umi}. Give a length from 1 to 64, or `name`.")
        if options.umi_mate == 2 and not setup.paired:
            raise api.QuantplugError("--umiMate is 2, but these are single reads. Leave it out.")

    def filter(self, batch: api.ReadBatch) -> api.Filtered:
        length, mate = self.options.umi, self.options.umi_mate - 1
        reads = batch.mates[mate]
        if length == "name":
            return api.Filtered(tags=self._tags(np.array([umi_of(reads.name(at)) for at in range(len(batch))], bytes)))
        letters = reads.text[reads.start[:, None] + np.arange(length)] & ~np.uint8(LOWER_CASE_BIT)
        return api.Filtered(
            trim_start=[length + self.options.umi_linker if at == mate else 0 for at in range(len(batch.mates))],
            tags=self._tags(letters.view(f"S{length}").ravel()),
            dropped={"no_umi": reads.length < length},
        )

    def _tags(self, umis: NDArray[np.bytes_]) -> dict[str, NDArray[np.bytes_]]:
        if len(umis) >= ENOUGH_UMIS and self._has_checked.acquire(blocking=False):
            different, counts = np.unique(umis, return_counts=True)
            if counts.max() > len(umis) / 2:
                log.warning(
                    "%s of the first reads have the same UMI, %s. If that is a sample's barcode or a linker, different "
                    "molecules at one place count as one. Check where the protocol puts its UMI, or leave out --umi.",
                    f"{counts.max() / len(umis):.0%}",
                    api.quoted(bytes(different[counts.argmax()])),
                )
        return {"umi": umis}


@api.hookimpl
def quantplug_read_filters() -> list[api.ReadFilterPlugin]:
    summary = "takes a UMI from each read's start or name"
    return [
        api.ReadFilterPlugin(
            name="umi", summary=summary, create=UmiTagger, options=UmiOptions, selected_by=("umi",), gives=("tag umi",)
        )
    ]
