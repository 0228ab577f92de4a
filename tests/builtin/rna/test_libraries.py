"""Shapes of genome and library in which a model of background could take a gene's fragments, or give it others'."""

import numpy as np
import pytest

import quantplug
from helpers import column, run, succeed, write_fasta
from molecules import MEAN, READ, Sample, transcript

MAIN, RETAINED, SPAN = [(0, 300), (1100, 1300), (2100, 3000)], [(0, 1300), (2100, 3000)], (0, 3000)


def gene(number, *exons):
    return transcript(*exons, at=3000 + 10_000 * number, strand="+-"[number % 2])


def with_nascent_rna(folder, nascent, isoforms):
    """Only the isoform `main` is expressed."""
    genes = {f"g{at}.{name}": gene(at, *exons) for at in range(16) for name, exons in isoforms.items()}
    sample = Sample(folder, genes)
    for at in range(16):
        sample.shear(f"g{at}.main", gene(at, *MAIN), 0.2)
        sample.shear("nascent", gene(at, SPAN), nascent)
    return sample


def test_the_genes_of_an_operon_keep_their_fragments(tmp_path):
    rng, genes, operons = np.random.default_rng(1), {}, []
    for operon in range(6):
        at = first = 1000 + 6000 * operon
        for number, length in enumerate(rng.permutation([600, 750, 900, 1200, 1500]).tolist()):
            genes[f"g{operon}_{number}.1"] = transcript((at, at + length), strand="+-"[operon % 2])
            at += length + int(rng.integers(5, 40))
        operons.append(transcript((first - 50, at), strand="+-"[operon % 2]))
    sample = Sample(tmp_path, genes)
    for operon in operons:
        sample.shear("operon", operon, rng.choice([0.2, 0.5]))
    middles, counts = np.array([fragment[len(fragment) // 2] for fragment in sample.fragments]), sample.counts()
    centred = {name: np.isin(middles, one.positions).sum() for name, one in genes.items()}
    assert counts == pytest.approx(centred, rel=0.25)
    assert "genomic DNA" not in sample.log


def test_an_intronless_gene_with_a_long_unannotated_utr_keeps_its_fragments(tmp_path):
    sample = Sample(tmp_path, {f"g{at}.1": transcript((0, 900), at=2000 + 8000 * at) for at in range(24)})
    for at in range(24):
        sample.shear(at, transcript((0, 3400 if at < 4 else 900), at=2000 + 8000 * at), 0.5)
    counts, tpm = list(sample.counts().values()), list(column(tmp_path / "out", "TPM").values())
    assert min(counts[:4]) > 0.85 * 0.5 * (900 - MEAN)
    assert np.mean(tpm[:4]) == pytest.approx(np.mean(tpm[4:]), rel=0.2)


def test_tags_past_an_annotated_end_count_for_their_gene(tmp_path):
    sample = Sample(tmp_path, {f"g{at}.1": transcript(*MAIN, at=2000 + 8000 * at) for at in range(20)})
    for at in range(20):
        molecule = transcript(*MAIN[:-1], (2100, 3400 if at < 5 else 3000), at=2000 + 8000 * at).positions
        sample.fragments += [molecule[-size:] for size in sample.rng.normal(MEAN, 50, 150).astype(int).clip(READ)]
    counts = sample.counts("--noLengthCorrection", lib_type="SF")
    assert list(counts.values()) == pytest.approx([150] * 20, rel=0.1)


def test_nuclear_rna_keeps_its_mature_part(tmp_path):
    sample = with_nascent_rna(tmp_path, 0.4, {"main": MAIN})
    ratios = [count / sample.truth[name] for name, count in sample.counts().items()]
    assert np.median(ratios) == pytest.approx(1, abs=0.15)
    assert min(ratios) > 0.6


def test_a_silent_gene_in_an_intron_takes_no_nascent_rna(tmp_path):
    genes = {f"host{at}.1": gene(at, (0, 300), (6300, 7400)) for at in range(6)}
    sample = Sample(tmp_path, genes | {f"silent{at}.1": gene(at, (600, 1800)) for at in range(6)})
    for at in range(6):
        sample.shear("mature", genes[f"host{at}.1"], 1.0)
        sample.shear("nascent", gene(at, (0, 7400)), 0.25)
    counts = sample.counts()
    assert np.mean([counts[f"silent{at}.1"] for at in range(6)]) < 25  # of 250 in each


@pytest.mark.parametrize("given", ["reads", "alignments"])
def test_orphans_of_nascent_rna_go_to_no_isoform_and_are_not_dna(tmp_path, given):
    sample = with_nascent_rna(tmp_path, 0.05, {"main": MAIN, "retained": RETAINED})
    genome = sample.indexed() if given == "reads" else ["--genome", sample.fasta]
    output = sample.quantify(*genome, *getattr(sample, given)(orphans=0.2))
    counts = column(output)
    assert sum(count for name, count in counts.items() if "retained" in name) < 0.015 * sum(counts.values())
    with quantplug.open(output) as result:
        assert result.outputs["rna-tables"].arrays["shares"][2] < 0.005


def test_fragments_of_the_background_do_not_count_towards_min_assigned_frags(tmp_path):
    sample = with_nascent_rna(tmp_path, 0.05, {"main": MAIN})
    wrong_strand = [*sample.reads("ISR")[:-1], "ISF"]
    outcome = run("quant", *sample.indexed(), *wrong_strand, "-o", tmp_path / "out")
    assert outcome.status == 1
    assert "--minAssignedFrags" in outcome.err


def test_a_library_of_introns_alone_is_refused_once_it_is_fitted(tmp_path):
    sample = Sample(tmp_path, {f"g{at}.1": gene(at, *MAIN) for at in range(4)})
    for at in range(4):
        sample.shear("intron", gene(at, (300, 1100)), 0.2)
    outcome = run("quant", *sample.indexed(), *sample.reads(), "-o", tmp_path / "out")
    assert outcome.status == 1
    assert f"only 0 of {len(sample.fragments)} fragments were assigned" in outcome.err


@pytest.mark.parametrize("exons", [RETAINED, [(350, 1050)], [(3050, 3900)]], ids=["retained", "intronic", "downstream"])
def test_transcripts_that_the_annotation_lacks_keep_their_fragments(tmp_path, exons):
    annotated = {f"g{at}.1": transcript(*MAIN, at=3000 + 8000 * at) for at in range(8)}
    lacking = {f"x{at}.1": transcript(*exons, at=3000 + 8000 * at) for at in range(8)}
    sample = Sample(tmp_path, annotated)
    for name, molecule in (annotated | lacking).items():
        sample.shear(name, molecule, 0.4 if name in annotated else 0.1)
    sequences = {name: sample.bases(one.positions) for name, one in (annotated | lacking).items()}
    fasta = write_fasta(tmp_path / "transcripts.fa", sequences)
    succeed("index", "-t", fasta, "--genome", sample.fasta, "--gtf", sample.gtf, "-i", sample.index)
    counts = sample.counts()
    assert sum(counts[name] for name in lacking) == pytest.approx(sum(sample.truth[name] for name in lacking), rel=0.05)
