"""A hit model that keeps one of the fragments with one UMI and one place, and drops the rest as duplicates."""

import logging

import numpy as np

from quantplug import api


class Deduplicator(api.HitModel):
    in_order = True  # which fragment is kept then depends on the input, and not on which thread gets there first

    def __init__(self, options: api.Options, setup: api.RunSetup) -> None:
        from quantplug_builtin.umis.molecules import Molecules  # not above, since it loads numba

        self.molecules = Molecules()
        if "places" in setup.has and "fragment lengths" not in setup.has:
            logging.getLogger("quantplug").warning(
                "--umi drops a read only if its alignment starts at the same base as its copy's. Long reads often do "
                "not, so duplicates will remain. Group them by UMI before aligning."
            )

    def weigh(self, batch: api.ReadBatch, hits: api.Hits) -> api.Reweighed:
        mapped = np.flatnonzero(hits.fate == api.Fate.ASSIGNED)
        umis = batch.tags["umi"][mapped]
        letters = umis.view(np.uint8).reshape(len(umis), umis.itemsize)
        is_text = umis.dtype.kind in "SU"  # another filter may give numbers
        is_duplicate = np.ones(len(batch), bool)
        is_duplicate[mapped] = ~self.molecules.are_new(_places(hits, mapped), letters, may_be_misread=is_text)
        return api.Reweighed(dropped={"duplicate": is_duplicate})


def _places(hits: api.Hits, mapped: api.Int64s) -> api.Int64s:
    """Of the first best hit. A lone read shows only one end of its fragment, the one where it starts."""
    best = np.lexsort((-hits.log_probability, hits.fragments()))[hits.offsets[mapped]]
    orientation, start, end = hits.orientation[best], hits.start[best], hits.start[best] + hits.length[best]
    is_lone, is_reverse = orientation >= api.Orientation.SF, orientation % 2 == 1
    ends = np.where(is_lone & is_reverse, 0, start), np.where(is_lone & ~is_reverse, 0, end)
    return np.column_stack([hits.transcript[best], orientation, *ends]).astype(np.int64)


@api.hookimpl
def quantplug_hit_models() -> list[api.HitModelPlugin]:
    summary = "drops fragments whose UMI and place were seen before"
    return [
        api.HitModelPlugin(
            name="deduplicate",
            summary=summary,
            create=Deduplicator,
            needs=("tag umi",),
            selected_by=("umi",),
        )
    ]
