"""The UMI at the end of a read's name."""

import re

from quantplug import api

# UMI-tools appends _UMI or _CELL_UMI. fastp appends :UMI or :FIRST_SECOND, perhaps after a prefix. BCL Convert appends
# :UMI or :FIRST+SECOND, with an r before a part that it has reverse-complemented.
IN_NAME = re.compile(rb"[_:](?=[ACGTNr_+-]{4})(r?[ACGTN]{2,}(?:[_+-]r?[ACGTN]*)*)(?:/[12])?$")


def umi_of(name: bytes) -> bytes:
    if found := IN_NAME.search(name):
        return found[1]
    remedy = (
        "Move it there with `umi_tools extract` or fastp, or give reads that start with it and its length to --umi."
    )
    raise api.QuantplugError(f"the read name {api.quoted(name)} does not end in a UMI. {remedy}")
