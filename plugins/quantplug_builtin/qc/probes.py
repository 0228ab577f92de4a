"""Short sequences by which a read shows that it holds an adapter or is rRNA, whatever the index has."""

from typing import NamedTuple

import numpy as np

from quantplug.api import Bytes, Int64s

ADAPTERS = ("AGATCGGAAGAG", "CTGTCTCTTATA", "TGGAATTCTCGG", "AAGTCGGAGGCC")  # TruSeq, Nextera, small RNA, MGI
PROBE_BASES = 24

# Places in the 18S and the 28S rRNA of the mouse (GenBank BK000964), at least 130 bases apart, that are the same in
# budding yeast, fission yeast and Arabidopsis. Each subunit has its usual length: 28S has 3,400 to 5,000 bases.
SUBUNITS = (
    (
        1850,
        "CATATGCTTGTCTCAAAGATTAAG TCTGCCCTATCAACTTTCGATGGT ATTGGAGGGCAAGTCTGGTGCCAG GTTTTCATTAATCAAGAACGAAAG "
        "GCTGAAACTTAAAGGAATTGACGG TGGGTGGTGGTGCATGGCCGTTCT GCAATAACAGGTCTGTGATGCCCT GTCCCTGCCCTTTGTACACACCGC "
        "AAGTCGTAACAAGGTTTCCGTAGG",
    ),
    (
        4200,
        "CCCGTCTTGAAACACGGACCAAGG GGACCCGAAAGATGGTGAACTATG AATCCGCTAAGGAGTGTGTAACAA CAGGTCTCCAAGGTGAACAGCCTC "
        "ATGTGATTTCTGCCCAGTGCTCTG AATCAGCGGGGAAAGAAGACCCTG CAGAAAAGTTACCACAGGGATAAC AATAGGGAACGTGAGCTGGGTTTA",
    ),
)
SLOTS = 1 << 12  # a probe's slot is its last six bases, which no two share


class Probes(NamedTuple):
    """Sequences are numbers with two bits for each base, the last lowest. Probe 0 stands for none."""

    in_slot: Bytes
    sequence: Int64s
    length: Int64s
    # How many bases of its subunit a probe stands for, or 0 for an adapter. One place in that many is the probe's, so
    # the sum of this over the finds, divided by the places tried, is the share of rRNA among the reads.
    rrna_bases: Int64s


def make_probes() -> Probes:
    found = [("A", 0), *((adapter, 0) for adapter in ADAPTERS)]
    for length, text in SUBUNITS:
        for probe in (probes := text.split()):
            strands = probe, probe.translate(str.maketrans("ACGT", "TGCA"))[::-1]
            found += [(strand, length // len(probes)) for strand in strands]
    rows = [(int(bases.translate(str.maketrans("ACGT", "0123")), 4), len(bases), worth) for bases, worth in found]
    sequence, lengths, rrna_bases = np.array(rows, np.int64).T.copy()
    in_slot = np.zeros(SLOTS, np.uint8)
    in_slot[sequence % SLOTS] = np.arange(len(found))
    return Probes(in_slot, sequence, lengths, rrna_bases)
