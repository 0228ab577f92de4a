"""A read filter that tags each fragment with its unique molecular identifier (UMI), and trims it off."""

from typing import Literal

import numpy as np

from quantplug import api
from quantplug_builtin.umis.names import umi_of
from quantplug_builtin.umis.variety import VarietyCheck

LOWER_CASE_BIT = 32


class UmiOptions(api.Options):
    umi: int | Literal["name"] = api.option(
        "name", "drop PCR duplicates by a UMI: its length, or `name` if it ends the names"
    )
    umi_mate: int = api.option(1, "the mate that starts with the UMI", advanced=True, ge=1, le=2)
    umi_linker: int = api.option(0, "bases after the UMI to trim as well", advanced=True, ge=0, le=100)


class UmiTagger(api.ReadFilter):
    def __init__(self, options: UmiOptions, setup: api.RunSetup) -> None:
        self.options, self.checked = options, VarietyCheck()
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
            umis = np.array([umi_of(reads.name(at)) for at in range(len(batch))], bytes)
            return api.Filtered(tags={"umi": self.checked(umis)})
        letters = reads.text[reads.start[:, None] + np.arange(length)] & ~np.uint8(LOWER_CASE_BIT)
        return api.Filtered(
            trim_start=[length + self.options.umi_linker if at == mate else 0 for at in range(len(batch.mates))],
            tags={"umi": self.checked(letters.view(f"S{length}").ravel())},
            dropped={"no_umi": reads.length < length},
        )


@api.hookimpl
def quantplug_read_filters() -> list[api.ReadFilterPlugin]:
    summary = "takes a UMI from each read's start or name"
    return [
        api.ReadFilterPlugin(
            name="umi", summary=summary, create=UmiTagger, options=UmiOptions, selected_by=("umi",), gives=("tag umi",)
        )
    ]
