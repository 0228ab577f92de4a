"""Libraries with known faults, for the tests of quality control."""

import numpy as np

import quantplug
from helpers import random_bases, reverse_complement, write_fasta, write_reads
from quantplug_builtin.qc.probes import SUBUNITS

FRAGMENT, READ = 200, 60
ADAPTER = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCACATCACGATCTCGTATGCCGTCTTCTGCTTG"
TRANSCRIPTS = {f"t{at}": random_bases(np.random.default_rng([99, at]), 2000) for at in range(60)}
SEQUENCES = tuple(TRANSCRIPTS.values())


def fragments(rng, count, weights=None, decay=np.inf, sequences=SEQUENCES):
    """Their number falls by a factor of e for each `decay` bases from the 3′ end."""
    weights = np.ones(len(sequences)) if weights is None else weights
    chances = np.exp(np.arange(len(sequences[0]) - FRAGMENT + 1) / decay)
    sources = rng.choice(len(sequences), count, p=weights / weights.sum())
    starts = rng.choice(len(chances), count, p=chances / chances.sum())
    return [sequences[source][start : start + FRAGMENT] for source, start in zip(sources, starts, strict=True)]


def made_up_rrna(rng, count):
    """Fragments of random subunits that have the conserved places."""
    parts = [
        probe + random_bases(rng, length // len(text.split()) - len(probe))
        for length, text in SUBUNITS
        for probe in text.split()
    ]
    return fragments(rng, count, sequences=["".join(parts)])


def write_pairs(folder, library, mates=2):
    """A stranded library, whose reads run into the adapter if a fragment is short."""
    folder.mkdir(parents=True, exist_ok=True)
    reads = [[(strand(bases) + ADAPTER)[:READ] for bases in library] for strand in (reverse_complement, str)]
    return write_reads(folder, *reads[:mates])[1::2]


def quantified(folder, library, mates=2, reference=TRANSCRIPTS, **options):
    keywords = ("mates1", "mates2") if mates == 2 else ("unmated_reads",)
    reads = dict(zip(keywords, write_pairs(folder, library, mates), strict=True))
    fasta = write_fasta(folder / "transcripts.fa", reference)
    return quantplug.quantify(transcripts=fasta, output=folder / "out", **reads, **options)


def figures_of(result):
    arrays = result.outputs["library-qc"].arrays
    return {name.decode(): value for name, value in zip(arrays["names"], arrays["figures"].tolist(), strict=True)}
