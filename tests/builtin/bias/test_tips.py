"""A protocol that keeps each molecule's first or last fragment, on equal numbers of molecules."""

import numpy as np
import pytest

import quantplug
from helpers import random_bases, succeed, write_fasta, write_reads
from helpers import reverse_complement as rc

PILE_UP = 30  # at each of a tip's three bases


def quantify(folder, piled_genes, tip=0, form="pairs"):
    """Each gene has a long isoform, and a short one whose tip lies inside that."""
    rng, transcripts, fragments = np.random.default_rng(0), {}, []
    for gene, length in enumerate(np.linspace(800, 2000, 12).astype(int)):
        long = random_bases(rng, length)
        for name, bases in {"long": long, "short": long[:400] if tip else long[-400:]}.items():
            transcripts[f"{name}{gene}"] = bases
            outer = np.arange(len(bases) - 200)
            rates = np.where(outer < 3, PILE_UP if gene < piled_genes else 1, 1.0)
            for distance in outer.repeat(rng.poisson(rates)):
                if (end := distance + rng.integers(200, 240)) <= len(bases):
                    fragments.append(bases[::-1][distance:end][::-1] if tip else bases[distance:end])
    mates = {"F": [part[:50] for part in fragments], "R": [rc(part[-50:]) for part in fragments]}
    reads = write_reads(folder, *(mates.values() if form == "pairs" else [mates[form]]))
    flags = ["--posBias", "--fldMean", 220, "--fldSD", 12]
    succeed("quant", "-t", write_fasta(folder / "t.fa", transcripts), *reads, *flags, "-o", folder / "out")
    return quantplug.open(folder / "out")


@pytest.mark.parametrize(("tip", "form"), [(0, "pairs"), (1, "pairs"), (0, "F"), (1, "R")])
def test_a_pile_up_is_learned_and_inflates_no_short_isoform(tmp_path, tip, form):
    result = quantify(tmp_path, 12, tip, form)
    assert result.learned["tips"].arrays["factors"] == pytest.approx(np.roll([PILE_UP, 1], tip), rel=0.15)
    assert result.tpm[1::2].mean() / result.tpm[::2].mean() == pytest.approx(1, abs=0.1)  # 1.4 without the term


@pytest.mark.parametrize("piled_genes", [0, 1])
def test_one_gene_does_not_speak_for_the_others(tmp_path, piled_genes):
    assert quantify(tmp_path, piled_genes).learned["tips"].arrays["factors"] == pytest.approx([1, 1])


def test_genes_without_a_pile_up_keep_their_lengths(tmp_path):
    tpm = quantify(tmp_path, 8).tpm
    assert tpm[17::2].mean() / tpm[1:16:2].mean() == pytest.approx(1, abs=0.15)
