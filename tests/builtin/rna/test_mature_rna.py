"""On pure mature RNA from any annotation, the genome changes no gene's count, and every total is what was read."""

import gzip
import json

import numpy as np
import pytest

import quantplug
from helpers import column, meta_info
from molecules import Sample, by_gene, transcript

LIB_TYPES = ["ISR", "IU", "SF", "ISF", "U", "SR"]
# The least and the most bases from one gene's end to the next one's start.
GAPS = {"overlapping": (-400, 100), "dense": (0, 150), "mixed": (-600, 1500), "sparse": (2500, 5000)}


def random_isoforms(rng):
    """The exons of a gene that is tiny, or intronless, or has isoforms of several kinds."""
    kind = rng.choice(["tiny", "intronless", "spliced"], p=[0.15, 0.35, 0.5])
    if kind != "spliced":
        return [[(0, int(rng.integers(70, 260) if kind == "tiny" else rng.integers(300, 1800)))]]
    sizes = [(rng.integers(40, 900), rng.integers(30, 600)) for _ in range(rng.integers(2, 6))]
    edges = (np.cumsum(sizes) - sizes[0][0]).tolist()
    main = list(zip(edges[::2], edges[1::2], strict=True))
    retaining, longer = [(main[0][0], main[1][1]), *main[2:]], [*main[:-1], (main[-1][0], main[-1][1] + 300)]
    others = [retaining, longer, *([main[:1] + main[2:], main[1:]] if len(main) > 2 else [])]
    return [main, *(isoform for isoform in others if rng.random() < 0.3)]


def random_sample(folder, seed, gaps, genes=40):
    rng, transcripts, end = np.random.default_rng(seed), {}, 700
    for gene in range(genes):
        isoforms, strand = random_isoforms(rng), "+-"[rng.integers(2)]
        at = max(end + int(rng.integers(*gaps)), 0)
        for number, exons in enumerate(isoforms):
            transcripts[f"g{gene}.{number}"] = transcript(*exons, at=at, strand=strand)
        end = at + max(exons[-1][1] for exons in isoforms)
    sample = Sample(folder, transcripts, seed, margin=int(rng.integers(1, 3000)))
    for name, molecule in transcripts.items():
        sample.shear(name, molecule, rng.lognormal(-2.5, 1.3) * (rng.random() < 0.8))
    return sample


def check_totals(output, read):
    meta, formats = meta_info(output), json.loads((output / "lib_format_counts.json").read_text())
    assigned = meta["num_mapped"]
    assert meta["num_processed"] == assigned + sum(meta["unassigned_fragments"].values()) == read
    assert sum(column(output).values()) == pytest.approx(assigned, abs=1)
    assert formats["num_assigned_fragments"] == assigned
    assert 0.99 < formats["compatible_fragment_ratio"] <= 1
    assert formats["num_frags_with_inconsistent_or_orphan_mappings"] >= 0

    lines = gzip.decompress((output / "aux_info/eq_classes.txt.gz").read_bytes()).decode().splitlines()
    exported = [int(line.split()[-1]) for line in lines[2 + int(lines[0]) :]]
    assert min(exported) > 0
    assert sum(exported) == pytest.approx(assigned, abs=1)

    with quantplug.open(output) as result:
        (classes, expected), fates = result.evidence(), result.info["fates"]
        assert (sum(fates.values()), fates["assigned"]) == (read, assigned)
        assert np.array_equal(classes.counts, np.rint(classes.counts))
        assert classes.counts.sum() == assigned + fates.get("unspliced", 0)
        assert result.target_counts.sum() == pytest.approx(classes.counts.sum())
        assert np.add.reduceat(expected, classes.offsets[:-1]) == pytest.approx(classes.counts, rel=1e-4)
        credited = np.bincount(classes.transcripts, expected, len(result.target_counts))
        # They are one step of plain EM from the counts, which are variational.
        assert credited == pytest.approx(result.target_counts, rel=0.01, abs=1)


@pytest.mark.parametrize("seed", range(24))
def test_the_genome_changes_no_count_of_pure_mature_rna(seed, tmp_path):
    sample = random_sample(tmp_path, seed, list(GAPS.values())[seed // 6 % 4])
    library = LIB_TYPES[seed % 6], [0, 0.05, 0.3][(seed + seed // 6) % 3]
    if (seed + seed // 6 + seed // 24) % 2:
        given, without, with_genome = sample.alignments(*library), [], ["--genome", sample.fasta]
    else:
        given, without, with_genome = sample.reads(*library), sample.indexed_without_genome(), sample.indexed()
    plain = by_gene(column(sample.quantify(*given, *without, name="plain")))
    output = sample.quantify(*given, *with_genome, "--dumpEq")
    modelled, truth = by_gene(column(output)), by_gene(sample.truth)

    changed = {
        gene: (truth[gene], plain[gene], modelled[gene])
        for gene in plain
        if abs(modelled[gene] - plain[gene]) > 2 + 2 * np.sqrt(plain[gene])
    }
    assert changed == {}
    assert modelled.total() == pytest.approx(plain.total(), rel=0.01)
    assert "genomic DNA" not in sample.log
    check_totals(output, len(sample.fragments))
