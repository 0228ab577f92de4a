"""What the fit tells the user: nascent RNA by gene, the amount of DNA, and the ends that moved."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantplug.api import Floats, Learned, Reference
from quantplug_builtin.rna.constants import LEAST_LISTED, SURE
from quantplug_builtin.rna.dna import Dna
from quantplug_builtin.rna.ends import Side, Survival
from quantplug_builtin.rna.layout import layout_of
from quantplug_builtin.rna.nascent import Nascent
from quantplug_builtin.rna.regions import GENOME_BASES


def findings(
    reference: Reference,
    counts: Floats,
    fragments: int,
    nascent: tuple[Nascent, Floats] | None,
    dna: Dna,
    unevenness: float,
    ends: list[tuple[Side, Survival]],
) -> Learned:
    """`nascent` comes with the fragments that are background at each site."""
    layout = layout_of(reference)
    near_exons = further_in = np.zeros(len(layout.members))
    if nascent:
        model, background = nascent
        shares, loci = model.isoform_shares[layout.members], layout.locus[layout.members]
        near_exons, further_in = (by_locus[loci] * shares for by_locus in model.by_locus(background))
    arrays = {
        "fragments": np.array([fragments]),
        # By isoform and not by gene, since -g may split or join the index's genes.
        "nascent_targets": layout.members,
        "nascent": near_exons + further_in,
        "nascent_near_exons": near_exons,
        "nascent_mixture": nascent[0].mixture if nascent else np.zeros(0),
        "nascent_loci": np.array([nascent[0].measured_loci if nascent else 0]),
        "dna": np.array([dna.density * int(reference.settings[GENOME_BASES])]),
        "dna_density": np.array([dna.density]),
        "dna_loci": np.array([dna.loci]),
        "unevenness": np.array([unevenness]),
    }
    return Learned(arrays | _moved_ends("start", *ends[0], counts) | _moved_ends("end", *ends[1], counts))


def _moved_ends(name: str, side: Side, survival: Survival, counts: Floats) -> dict[str, NDArray[Any]]:
    """Those where half of the molecules or more surely end elsewhere: at the steepest fall on that side."""
    rows: list[tuple[int, int, float]] = []
    for direction, chances in ((-1, survival.earlier), (1, survival.later)):
        for transcript in np.flatnonzero((chances >= SURE) & (counts >= LEAST_LISTED)).tolist():
            levels = survival.levels[side.slots[transcript] :][: side.last[transcript] + 1]
            falls, annotated = -np.diff(levels, append=0), int(side.bins.annotated[transcript])
            # The offsets are those of `zones.outer_offset`.
            if direction < 0:
                lines, share = np.argmax(falls[:annotated]) - annotated + 1, falls[:annotated].sum()
            else:
                lines, share = np.argmax(falls[annotated + 1 :]) + 1, falls[annotated + 1 :].sum()
            rows.append((transcript, int(lines * side.bins.width - side.bins.phase[transcript]), float(share)))
    table = np.array(sorted(rows), float).reshape(-1, 3)
    transcripts, offsets = table[:, :2].T.astype(np.int64)
    return {f"{name}_transcript": transcripts, f"{name}_offset": offsets, f"{name}_share": table[:, 2]}
