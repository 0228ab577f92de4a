#!/usr/bin/env python3
"""The CPU time and peak memory of reading an annotation of GENCODE's size, as GTF and as GFF3."""

import argparse
import random
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from tools import measure

# What a run does with the file: read it, and find the genes and exons of a FASTA's names.
READ = """
import sys
from pathlib import Path
from quantplug.reference.annotation import read_annotation
annotation = read_annotation(Path(sys.argv[1]))
annotation.for_transcripts([f"{name}|ENSG|-|-|" for name in annotation.names])
"""

Line = tuple[str, int, int, str, str, dict[str, object]]  # type, start, end, ID, Parent and other attributes


def gene_lines(number: int, start: int, rng: random.Random) -> Iterator[Line]:
    """With GENCODE's attributes, and about its numbers of transcripts, exons, CDS and UTRs."""
    gene_id = f"ENSG{number:011}.7"
    gene = {"gene_id": gene_id, "gene_type": "protein_coding", "gene_name": f"GENE{number}"}
    remarks = {"level": 2, "hgnc_id": f"HGNC:{number}", "havana_gene": f"OTTHUMG{number:011}.2"}
    yield "gene", start, start + 40_000, gene_id, "", gene | remarks
    for isoform in range(rng.randint(1, 7)):
        name = f"ENST{10 * number + isoform:011}.3"
        own = {"gene_id": gene_id, "transcript_id": name} | gene
        own |= {"transcript_type": "protein_coding", "transcript_name": f"GENE{number}-20{isoform}"}
        rest = remarks | {"protein_id": f"ENSP{name[4:]}", "transcript_support_level": "1", "tag": "basic"}
        rest["havana_transcript"] = f"OTTHUMT{name[4:]}"
        is_coding = rng.random() < 0.45
        places = sorted(rng.sample(range(start, start + 40_000, 500), rng.randint(2, 17 if is_coding else 7)))
        yield "transcript", places[0], places[-1] + 150, name, gene_id, own | rest
        for rank, place in enumerate(places, 1):
            kinds = ["exon", "CDS"] if is_coding else ["exon"]
            if is_coding and rank in (1, len(places)):
                kinds += ["UTR", "start_codon" if rank == 1 else "stop_codon"]
            attributes = own | {"exon_number": rank, "exon_id": f"ENSE{place:011}.1"} | rest
            for kind in kinds:
                yield kind, place, place + 150, f"{kind}:{name}:{rank}", name, attributes


def write_annotation(path: Path, lines: int) -> None:
    rng = random.Random(1)
    number = 0
    with path.open("w") as file:
        while lines > 0:
            number += 1
            for kind, start, end, name, parent, values in gene_lines(number, 1 + number % 2500 * 50_000, rng):
                if path.suffix == ".gtf":
                    pairs = (
                        f"{key} {value};" if isinstance(value, int) else f'{key} "{value}";'
                        for key, value in values.items()
                    )
                    attributes = " ".join(pairs)
                else:
                    links = {"ID": name, "Parent": parent} if parent else {"ID": name}
                    attributes = ";".join(f"{key}={value}" for key, value in (links | values).items())
                file.write(f"chr{1 + number // 2500}\tHAVANA\t{kind}\t{start}\t{end}\t.\t+\t.\t{attributes}\n")
                lines -= 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="annotations to read, in place of generated ones")
    parser.add_argument("--lines", type=int, default=3_000_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for path in options.files or [Path(folder, "genes.gtf"), Path(folder, "genes.gff3")]:
            if not options.files:
                write_annotation(path, options.lines)
            usage = measure([sys.executable, "-c", READ, path], Path(folder, "log"))
            size = f"{path.stat().st_size / 1e9:.2f} GB"
            print(
                f"{path.name}, {size}: {usage.wall:.1f} s, {usage.cpu:.1f} s of CPU, {usage.peak_gb:.2f} GB at the peak"
            )
            if not options.files:
                path.unlink()


if __name__ == "__main__":
    main()
