"""A hit model that keeps the first of the fragments with one UMI and one place, and drops the rest as duplicates."""

import numpy as np

from quantplug import api

MULTIPLIERS = np.random.default_rng(0).integers(2**63, size=1024) | 1  # of a hash; it wraps around on purpose


class Deduplicator(api.HitModel):
    in_order = True  # "first" then means first in the input, whichever thread gets there

    def __init__(self, options: api.Options, setup: api.RunSetup) -> None:
        self.seen: list[api.Int64s] = []  # sorted runs of hashes, each at least twice the size of the next

    def weigh(self, batch: api.ReadBatch, hits: api.Hits) -> api.Reweighed:
        mapped = np.flatnonzero(hits.fate == api.Fate.ASSIGNED)
        hashes, firsts = np.unique(_hashes(batch.tags["umi"][mapped], hits, mapped), return_index=True)
        is_new = np.ones(len(hashes), bool)
        for run in self.seen:
            is_new &= run[np.searchsorted(run, hashes).clip(max=len(run) - 1)] != hashes
        self.remember(hashes[is_new])
        is_duplicate = np.ones(len(batch), bool)
        is_duplicate[mapped[firsts[is_new]]] = False
        return api.Reweighed(dropped={"duplicate": is_duplicate})

    def remember(self, run: api.Int64s) -> None:
        while self.seen and len(self.seen[-1]) < 2 * len(run):
            run = np.sort(np.concatenate([self.seen.pop(), run]), kind="stable")
        self.seen += [run] if len(run) else []


def _hashes(umis: api.Bytes, hits: api.Hits, mapped: api.Int64s) -> api.Int64s:
    """Of the UMI and the first best hit. A lone read shows only one end of its fragment, the one where it starts."""
    best = np.lexsort((-hits.log_probability, hits.fragments()))[hits.offsets[mapped]]
    orientation, start, end = hits.orientation[best], hits.start[best], hits.start[best] + hits.length[best]
    is_lone, is_reverse = orientation >= api.Orientation.SF, orientation % 2 == 1
    ends = np.where(is_lone & is_reverse, 0, start), np.where(is_lone & ~is_reverse, 0, end)
    letters = umis.view(np.uint8).reshape(len(umis), umis.itemsize)
    columns = np.column_stack([hits.transcript[best], orientation, *ends, letters]).astype(np.int64)
    return np.asarray(columns @ MULTIPLIERS[: columns.shape[1]], np.int64)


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
