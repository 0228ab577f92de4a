"""A program written against release a5bf5c6, with only what its manual offered. Never edit it.

It checks what the plugins of plugins_2.py learn and change, against values that are worked by hand or planted.
Run it with a folder to work in.
"""

import gzip
import sys
from pathlib import Path

import numpy as np
import plugins_2
import samples

import quantplug
from quantplug.testing import check_plugin

PLUGINS = Path(plugins_2.__file__)
GENES, EXON, INTRON, BETWEEN = 30, 900, 1500, 3000


def quantify(output, **options):
    return quantplug.quantify(output=output, plugin=PLUGINS, threads=2, **options)


def near(found, expected, within=0.1):
    assert np.shape(found) == np.shape(expected) and np.allclose(found, expected, 0, within), (found, expected)


def read_filter_and_its_tags(work):
    sample = samples.two_isoforms(work, before="G" * 40, after="C" * 30)
    with quantify(work / "out", **sample, use_em=True, read_filter="barcode", reweigh="tag") as result:
        near(result.counts, [40, 40])
        assert [result.info["fates"][fate] for fate in ("assigned", "early", "unwanted")] == [80, 5, 15]
        assert result.learned["barcode"].arrays["seen"].tolist() == [100]
    assert (work / "out/aux_info/seen.txt").read_text() == "100"


def hit_models(work):
    sample = {**samples.two_isoforms(work), "use_em": True}
    for action, expected in {"only": [30, 70], "score": [90, 10], "weigh": [105, 35]}.items():
        with quantify(work / action, **sample, reweigh=action) as result:
            near(result.counts, expected)
            assert result.info["fates"]["assigned"] == 100


def zones(work):
    with quantify(work / "out", **samples.two_isoforms(work), use_em=True, hit_model="ends-early") as result:
        learned = result.learned["ends-early"].arrays
        near(learned["beyond"], [30, 30])
        near(learned["before"], [75, 25])
        near(result.counts, [600 / 7, 100 / 7])  # 60 reads are now a's alone, and 10 are b's
    with quantplug.infer(work / "out", work / "again") as again:
        near(again.counts, [600 / 7, 100 / 7])


def target_model_of_lengths(work):
    (work / "genes.tsv").write_text("a\tg\nb\tg\n")
    sample = {**samples.two_isoforms(work), "gene_map": work / "genes.tsv"}
    share = max(np.roots([200, -140, -30]))  # of a. It solves 100 x = 30 + 60 × 3x / (3x + 1 − x)
    with quantify(work / "out", **sample, use_em=True, target_model="lengths") as result:
        near(result.counts, [100 * share, 100 - 100 * share])
        near(result.genes.counts, [100])
        with quantplug.infer(result, work / "again") as again:
            near(again.effective_lengths, [100, 300])
            near(again.counts, result.counts)


def prior_optimizer_and_sampler(work):
    sample = samples.two_isoforms(work)
    with quantify(work / "vb", **sample, target_model="second", vb_prior=1e6, per_transcript_prior=True) as result:
        near(result.counts, [45, 55])
    chosen = {"target_model": "second", "optimizer": "by-prior", "sampler": "each-class", "num_replicates": 3}
    with quantplug.infer(work / "vb", work / "again", plugin=PLUGINS, **chosen) as again:
        near(again.counts, [45, 55])  # the prior replaces the earlier one, and is not squared
        near(list(again.replicates()), [[0, 100], [100, 0], [25, 75]])


def factorization(work):
    with quantify(work / "out", **samples.two_isoforms(work), factorization="flat", use_em=True) as result:
        assert sorted(result.classes.counts) == [10, 30, 60]
        near(np.sort(result.classes.weights), [0.5, 0.5, 1, 1], 1e-6)


def mapper_of_alignments(work):
    (work / "table.txt").write_text("a\n" * 20 + "b\n" * 30 + "a b\n" * 50)
    sample = {"transcripts": samples.two_isoforms(work)["transcripts"], "alignments": work / "table.txt"}
    with quantify(work / "out", **sample, mapper="table", use_em=True) as result:
        near(result.counts, [40, 60])
        assert result.info["caps"] == {"lines of a table": 7}
    assert (work / "out/table.txt").read_text() == "40"


def bias_models(work):
    sample = samples.lost_after_a(work)
    with quantify(work / "plain", **sample) as plain:
        assert samples.spread(plain.tpm) > 0.1
    for name in ("first", "exact-first"):
        with quantify(work / name, **sample, bias=name) as result:
            table = result.learned[name].arrays["table"]
            near(table / table[1:].mean(), [0.25, 1, 1, 1], 0.06)
            assert samples.spread(result.tpm) < 0.06, samples.spread(result.tpm)
            assert "the bystander was fitted" in result.info["warnings"]


def outputs_export_and_merge(work):
    sample = {**samples.two_isoforms(work), "use_em": True}
    with quantify(work / "one", **sample, doubled=True) as result:
        near(result.outputs["doubled"].arrays["doubled"], [150, 50])
        assert result.outputs["doubled"].arrays["names"].tolist() == [b"a", b"b"]
    for folder in (work / "one", quantplug.export(work / "one", work / "without the plugin")):
        assert (folder / "doubled.txt").read_text() == "150"
        assert gzip.decompress((folder / "deep/parts.txt.gz").read_bytes()) == b"ab"
        assert "Twice over" in (folder / "report.html").read_text("utf-8")
    listed = quantplug.export(work / "one", work / "listed", plugin=PLUGINS, extra_output="listing")
    assert "doubled" in (listed / "listing.txt").read_text().split()

    quantify(work / "two", **sample, doubled=True, reweigh="only").close()
    with quantplug.open_cohort(quantplug.merge([work / "one", work / "two"], work / "cohort.h5")) as cohort:
        assert (cohort.samples, cohort.names) == (["one", "two"], ["a", "b"])
        near(cohort.matrix("count"), [[75, 25], [30, 70]])
        near(cohort.arrays("doubled", "doubled"), [[150, 50], [60, 140]])


def write_gtf(path, exons):
    line = 'chr\t.\texon\t{}\t{}\t.\t+\t.\tgene_id "g{name}"; transcript_id "{name}";\n'
    path.write_text("".join(line.format(start + 1, end, name=name) for name, start, end in exons))
    return path


def added_targets(work):
    genome = samples.bases(np.random.default_rng(5), 2800)
    reference = {
        "genome": samples.write_fasta(work / "genome.fa", {"chr": genome}),
        "gtf": write_gtf(work / "genes.gtf", [("a", 0, 600), ("a", 1200, 1800), ("b", 2200, 2800)]),
    }
    index = quantplug.index(index=work / "index", **reference, plugin=PLUGINS, extra_targets="more", no_unspliced=True)
    reads = samples.tiles(genome, 120) + samples.tiles(genome[2200:], 40) + samples.tiles(genome[1800:], 30)
    reads += samples.tiles(samples.reverse_complement(genome[600:1200]), 50)
    sample = {"index": index, "unmated_reads": samples.write_fastq(work / "r.fq", reads), "lib_type": "SF"}
    with quantify(work / "out", **sample) as result:
        assert result.target_names == ["a", "b", "intron", "a-long"]
        near(result.target_counts, [120, 40, 50, 30])
        near(result.counts, [150, 40])
        assert result.info["fates"]["intronic"] == 50
        assert result.gene_map.of_transcript.tolist() == [0, 1, 0, -1]
        assert result.exons.starts.tolist() == [0, 1200, 2200, 600]
        near(result.learned["settings"].arrays["found"], [2800, 2, 1600, 600])
    with quantify(work / "off", **sample, no_settings=True) as result:
        assert "settings" not in result.learned


def total_rna(work):
    """Genes of three exons and 1,000 mature fragments. The first ten have 1,500 nascent ones; the last ends early."""
    rng, span = np.random.default_rng(6), 3 * EXON + 2 * INTRON
    genome, exons, pieces = samples.bases(rng, BETWEEN), [], []
    for gene in range(GENES):
        parts = [samples.bases(rng, EXON) for _ in range(3)]
        starts = len(genome) + (EXON + INTRON) * np.arange(3)
        exons += [(f"t{gene:02}", start, start + EXON) for start in starts]
        introns = ["GT" + samples.bases(rng, INTRON - 4) + "AG" for _ in range(2)]
        genome += parts[0] + introns[0] + parts[1] + introns[1] + parts[2]
        pieces += samples.fragments(rng, "".join(parts)[: -500 if gene == GENES - 1 else None], 1000)
        pieces += samples.fragments(rng, genome[-span:], 1500 if gene < 10 else 0)
        genome += samples.bases(rng, BETWEEN)
    fasta, gtf = samples.write_fasta(work / "genome.fa", {"chr": genome}), write_gtf(work / "genes.gtf", exons)
    index = quantplug.index(index=work / "index", genome=fasta, gtf=gtf)
    return {"index": index, **samples.write_pairs(work, rng, pieces)}


def rna_tables(work):
    with quantify(work / "out", **total_rna(work)) as result:
        found = result.outputs["rna-tables"].arrays
        assert result.gene_map.names == [f"gt{gene:02}" for gene in range(GENES)]
        near(found["mature"], result.counts, 1e-6)
        near(found["mature"], [1000] * GENES, 200)
        near(found["nascent"], [1500] * 10 + [0] * 20, 350)
        assert (found["nascent_near_exons"] <= found["nascent"] + 1e-6).all()
        assert (found["nascent_near_exons"][:10] > 500).all()
        near(found["shares"], [2 / 3, 1 / 3, 0, 0], 0.05)
        assert found["end_transcript"].tolist() == [GENES - 1]
        near(found["end_offset"], [-500], 60)
        near(found["end_share"], [1], 0.1)
        assert [len(found[f"start_{column}"]) for column in ("transcript", "offset", "share")] == [0, 0, 0]
        near(result.effective_lengths[-2:], [2500, 2000], 150)
        with quantplug.infer(result, work / "again") as again:
            near(again.counts, result.counts, 10)
            near(again.outputs["rna-tables"].arrays["nascent"], found["nascent"], 30)
    with quantplug.open_cohort(quantplug.merge([work / "out", work / "again"], work / "cohort.h5")) as cohort:
        near(cohort.arrays("rna-tables", "mature")[0], found["mature"], 1e-6)


def plugins_beside_the_model_of_rna(work):
    chosen = {"reweigh": "first", "bias": "first", "target_model": "second"}
    with quantify(work / "out", **total_rna(work), **chosen) as result:
        near(result.counts, [0] + [1000] * (GENES - 1), 200)
        assert result.info["fates"]["on_first"] >= 1000
        table = result.learned["first"].arrays["table"]
        near(table / table.mean(), [1, 1, 1, 1], 0.1)


def conformance(work):
    check_plugin(plugins_2.quantplug_target_models()[1], plugins_2.quantplug_factorizations()[0], vb_prior=0.02)


CHECKS = [
    read_filter_and_its_tags,
    hit_models,
    zones,
    target_model_of_lengths,
    prior_optimizer_and_sampler,
    factorization,
    mapper_of_alignments,
    bias_models,
    outputs_export_and_merge,
    added_targets,
    rna_tables,
    plugins_beside_the_model_of_rna,
    conformance,
]

if __name__ == "__main__":
    for check in CHECKS:
        (folder := Path(sys.argv[1]) / check.__name__).mkdir(parents=True)
        check(folder)
    print("done")
