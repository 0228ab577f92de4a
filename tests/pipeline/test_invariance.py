"""What must not change the counts: the order of the records, the order of the reads, and an unrelated decoy."""

import numpy as np
import pytest

from helpers import column, random_bases, succeed, write_fasta, write_reads
from helpers import reverse_complement as rc
from mapping_helpers import changed, with_errors


def awkward_transcripts(rng):
    """Many isoforms of one exon, a paralog, an antisense copy and a tandem repeat, among plain transcripts."""
    exon, gene = random_bases(rng, 350), random_bases(rng, 900)
    sequences = [random_bases(rng, 250) + exon + random_bases(rng, 250) for _ in range(45)]
    sequences += [gene, changed(gene, *range(0, 900, 60)), rc(changed(gene, *range(30, 900, 90)))]
    sequences += [random_bases(rng, 300) + random_bases(rng, 81) * 6 + random_bases(rng, 300)]
    sequences += [random_bases(rng, length) for length in (400, 700, 1500)]
    return {f"t{number}": bases for number, bases in enumerate(sequences)}


def awkward_pairs(rng, transcripts):
    """With mismatches and indels, and some with a second mate that is partly or wholly ruined."""
    pairs = []
    for bases in transcripts.values():
        for _ in range(rng.integers(60, 140)):
            length = round(rng.normal(250, 25))
            fragment = bases[rng.integers(len(bases) - length) :][:length]
            second = with_errors(rng, rc(fragment)[:100], 0)
            ruined = [second[:70] + "G" * 30, "N" * 100, random_bases(rng, 18) + second[:82]]
            pairs.append((with_errors(rng, fragment[:100], 0), (ruined + [second] * 12)[rng.integers(15)]))
    return shuffled(rng, pairs)


def shuffled(rng, items):
    return [items[at] for at in rng.permutation(len(items))]


def counts(folder, transcripts, pairs, *index_flags):
    folder.mkdir()
    succeed("index", "-t", write_fasta(folder / "t.fa", transcripts), "-i", folder / "index", *index_flags)
    reads = write_reads(folder, *zip(*pairs, strict=True))
    succeed("quant", "-i", folder / "index", "-l", "A", *reads, "-o", folder / "out")
    return column(folder / "out")


@pytest.mark.parametrize("seed", range(3))
def test_order_and_an_unrelated_decoy_change_no_count(tmp_path, seed):
    rng = np.random.default_rng(seed)
    transcripts = awkward_transcripts(rng)
    pairs = awkward_pairs(rng, transcripts)
    plain = counts(tmp_path / "plain", transcripts, pairs)
    assert sum(plain.values()) > 0.9 * len(pairs)  # a mate that is both ruined and gapped may be lost

    reordered = dict(shuffled(rng, list(transcripts.items())))
    assert counts(tmp_path / "records", reordered, pairs) == pytest.approx(plain, abs=0.1)
    # The models are learned in the order of the reads. A count's own noise is about 10.
    assert counts(tmp_path / "reads", transcripts, shuffled(rng, pairs)) == pytest.approx(plain, abs=2)

    # The decoy shares a gene that has no reads, so that the index does keep a part of it.
    silent = random_bases(rng, 800)
    transcripts["silent"] = silent
    (tmp_path / "decoys.txt").write_text("chromosome\n")
    with_decoy = transcripts | {"chromosome": random_bases(rng, 3000) + silent + random_bases(rng, 3000)}
    without = counts(tmp_path / "without", transcripts, pairs)
    assert counts(tmp_path / "decoy", with_decoy, pairs, "-d", tmp_path / "decoys.txt") == without
