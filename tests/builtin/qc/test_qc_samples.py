"""A sample's figures, against what was put into its reads."""

import json
import subprocess
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantplug
from helpers import random_bases, reverse_complement, succeed, tool, write_fasta
from qc_helpers import ADAPTER, FRAGMENT, TRANSCRIPTS, figures_of, fragments, made_up_rrna, quantified, write_pairs
from quantplug_builtin.qc import observer, probes
from quantplug_builtin.qc.composition import MITOCHONDRIAL, RIBOSOMAL
from quantplug_builtin.qc.detection import Detection
from quantplug_builtin.qc.sampling import LEVEL_SHIFT, MOST_COPIES, Sample


@given(
    st.lists(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 9)), max_size=20), max_size=8), st.integers(10, 30)
)
def test_a_sample_is_all_that_fits_whatever_the_order(batches, capacity):
    batches = [[level << LEVEL_SHIFT | item for level, item in batch] for batch in batches]
    expected, level = Counter(item for batch in batches for item in batch), 0
    while len(expected) > capacity or sum(expected.values()) > MOST_COPIES * capacity:
        level += 1
        expected = {item: count for item, count in expected.items() if item >> LEVEL_SHIFT >= level}
    for order in (batches, batches[::-1]):
        sample = Sample(capacity)
        for batch in order:
            sample.add(np.array(batch, np.int64))
        assert list(zip(*sample.counted(), strict=True)) == sorted(expected.items())


def test_copies_thin_a_sample_too():
    sample = Sample(10)
    sample.add(np.repeat([0, 1 << LEVEL_SHIFT, 2 << LEVEL_SHIFT], [40, 20, 10]))
    assert sample.counted()[1].tolist() == [20, 10]


def test_no_probe_takes_the_slot_of_another():
    made = probes.make_probes()
    assert sorted(set(made.in_slot)) == list(range(len(made.sequence)))


@pytest.mark.parametrize("mates", [1, 2])
@pytest.mark.parametrize("copies", [1, 3])
def test_pcr_duplicates_are_told_from_those_of_a_strong_gene(tmp_path, mates, copies):
    rng = np.random.default_rng(1)
    molecules = fragments(rng, 2000) + fragments(rng, 6000, weights=np.arange(len(TRANSCRIPTS)) == 0)
    figures = figures_of(quantified(tmp_path, molecules * copies, mates=mates))
    distinct = len({bases[-60:] if mates == 1 else bases for bases in molecules})
    assert figures["duplicates"] == pytest.approx(1 - distinct / len(molecules) / copies, abs=0.002)
    assert figures["duplicates"] > 0.4
    assert figures["pcr_duplicates"] == pytest.approx(1 - 1 / copies, abs=0.02)


def test_a_thinned_sample_gives_the_same_figures_and_the_same_bytes_on_any_threads(tmp_path, monkeypatch):
    rng = np.random.default_rng(2)
    molecules = [bases[: rng.integers(100, FRAGMENT)] for bases in fragments(rng, 18_000)]
    library = molecules * 2 + [random_bases(rng, FRAGMENT) for _ in range(3000)] + ["G" * FRAGMENT] * 1000
    library = [library[at] for at in rng.permutation(len(library))]
    monkeypatch.setattr(observer, "PLACE_ITEMS", 8000)
    monkeypatch.setattr(observer, "SEQUENCES", 1000)
    one, four = (quantified(tmp_path / str(threads), library, threads=threads) for threads in (1, 4))
    assert figures_of(one)["pcr_duplicates"] == pytest.approx(0.5, abs=0.02)
    seen = one.learned["library-qc"].arrays
    assert 1000 < seen["duplicates"][0].sum() < 4000
    assert (seen["sequences"][0], seen["sequence_shares"][0]) == (b"C" * 28, pytest.approx(0.25, abs=0.05))
    for name, array in four.learned["library-qc"].arrays.items():
        assert array.tobytes() == seen[name].tobytes()
    assert (tmp_path / "1/out/logs/qc_mqc.json").read_bytes() == (tmp_path / "4/out/logs/qc_mqc.json").read_bytes()


@pytest.mark.parametrize("mates", [1, 2])
@pytest.mark.parametrize("decay", [np.inf, 700])
def test_coverage_is_that_of_the_fragments(tmp_path, mates, decay):
    library = fragments(np.random.default_rng(3), 8000, decay=decay)
    whole, covered = "".join(TRANSCRIPTS.values()), np.zeros(2000)
    for bases in library:
        start = whole.index(bases) % 2000
        covered[start : start + FRAGMENT] += 1
    result = quantified(tmp_path, library, mates=mates, fld_mean=FRAGMENT)
    profile = covered.reshape(20, -1).sum(axis=1) / covered.sum() * 20
    assert result.outputs["library-qc"].arrays["coverage"] == pytest.approx(profile, abs=0.17)
    assert figures_of(result)["three_prime_bias"] == pytest.approx(profile[-6:].sum() / profile[:6].sum(), rel=0.1)
    assert ("flagged for degradation" in (tmp_path / "out/report.html").read_text()) == (decay == 700)


def test_mismatches_are_counted_on_both_strands_and_an_indel_adds_none(tmp_path):
    rng, library = np.random.default_rng(4), []
    for number, bases in enumerate(fragments(rng, 700)):
        wrong = bases[:10] + reverse_complement(bases[10]) + bases[11:]  # one in the 120 bases of the two reads
        library.append(
            wrong[:35] + wrong[37:] if number % 10 == 0 else reverse_complement(wrong) if number % 2 else wrong
        )
    assert figures_of(quantified(tmp_path, library))["mismatches"] == pytest.approx(1 / 120, rel=0.04)


@pytest.mark.parametrize(("mates", "share"), [(1, 0.2), (2, 0.3)])
def test_adapters_are_found_by_sequence_and_by_overlap(tmp_path, mates, share):
    """Five bases of an adapter show only in a pair."""
    library = fragments(np.random.default_rng(5), 700)
    lengths = [0] * 70 + [45] * 70 + [55] * 70 + [FRAGMENT] * 490
    result = quantified(tmp_path, [bases[:length] for bases, length in zip(library, lengths, strict=True)], mates=mates)
    assert figures_of(result)["adapters"] == pytest.approx(share, abs=0.005)
    assert figures_of(result)["unexplained"] < 0.005
    assert result.outputs["library-qc"].sections[-1].table[1][::2] == [ADAPTER[:28], "adapter"]


def test_rrna_is_found_though_the_index_lacks_it(tmp_path):
    rng = np.random.default_rng(6)
    library = fragments(rng, 750) + made_up_rrna(rng, 750)
    figures = figures_of(quantified(tmp_path, library))
    assert figures["rrna"] == pytest.approx(0.5, abs=0.12)
    assert figures["unexplained"] == pytest.approx(0.5 - figures["rrna"], abs=0.12)


@pytest.mark.parametrize("has_genes", [False, True])
def test_shares_come_from_biotypes_or_else_from_names(tmp_path, has_genes):
    labels = [("mt-Co1", "protein_coding"), ("Rn18s", "rRNA"), ("mt-Rnr1", "Mt_rRNA"), ("Dnmt-a", "lncRNA")]
    names = [
        f"T{at}|ENSG{at}|-|-|{symbol}-201|{symbol}|2000|{biotype}|" if has_genes else f"T{at}_{symbol}-201"
        for at, (symbol, biotype) in enumerate(labels)
    ]
    rng = np.random.default_rng(7)
    library = [one for at in range(4) for one in fragments(rng, 100 * (at + 1), np.arange(len(TRANSCRIPTS)) == at)]
    reference = dict(zip(names, TRANSCRIPTS.values(), strict=False))
    figures = figures_of(quantified(tmp_path, library, reference=reference))
    assert (figures["mitochondrial"], figures["rrna"], figures["transcripts_detected"]) == pytest.approx((0.4, 0.5, 4))
    assert figures["genes_detected"] == pytest.approx(4 if has_genes else np.nan, nan_ok=True)
    assert figures.get("biotype_lncRNA") == (pytest.approx(0.4) if has_genes else None)


def test_symbols_of_rrna_and_of_the_mitochondrion():
    assert all(
        map(RIBOSOMAL.search, ["RNA45SN1", "RNA5-8SN2", "n-R5s2", "5_8S_rRNA", "RDN37-1", "MT-RNR2", "28SrRNA:CR45837"])
    )
    assert not any(map(RIBOSOMAL.search, ["Rn7s1", "RN7SK", "RNASE1", "RPS18", "RRN3", "ERN5S"]))
    assert all(map(MITOCHONDRIAL.search, ["MT-CO1", "mt-Nd1", "mt:CoI"]))
    assert not any(map(MITOCHONDRIAL.search, ["MT1A", "COMT-201", "Mt-201", "MTOR", "NNMT-AS1"]))


def test_the_gain_of_a_deeper_run_is_foreseen():
    rng = np.random.default_rng(8)
    rates = rng.lognormal(0, 2, 20_000)
    half, first = rng.poisson(rates / 2), rng.poisson(rates / 2)
    detection, deeper = Detection((half + first).astype(float)), half + first + rng.poisson(rates)
    assert detection.at_depth(0.5) == pytest.approx(np.count_nonzero(half), rel=0.01)
    assert detection.gain_at_double_depth == pytest.approx(np.count_nonzero(deeper) / detection.detected - 1, rel=0.15)


@pytest.mark.parametrize("spread", [0, 0.25])
def test_lanes_that_are_different_samples_get_a_warning(tmp_path, spread):
    rng = np.random.default_rng(9)
    lanes = [
        write_pairs(tmp_path / name, fragments(rng, 4000, rng.lognormal(0, own, len(TRANSCRIPTS))))
        for name, own in (("a", 0), ("b", 0), ("c", spread))
    ]
    fasta, (first, second) = write_fasta(tmp_path / "t.fa", TRANSCRIPTS), zip(*lanes, strict=True)
    warnings = quantplug.quantify(transcripts=fasta, mates1=first, mates2=second, output=tmp_path / "out").info[
        "warnings"
    ]
    assert len(warnings) == bool(spread)
    assert all(f"between {first[0]} and {first[2]} by" in warning for warning in warnings)


def test_it_changes_no_estimate_and_can_be_turned_off(example, tmp_path):
    succeed(*example.quant, "--noQC", "-o", tmp_path)
    assert (tmp_path / "quant.sf").read_bytes() == (example.result / "quant.sf").read_bytes()
    assert (example.result / "logs/qc_mqc.json").exists()
    assert not (tmp_path / "logs/qc_mqc.json").exists()
    assert "library-qc" not in {*quantplug.open(tmp_path).learned, *quantplug.open(tmp_path).outputs}


def test_infer_gives_the_figures_again(example, tmp_path):
    succeed("infer", example.result, "-o", tmp_path)
    expected = figures_of(quantplug.open(example.result))
    assert figures_of(quantplug.open(tmp_path)) == pytest.approx(expected, nan_ok=True)


def test_what_cannot_be_measured_is_not_shown_as_zero(example, tmp_path):
    def unmeasured(*flags):
        succeed("quant", *flags, "-o", tmp_path / "out")
        with quantplug.open(tmp_path / "out") as result:
            return {name for name, value in figures_of(result).items() if np.isnan(value)}

    plain = unmeasured("-i", example.index, *example.reads, f"--writeMappings={tmp_path / 'mapped.bam'}")
    assert plain == {"genes_detected", "mitochondrial", "nascent", "dna"}
    of_reads = {"rrna", "mismatches", "adapters"}
    assert unmeasured("-t", example.fasta, "-a", tmp_path / "mapped.bam") - plain == {*of_reads, "unexplained"}
    assert (tmp_path / "out/report.html").read_text().count("not measured") == 8
    of_places = {"duplicates", "pcr_duplicates", "three_prime_bias"}
    assert unmeasured("-t", example.fasta, "--type", "kmer", *example.reads) - plain >= of_reads | of_places
    assert not {"nascent", "genes_detected"} & unmeasured(
        "--genome", example.genome, "--gtf", example.gtf, *example.reads
    )


def test_multiqc_shows_the_figures_in_the_row_of_the_sample(tmp_path):
    result = quantified(tmp_path, fragments(np.random.default_rng(10), 500) * 5)
    command = [tool("multiqc"), "--no-version-check", "-o", tmp_path / "multiqc", tmp_path / "out"]
    subprocess.run(command, check=True, capture_output=True)
    report = json.loads((tmp_path / "multiqc/multiqc_data/multiqc_data.json").read_text())
    ((sample, row),) = report["report_saved_raw_data"]["multiqc_general_stats"].items()
    shown = {name.rpartition("-")[2]: value for name, value in row.items()}
    assert (sample, shown["flags"], shown["percent_mapped"]) == ("out", "PCR duplicates", 100)
    assert shown["pcr_duplicates"] == pytest.approx(100 * figures_of(result)["pcr_duplicates"], abs=0.001)


def test_fragments_past_an_annotated_end_are_not_coverage(tmp_path):
    rng = np.random.default_rng(11)
    genome = random_bases(rng, 8000)
    (gtf := tmp_path / "a.gtf").write_text('c\tx\texon\t3001\t5000\t.\t+\t.\tgene_id "g"; transcript_id "t";\n')
    first, second = write_pairs(tmp_path, fragments(rng, 6000, sequences=[genome[3000:5400]]))
    fasta = write_fasta(tmp_path / "genome.fa", {"c": genome})
    result = quantplug.quantify(genome=fasta, gtf=gtf, mates1=first, mates2=second, output=tmp_path / "out")
    assert result.outputs["library-qc"].arrays["coverage"][-3:] == pytest.approx(1.05, abs=0.2)


@pytest.mark.parametrize(
    ("decay", "as_tags", "is_warned"), [(150, False, True), (150, True, False), (1000, False, False)]
)
def test_tags_that_are_corrected_for_length_get_a_warning(tmp_path, decay, as_tags, is_warned):
    library = fragments(np.random.default_rng(8), 3000, decay=decay)
    with quantified(tmp_path, library, mates=1, no_length_correction=as_tags) as result:
        assert any("give --noLengthCorrection" in warning for warning in result.info["warnings"]) == is_warned
