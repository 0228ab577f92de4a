"""The examples of alleles and SLAM-seq find a known truth beside nascent RNA, alone and together."""

from collections import Counter, defaultdict
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

import quantplug
from helpers import ROOT, read_fasta, reverse_complement
from quantplug.choices.registry import Registry
from quantplug.testing import check_plugin, simulate

ALLELES, SLAM = (ROOT / f"plugins/example/quantplug_{name}.py" for name in ("alleles", "slam"))
GENES, SNP_SPACING, CONVERSION = 12, 150, 0.04
NASCENT = 0.15  # molecules for each mature one


@pytest.fixture(scope="module")
def donor(tmp_path_factory):
    """The simulator's genes, phased SNPs, and both haplotypes of each transcript and of each gene's unspliced RNA."""
    folder, rng = tmp_path_factory.mktemp("donor"), np.random.default_rng(1)
    made = simulate(folder, genes=GENES, fragments=1)
    genome = read_fasta(made.genome)["chr1"]
    copies, records = [list(genome), list(genome)], []
    for at in np.unique(rng.integers(len(genome), size=len(genome) // SNP_SPACING)):
        other, phase = rng.choice([base for base in "ACGT" if base != genome[at]]), rng.integers(2)
        copies[phase][at] = other
        records.append(f"chr1\t{at + 1}\t{copies[0][at]}|{copies[1][at]}\n")
    (folder / "snps.tsv").write_text("".join(records))
    exons, strands = defaultdict(list), {}
    for fields in (line.split("\t") for line in made.annotation.read_text().splitlines()):
        exons[name := fields[8].split('"')[3]].append((int(fields[3]) - 1, int(fields[4])))
        strands[name] = fields[6]
    for name in [name for name in exons if name.endswith(".1")]:
        exons[f"pre-{name}"], strands[f"pre-{name}"] = [(exons[name][0][0], exons[name][-1][1])], strands[name]

    def spliced(name, bases):
        forward = "".join("".join(bases[start:end]) for start, end in exons[name])
        return forward if strands[name] == "+" else reverse_complement(forward)

    @cache
    def index(has_alleles):
        more = {"plugin": ALLELES, "snps": folder / "snps.tsv"} if has_alleles else {}
        path = folder / f"index-{has_alleles}"
        return quantplug.index(made.transcripts, path, genome=made.genome, gtf=made.annotation, **more)

    return SimpleNamespace(names=list(exons), spliced=spliced, genome=genome, copies=copies, index=index, made=made)


def sequenced(donor, folder, has_alleles, conversion):
    """The reads, and the true fragments by transcript, haplotype and age. All nascent RNA is new."""
    rng, molecules, fragments, gene_levels = np.random.default_rng(2), {}, {}, Counter()
    for name in donor.names:
        gene, is_nascent = name.removeprefix("pre-").partition(".")[0], name.startswith("pre-")
        level, first, new = rng.uniform(0.5, 1.5), rng.uniform(0.15, 0.85), 1 if is_nascent else rng.uniform(0.1, 0.7)
        level = NASCENT * gene_levels[gene] if is_nascent else level
        gene_levels[gene] += level
        for copy, share in enumerate((first, 1 - first)):
            for age, part in enumerate((new, 1 - new)):
                bases = donor.spliced(name, donor.copies[copy] if has_alleles else donor.genome)
                molecules[key := f"{name}|{copy}|{age}"] = bases
                fragments[key] = round(level * share * part * (len(bases) - 200))

    def convert(name, start, bases, rng):
        if name.endswith("|1"):
            return bases
        is_hit = rng.random(len(bases)) < conversion
        return "".join("C" if hit and base == "T" else base for base, hit in zip(bases, is_hit, strict=True))

    sample = simulate(folder, transcripts=molecules, fragments=fragments, edit=convert, error_rate=0.002)
    mature = [name for name in donor.names if not name.startswith("pre-")]
    truth = [[[sample.counts[f"{name}|{copy}|{age}"] for age in (0, 1)] for copy in (0, 1)] for name in mature]
    return {"index": donor.index(has_alleles), **sample.reads, "threads": 1}, np.array(truth)


def table(path):
    return np.loadtxt(path, skiprows=1, usecols=(1, 2))


def error(found, truth):
    return np.abs(found - truth).sum() / truth.sum()


def by_gene(donor, rows):
    """Isoforms share most of their fragments, so their own counts are much noisier than their genes'."""
    genes = [int(name[2:].partition(".")[0]) for name in donor.names if not name.startswith("pre-")]
    return np.column_stack([np.bincount(genes, column) for column in rows.T])


def check_alleles(donor, result, truth):
    found = table(result.path.parent / "alleles.tsv")
    assert found.sum(axis=1) == pytest.approx(result.counts, abs=0.01)  # the reference's copies have nothing
    assert found.sum() == pytest.approx(truth.sum(), rel=0.02)
    assert error(found, truth.sum(axis=2)) < 0.1
    assert error(by_gene(donor, found), by_gene(donor, truth.sum(axis=2))) < 0.04


def check_ages(donor, result, truth):
    found = table(result.path.parent / "slam.tsv")
    assert result.learned["slam"].arrays["conversion_rate"] == pytest.approx(CONVERSION, rel=0.05)
    assert found.sum(axis=0) == pytest.approx(truth.sum(axis=(0, 1)), rel=0.03)
    assert error(found, truth.sum(axis=1)) < 0.1
    assert error(by_gene(donor, found), by_gene(donor, truth.sum(axis=1))) < 0.04


def test_alleles(donor, tmp_path):
    run, truth = sequenced(donor, tmp_path, has_alleles=True, conversion=0)
    with quantplug.quantify(**run, plugin=ALLELES, output=tmp_path / "out") as result:
        check_alleles(donor, result, truth)


def test_slam(donor, tmp_path):
    run, truth = sequenced(donor, tmp_path, has_alleles=False, conversion=CONVERSION)
    with quantplug.quantify(**run, plugin=SLAM, term="slam", output=tmp_path / "out") as result:
        check_ages(donor, result, truth)
        is_nascent = result.targets.transcript < 0
        assert np.median(result.learned["slam"].arrays["new_share"][is_nascent]) > 0.9


def test_both_in_one_run_and_under_infer(donor, tmp_path):
    run, truth = sequenced(donor, tmp_path, has_alleles=True, conversion=CONVERSION)
    both = {"plugin": [ALLELES, SLAM], "num_bootstraps": 3}
    with (
        quantplug.quantify(**run, **both, term="slam", gc_bias=True, output=tmp_path / "out") as result,
        quantplug.infer(tmp_path / "out", tmp_path / "again", **both, threads=1) as again,
    ):
        for each in (result, again):
            check_alleles(donor, each, truth)
            check_ages(donor, each, truth)


def test_alleles_are_not_taken_for_conversions(donor, tmp_path):
    run, _ = sequenced(donor, tmp_path, has_alleles=True, conversion=0)
    with quantplug.quantify(**run, plugin=[ALLELES, SLAM], term="slam", output=tmp_path / "out") as result:
        assert table(tmp_path / "out/slam.tsv")[:, 0].sum() < 0.05 * result.counts.sum()


@pytest.mark.parametrize(
    ("text", "said"),
    [("chr1 5 A|G\nchr1 9 A/G\n", "line 2: no phased SNP"), ("chr9 5 A|G\n", "No SNP"), ("", "No SNP")],
)
def test_bad_snps(donor, tmp_path, text, said):
    (snps := tmp_path / "snps.tsv").write_text(text)
    with pytest.raises(quantplug.QuantplugError, match=said):
        quantplug.index(donor.made.transcripts, tmp_path / "i", gtf=donor.made.annotation, plugin=ALLELES, snps=snps)


def test_they_conform_and_are_short(tmp_path):
    (snps := tmp_path / "snps.tsv").write_text("chr 400 A|G\n")
    for path, options in ((ALLELES, {"snps": snps}), (SLAM, {})):
        check_plugin(*(entry.plugin for entry in Registry([path]).entries if not entry.built_in), **options)
        assert len(path.read_text().splitlines()) < 80
