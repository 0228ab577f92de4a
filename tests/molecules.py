"""A made-up library whose every fragment has a known place on the genome, written as reads or as alignments."""

from collections import Counter

import numpy as np

from genome_helpers import Transcript, spliced, write_genome_sam, write_gtf
from helpers import column, random_bases, reverse_complement, succeed, write_fasta, write_reads

READ, MEAN, SD = 60, 200, 30


def transcript(*exons, at=0, strand="+"):
    return Transcript("chr", strand, [(at + start, at + end) for start, end in exons])


class Sample:
    """Transcripts are named GENE.ISOFORM, and lie on the one chromosome `chr`."""

    def __init__(self, folder, transcripts, seed=1, margin=3000):
        self.folder, self.transcripts, self.rng = folder, transcripts, np.random.default_rng(seed)
        self.genome = random_bases(self.rng, max(one.exons[-1][1] for one in transcripts.values()) + margin)
        self.fasta = write_fasta(folder / "genome.fa", {"chr": self.genome})
        self.gtf, self.index = write_gtf(folder / "genes.gtf", transcripts), folder / "index"
        self.fragments, self.truth = [], Counter()  # each fragment is its positions, from 5′ to 3′

    def bases(self, positions):
        forward = "".join(self.genome[at] for at in sorted(positions))
        return forward if positions[0] < positions[-1] else reverse_complement(forward)

    def shear(self, label, molecule, density):
        """`density` is the fragments that start at each base."""
        positions = molecule.positions
        count = self.rng.poisson(density * len(positions))
        sizes = self.rng.normal(MEAN, SD, count).astype(int).clip(READ)
        for start, size in zip(self.rng.integers(len(positions), size=count), sizes, strict=True):
            if start + size <= len(positions):
                self.fragments.append(positions[start : start + size])
                self.truth[label] += 1

    def mates(self, lib_type, orphans):
        """For each fragment, the positions of its reads as they are sequenced. A lost mate is None."""
        rng = np.random.default_rng(7)
        for at in rng.permutation(len(self.fragments)):
            mates = [self.fragments[at][:READ], self.fragments[at][::-1][:READ]]
            if rng.random() < {"F": 0, "R": 1, "U": 0.5}[lib_type[-1]]:
                mates.reverse()
            if lib_type[0] == "I" and rng.random() < orphans:
                mates[rng.integers(2)] = None
            yield mates if lib_type[0] == "I" else mates[:1]

    def reads(self, lib_type="ISR", orphans=0.0):
        """The flags of `quant` for FASTQ files, without an index."""
        reads = [
            [self.bases(read) if read else "G" * READ for read in mates] for mates in self.mates(lib_type, orphans)
        ]
        return [*write_reads(self.folder, *zip(*reads, strict=True)), *_library_flags(lib_type)]

    def alignments(self, lib_type="ISR", orphans=0.0):
        """The flags of `quant` for a SAM file on the genome, without the genome."""
        lines = []
        for number, mates in enumerate(self.mates(lib_type, orphans)):
            for rank, read in enumerate(mates):
                if read is None:
                    continue
                (start, cigar), mate = spliced(read), mates[-1 - rank]
                flag = 16 * (read[0] > read[-1])
                if len(mates) == 2:
                    flag |= 1 | 64 << rank | (2 | 32 * (mate[0] > mate[-1]) if mate else 8)
                other = f"=\t{min(mate or read) + 1}" if len(mates) == 2 else "*\t0"
                lines.append(f"r{number}\t{flag}\tchr\t{start + 1}\t60\t{cigar}\t{other}\t0\t*\t*")
        sam = write_genome_sam(self.folder / "aligned.sam", lines, {"chr": len(self.genome)})
        return ["-a", sam, "--annotation", self.gtf, *_library_flags(lib_type)]

    def indexed(self):
        if not self.index.exists():
            succeed("index", "--genome", self.fasta, "--gtf", self.gtf, "-i", self.index, "-p", 1)
        return ["-i", self.index]

    def indexed_without_genome(self):
        sequences = {name: self.bases(one.positions) for name, one in self.transcripts.items()}
        fasta = write_fasta(self.folder / "transcripts.fa", sequences)
        succeed("index", "-t", fasta, "-i", self.folder / "plain-index", "-p", 1)
        return ["-i", self.folder / "plain-index"]

    def quantify(self, *flags, name="out"):
        self.log = succeed("quant", "-p", 1, *flags, "-o", self.folder / name).err
        return self.folder / name

    def counts(self, *flags, **library):
        """From reads, on the index with the genome."""
        return column(self.quantify(*self.indexed(), *self.reads(**library), *flags))


def _library_flags(lib_type):
    return ["-l", lib_type, *([] if lib_type[0] == "I" else ["--fldMean", MEAN, "--fldSD", SD])]


def by_gene(counts):
    sums = Counter()
    for name, count in counts.items():
        sums[name.partition(".")[0]] += count
    return sums
