"""Nascent RNA, DNA and ends, on a made-up genome whose every molecule is known."""

import csv
from collections import Counter
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import quantplug
from helpers import ROOT, column, log_correlation, random_bases, reverse_complement, succeed, write_fasta, write_reads

GENES, SPACING, READ = 120, 14_000, 75
EXPRESSED = range(12)  # the other genes are silent
# Each gene has these isoforms, in bases from the start of its stretch, on its own strand.
ISOFORMS = {
    "main": [(2000, 2400), (4400, 4700), (5500, 5800), (8000, 9500)],
    "retained": [(2000, 2400), (4400, 5800), (8000, 9500)],
    "skipping": [(2000, 2400), (5500, 5800), (8000, 9500)],
}
MAIN, SPAN = ISOFORMS["main"], [(2000, 9500)]
OFF = ["--noNascent", "--noDNA", "--noEnds"]
LAYOUTS = ["stranded", "unstranded", "single", "single unstranded"]


def position(gene, base):
    """On the chromosome, from 1. Odd genes are on the reverse strand."""
    return gene * SPACING + (SPACING - base if gene % 2 else base + 1)


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("rna"), np.random.default_rng(1)
    stretches = [random_bases(rng, SPACING) for _ in range(GENES)]
    genome = "".join(reverse_complement(bases) if gene % 2 else bases for gene, bases in enumerate(stretches))
    lines = []
    for gene in range(GENES):
        for name, exons in ISOFORMS.items():
            for start, end in exons:
                low, high = sorted([position(gene, start), position(gene, end - 1)])
                tags = f'gene_id "g{gene}"; transcript_id "{name}{gene}";'
                lines.append(f"chr\tx\texon\t{low}\t{high}\t.\t{'+-'[gene % 2]}\t.\t{tags}\n")
    (folder / "genes.gtf").write_text("".join(lines))
    sources = ["--genome", write_fasta(folder / "genome.fa", {"chr": genome}), "--gtf", folder / "genes.gtf"]
    succeed("index", *sources, "-i", folder / "index")
    return SimpleNamespace(stretches=stretches, genome=genome, sources=sources, index=folder / "index")


class Library:
    def __init__(self, world):
        self.world, self.rng, self.fragments, self.truth = world, np.random.default_rng(2), [], Counter()

    def shear(self, label, bases, density, kept=lambda distance: 1):
        """`kept` is a fragment's chance by its distance from the 3′ end."""
        for start in self.rng.integers(len(bases), size=self.rng.poisson(density * len(bases))):
            end = start + max(READ, int(self.rng.normal(220, 40)))
            if end <= len(bases) and self.rng.random() < kept(len(bases) - end):
                self.fragments.append(bases[start:end])
                self.truth[label] += 1

    def add(self, label, gene, exons, density, **more):
        self.shear(label, "".join(self.world.stretches[gene][start:end] for start, end in exons), density, **more)

    def add_mature(self, genes=EXPRESSED, **more):
        for gene in genes:
            self.add(f"main{gene}", gene, MAIN, 0.4, **more)
        return self

    def add_nascent(self, density, spliced):
        """Molecules of every length, each of whose finished introns is out with the chance `spliced`."""
        for gene in EXPRESSED:
            for front in np.linspace(2000, 9500, 51)[1:].astype(int):
                exons = [list(MAIN[0])]
                for start, end in MAIN[1:]:
                    if start < front and self.rng.random() < spliced:
                        exons.append([start, end])
                    exons[-1][1] = end
                before = len(self.fragments)
                self.add("nascent", gene, [(start, min(end, front)) for start, end in exons], density / 50)
                # Nothing tells a spliced fragment from mature RNA, so it counts as that.
                spliced_ones = sum(bases not in self.world.stretches[gene] for bases in self.fragments[before:])
                self.truth.update(spliced=spliced_ones, nascent=-spliced_ones)
        return self

    def add_dna(self, density):
        self.shear("dna", self.world.genome, density)
        self.shear("dna", reverse_complement(self.world.genome), density)
        return self

    def quantify(self, folder, *flags, layout="stranded"):
        folder.mkdir(exist_ok=True)
        pairs = [(reverse_complement(bases[-READ:]), bases[:READ]) for bases in self.fragments]
        pairs = [pairs[at] for at in np.random.default_rng(3).permutation(len(pairs))]
        if "unstranded" in layout:
            pairs[::2] = [pair[::-1] for pair in pairs[::2]]
        mates = list(zip(*pairs, strict=True))
        reads = write_reads(folder, *mates)
        if "single" in layout:
            reads = [*write_reads(folder, mates[0]), "--fldMean", 220, "--fldSD", 40]
        self.log = succeed("quant", "-i", self.world.index, *reads, *flags, "-o", folder / "out").err
        return folder / "out"


def total(counts, isoform, genes=range(GENES)):
    return sum(counts[f"{isoform}{gene}"] for gene in genes)


def shares(output):
    with quantplug.open(output) as result:
        return dict(zip(["mature", "nascent", "dna"], result.outputs["rna-tables"].arrays["shares"], strict=False))


def moved_ends(output):
    with (output / "ends.tsv").open() as lines:
        return {(row["Name"], row["End"]): row for row in csv.DictReader(lines, delimiter="\t")}


@pytest.fixture(scope="module")
def total_rna(world):
    return Library(world).add_mature().add_nascent(0.2, spliced=0.5).add_dna(0.001)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_library_of_total_rna(total_rna, layout, tmp_path):
    output, truth = total_rna.quantify(tmp_path, layout=layout), total_rna.truth
    counts, found = column(output), shares(output)
    assert list(counts) == [f"{name}{gene}" for gene in range(GENES) for name in ISOFORMS]
    assert total(counts, "main", EXPRESSED) == pytest.approx(total(truth, "main") + truth["spliced"], rel=0.05)
    assert total(counts, "retained") + total(counts, "skipping") < 0.04 * total(truth, "main")
    assert found["nascent"] == pytest.approx(truth["nascent"] / truth.total(), rel=0.2)
    assert found["dna"] == pytest.approx(truth["dna"] / truth.total(), rel=0.2)
    assert sum(column(output, "Nascent", "nascent.tsv").values()) == pytest.approx(truth["nascent"], rel=0.2)
    assert column(output, "Mature", "nascent.tsv")["g1"] == pytest.approx(
        sum(total(counts, n, [1]) for n in ISOFORMS), abs=0.01
    )
    assert "genomic DNA" in total_rna.log
    assert "What the library is made of" in (output / "report.html").read_text()


def test_each_flag_turns_its_part_off(total_rna, tmp_path):
    def in_silent_genes(counts):
        return sum(total(counts, name, range(len(EXPRESSED), GENES)) for name in ISOFORMS)

    modelled, plain = column(total_rna.quantify(tmp_path / "on")), column(total_rna.quantify(tmp_path / "off", *OFF))
    assert in_silent_genes(modelled) < 0.15 * in_silent_genes(plain)
    assert total(modelled, "retained") < 0.15 * total(plain, "retained")
    assert not (tmp_path / "off/out/nascent.tsv").exists()

    output = total_rna.quantify(tmp_path, "--noNascent", "--noEnds")
    assert shares(output)["nascent"] == 0
    assert total(column(output), "retained") > 0.9 * total(plain, "retained", EXPRESSED)
    assert shares(total_rna.quantify(tmp_path, "--noDNA"))["dna"] == 0


def test_with_all_off_it_is_an_index_with_decoys(world, total_rna, tmp_path):
    off = column(total_rna.quantify(tmp_path, *OFF))
    reads = ["-1", tmp_path / "reads_1.fq", "-2", tmp_path / "reads_2.fq"]
    succeed("index", *world.sources, "--noUnspliced", "-i", tmp_path / "index")
    succeed("quant", "-i", tmp_path / "index", *reads, "-o", tmp_path / "decoys")
    assert off == pytest.approx(column(tmp_path / "decoys"), rel=0.02, abs=2)


def test_a_clean_library_is_left_as_it_is(world, tmp_path):
    library = Library(world).add_mature()
    for gene in EXPRESSED:
        library.add(f"skipping{gene}", gene, ISOFORMS["skipping"], 0.1)
        library.add(f"retained{gene}", gene, ISOFORMS["retained"], 0.05)
    plain, output = library.quantify(tmp_path / "off", *OFF), library.quantify(tmp_path)
    assert column(output) == pytest.approx(column(plain), rel=0.02, abs=2)
    assert column(output, "TPM") == pytest.approx(column(plain, "TPM"), rel=0.02)
    assert shares(output)["mature"] > 0.999
    assert moved_ends(output) == {}
    assert "genomic DNA" not in library.log


def test_a_retained_intron_that_is_expressed_keeps_its_reads(world, tmp_path):
    library = Library(world).add_mature().add_nascent(0.1, spliced=0.5)
    for gene in EXPRESSED[:4]:
        library.add(f"retained{gene}", gene, ISOFORMS["retained"], 0.2)
    counts = column(library.quantify(tmp_path))
    for gene in EXPRESSED[:4]:
        assert counts[f"retained{gene}"] == pytest.approx(library.truth[f"retained{gene}"], rel=0.25)
    assert total(counts, "retained", EXPRESSED[:4]) == pytest.approx(total(library.truth, "retained"), rel=0.1)


def test_a_gene_inside_unannotated_transcription_stays_silent(world, tmp_path):
    library = Library(world).add_mature()
    library.add("passing", 20, [(0, SPACING)], 0.1)
    counts = column(library.quantify(tmp_path))
    assert sum(counts[f"{name}20"] for name in ISOFORMS) < 10  # of some 350 fragments in its exons


@pytest.mark.parametrize("layout", LAYOUTS[:3])
def test_ends_are_found_on_both_strands(world, layout, tmp_path):
    changes = {0: (0, -700), 1: (0, -700), 2: (0, 600), 3: (0, 600), 4: (-200, 0), 5: (-200, 0)}
    library = Library(world).add_mature(EXPRESSED[6:])
    for gene, (before, beyond) in changes.items():
        library.add(f"main{gene}", gene, [(2000 - before, 2400), *MAIN[1:-1], (8000, 9500 + beyond)], 0.4)
    output = library.quantify(tmp_path, layout=layout)
    expected = {(f"main{gene}", "3'"): (gene, 9499, beyond) for gene, (_, beyond) in changes.items() if beyond}
    found = moved_ends(output)
    if layout != "single":  # these reads lie at their fragments' 3′ ends, and so show no starts
        expected |= {(f"main{gene}", "5'"): (gene, 2000, before) for gene, (before, _) in changes.items() if before}
        assert found.keys() == expected.keys()
    for key, (gene, base, change) in expected.items():
        assert int(found[key]["Annotated"]) == position(gene, base)
        assert int(found[key]["LengthChange"]) == pytest.approx(change, abs=45)
        true_base = base + change if key[1] == "3'" else base - change
        assert int(found[key]["Found"]) == pytest.approx(position(gene, true_base), abs=45)
    tpm, lengths = column(output, "TPM"), column(output, "EffectiveLength")
    for gene in range(4):
        assert lengths[f"main{gene}"] == pytest.approx(2500 + changes[gene][1] - 220, rel=0.03)
        assert tpm[f"main{gene}"] == pytest.approx(1e6 / len(EXPRESSED), rel=0.12)

    fixed = library.quantify(tmp_path / "fixed", "--noEnds", layout=layout)
    assert moved_ends(fixed) == {}
    assert column(fixed, "EffectiveLength")["main0"] == pytest.approx(2500 - 220, rel=0.01)


def test_two_ends_of_one_transcript(world, tmp_path):
    library = Library(world).add_mature()
    library.add("main0", 0, [*MAIN[:-1], (8000, 8700)], 1.6)
    output = library.quantify(tmp_path)
    row = moved_ends(output)["main0", "3'"]
    assert (int(row["LengthChange"]), float(row["Share"])) == (pytest.approx(-800, abs=45), pytest.approx(0.8, abs=0.1))
    assert column(output, "TPM")["main0"] == pytest.approx(1e6 * 5 / 16, rel=0.08)


def test_decay_moves_no_end(world, tmp_path):
    library = Library(world)
    for _ in range(3):
        library.add_mature(kept=lambda distance: np.exp(-distance / 1200))
    output = library.quantify(tmp_path)
    assert moved_ends(output) == {}


def test_threads_replicates_bias_and_infer(total_rna, tmp_path):
    one = total_rna.quantify(tmp_path / "one", "-p", 1)
    many = total_rna.quantify(tmp_path / "many", "-p", 3)
    for name in ("quant.sf", "nascent.tsv", "ends.tsv"):
        assert (one / name).read_bytes() == (many / name).read_bytes()

    succeed("infer", one, "--numBootstraps", 20, "-o", tmp_path / "again")
    assert column(tmp_path / "again") == pytest.approx(column(one), abs=0.01)
    assert column(tmp_path / "again", "Nascent", "nascent.tsv") == column(one, "Nascent", "nascent.tsv")
    with quantplug.open(tmp_path / "again") as result:
        deep = result.counts > 500
        assert result.uncertainty.mean[deep] == pytest.approx(result.counts[deep], rel=0.05)

    mature = total(total_rna.truth, "main") + total_rna.truth["spliced"]
    for flags in (["--gcBias", "--posBias"], ["--useEM", "--numGibbsSamples", 5]):
        counts = column(total_rna.quantify(tmp_path / "flags", *flags))
        assert total(counts, "main", EXPRESSED) == pytest.approx(mature, rel=0.06)
        succeed("infer", tmp_path / "flags/out", "--numBootstraps", 2, "-o", tmp_path / "flags/again")
        assert column(tmp_path / "flags/again") == pytest.approx(counts, abs=0.01)
        assert column(tmp_path / "flags/again", "Nascent", "nascent.tsv")["g0"] > 100


@pytest.mark.parametrize(
    ("name", "shift", "said"), [("other", 0, "sequences that the genome lacks ('chr')"), ("chr", 7, "have other bases")]
)
def test_a_genome_that_is_not_the_annotations(world, name, shift, said, tmp_path):
    transcripts = {f"main{gene}": "".join(world.stretches[gene][low:high] for low, high in MAIN) for gene in range(4)}
    genome = write_fasta(tmp_path / "genome.fa", {name: world.genome[shift : 5 * SPACING]})
    sources = ["-t", write_fasta(tmp_path / "transcripts.fa", transcripts), "--genome", genome, *world.sources[2:]]
    assert said in succeed("index", "-q", *sources, "-i", tmp_path / "index").err


def test_the_manuals_commands(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in (example.genome, example.gtf, *example.mates):
        (tmp_path / path.name).symlink_to(path)
    for line in (ROOT / "docs/rna.md").read_text().split("```sh\n")[1].split("```")[0].splitlines():
        succeed(*line.split()[1:])
    assert log_correlation(example.truth, column(tmp_path / "sample")) > 0.9
    assert len(column(tmp_path / "sample", "Nascent", "nascent.tsv")) == 30


def test_infer_sums_nascent_rna_by_its_own_gene_map(total_rna, tmp_path):
    first = total_rna.quantify(tmp_path / "first")
    (tmp_path / "genes.tsv").write_text("".join(f"{name}\tall\n" for name in column(first)))
    succeed("infer", first, "-g", tmp_path / "genes.tsv", "-o", tmp_path / "again")
    expected = sum(column(first, "Nascent", "nascent.tsv").values())
    assert expected > 100
    assert column(tmp_path / "again", "Nascent", "nascent.tsv") == pytest.approx({"all": expected}, abs=0.5)


def test_a_gene_map_that_splits_and_joins_genes_changes_only_the_sums(total_rna, tmp_path):
    plain = total_rna.quantify(tmp_path / "plain")
    by_kind = tmp_path / "kinds.tsv"
    by_kind.write_text("".join(f"{name}{gene}\t{name}\n" for gene in range(GENES) for name in ISOFORMS))
    mapped = total_rna.quantify(tmp_path / "mapped", "-g", by_kind)
    for name in ("quant.sf", "ends.tsv"):
        assert (mapped / name).read_bytes() == (plain / name).read_bytes()
    nascent, by_gene = column(mapped, "Nascent", "nascent.tsv"), column(plain, "Nascent", "nascent.tsv")
    assert sum(nascent.values()) == pytest.approx(sum(by_gene.values()), abs=0.5)
    assert nascent["main"] > 0.9 * sum(nascent.values())

    succeed("infer", plain, "-g", by_kind, "-o", tmp_path / "joined")
    assert column(tmp_path / "joined", "Nascent", "nascent.tsv") == nascent
    succeed("infer", mapped, "-g", total_rna.world.sources[-1], "-o", tmp_path / "parted")
    assert column(tmp_path / "parted", "Nascent", "nascent.tsv") == by_gene


def test_the_index_holds_no_base_twice(world):
    with h5py.File(world.index / "index.h5") as file:
        assert file["reference/words"] == file["mapper/words"]
