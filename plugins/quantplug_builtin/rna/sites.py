"""How many fragments of unspliced sequence each segment of the genome can show.

A fragment is counted in one of the segments that it overlaps: that with the fewest isoforms. It can be mapped only if
it lies within one window. With G as in `lengths.py`, the places with a first base in [a, b) and a last in [c, d) are

    G(d − a) − G(d − b) − G(c − a) + G(c − b)
"""

import numpy as np

from quantplug.api import Floats, Int32s, Int64s, kernel
from quantplug_builtin.rna.layout import Layout, offsets_of, ranks_within
from quantplug_builtin.rna.lengths import Lengths, places_in

NEARLY_ALL = 0.9999  # of the fragments; the few longer ones are not followed across segments


def places_of_segments(layout: Layout, lengths: Lengths) -> Floats:
    exons, edges = layout.exons, layout.segments.edges
    sizes = np.diff(exons.offsets)[layout.unspliced]
    windows = np.repeat(exons.offsets[layout.unspliced], sizes) + ranks_within(offsets_of(sizes))
    starts, ends = np.sort(np.abs([exons.starts[windows], exons.ends[windows]]), axis=0)
    order = np.argsort(starts, kind="stable")
    # The earliest window that holds a segment is the first that ends after it, unless that one starts after it too.
    earliest = np.searchsorted(np.maximum.accumulate(ends[order]), edges, "right")
    window_starts = np.append(starts[order], edges[-1] + 1)[earliest]
    places, longest = np.zeros(len(edges)), int(np.searchsorted(lengths.fitting, NEARLY_ALL))
    _count_places(edges, layout.segments.isoforms, window_starts, lengths, longest, places)
    return places.clip(0)


@kernel
def _count_places(
    edges: Int64s, isoforms: Int32s, window_starts: Int64s, lengths: Lengths, longest: int, places: Floats
) -> None:
    for last in range(len(edges) - 1):
        first = chosen = last
        low, high = edges[last], edges[last + 1]
        while first >= 0 and edges[first] >= window_starts[last] and low - edges[first + 1] < longest:
            chosen = first if isoforms[first] < isoforms[chosen] else chosen
            from_start = places_in(lengths, high - edges[first]) - places_in(lengths, low - edges[first])
            from_end = places_in(lengths, high - edges[first + 1]) - places_in(lengths, low - edges[first + 1])
            places[chosen] += from_start - from_end
            first -= 1
