"""A read filter that tags each fragment with its unique molecular identifier (UMI), and trims it off."""

import re
from typing import Literal

import numpy as np

from quantplug import api

IN_NAME = re.compile(rb"[_:]([ACGTN+-]{4,})(?:/[12])?$")  # as UMI-tools, fastp and BCL Convert write it


class UmiOptions(api.Options):
    umi: int | Literal["name"] = api.option(
        "name", "drop PCR duplicates by a UMI: its length, or `name` if it ends the names"
    )
    umi_mate: int = api.option(1, "the mate that starts with the UMI", advanced=True, ge=1, le=2)
    umi_linker: int = api.option(0, "bases after the UMI to trim as well", advanced=True, ge=0, le=100)


class UmiTagger(api.ReadFilter):
    def __init__(self, options: UmiOptions, setup: api.RunSetup) -> None:
        self.options = options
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
            return api.Filtered(tags={"umi": np.array([_umi_of(reads.name(at)) for at in range(len(batch))], bytes)})
        letters = reads.text[reads.start[:, None] + np.arange(length)]
        return api.Filtered(
            trim_start=[length + self.options.umi_linker if at == mate else 0 for at in range(len(batch.mates))],
            tags={"umi": letters.view(f"S{length}").ravel()},
            dropped={"no_umi": reads.length < length},
        )


def _umi_of(name: bytes) -> bytes:
    if found := IN_NAME.search(name):
        return found[1]
    raise api.QuantplugError(f"the read name {api.quoted(name)} does not end in a UMI. Give its length to --umi.")


@api.hookimpl
def quantplug_read_filters() -> list[api.ReadFilterPlugin]:
    summary = "takes a UMI from each read's start or name"
    return [
        api.ReadFilterPlugin(
            name="umi", summary=summary, create=UmiTagger, options=UmiOptions, selected_by=("umi",), gives=("tag umi",)
        )
    ]
