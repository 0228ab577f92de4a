"""Read filters, hit models, targets, target models and outputs, each on a case worked by hand."""

import gzip
import shutil
import textwrap

import numpy as np
import pytest

import quantplug
from helpers import column, meta_info, random_bases, refuse, succeed, write_fasta, write_reads
from quantplug.reads import batches

RNG = np.random.default_rng(3)
A, B, SHARED, INTRON = (random_bases(RNG, 600) for _ in range(4))
HOOKS = {
    "ReadFilter": ("read_filters", "--readFilter"),
    "HitModel": ("hit_models", "--hitModel"),
    "TargetModel": ("target_models", "--targetModel"),
    "Output": ("outputs", "--extraOutput"),
}


def plugin(folder, kind, body, declared="", name="mine"):
    """The flags that load and select a plugin of one class."""
    hook, flag = HOOKS[kind]
    (folder / f"{name}.py").write_text(
        "import logging\nimport numpy as np\nfrom dataclasses import replace\nfrom quantplug.api import *\n"
        f"class Mine({kind}):\n    def __init__(self, *given): self.given = given\n"
        f"{textwrap.indent(textwrap.dedent(body), '    ')}\n"
        f"@hookimpl\ndef quantplug_{hook}():\n"
        f"    return [{kind}Plugin(name={name!r}, summary='', create=Mine, {declared})]\n"
    )
    return ["--plugin", folder / f"{name}.py", flag, name]


def reads_from(bases, count):
    return [bases[at : at + 80] for at in np.linspace(0, 200, count).astype(int)]


@pytest.fixture
def quant(tmp_path):
    """30 reads of a, 10 of b, and 60 that fit both."""
    fasta = write_fasta(tmp_path / "t.fa", {"a": A + SHARED, "b": B + SHARED})
    reads = write_reads(tmp_path, reads_from(A, 30) + reads_from(B, 10) + reads_from(SHARED, 60))
    return ["quant", "-t", fasta, *reads, "-l", "SF", "--useEM", "-o", tmp_path / "out"]


def counts(folder):
    return pytest.approx(column(folder / "out"), abs=0.1)


def test_filters_trim_tag_and_drop_in_their_order(tmp_path, quant):
    write_reads(tmp_path, ["G" * 40 + read + "C" * 30 for read in reads_from(A, 30) + reads_from(B, 20)])
    first = """
        def filter(self, batch):
            number = np.arange(len(batch))
            dropped = {"early": number < 5, "too_short": number < 7}
            return Filtered(trim_start=40, trim_end=[number * 0 + 30], tags={"number": number}, dropped=dropped)
    """
    second = """
        def filter(self, batch):
            assert batch.mates[0].length.tolist() == [0] * 7 + [80] * 43
            assert len(batch.mates[0].qualities(10)) == 80
            return Filtered(dropped={"odd": batch.tags["number"] % 2 == 1})
    """
    flags = [*plugin(tmp_path, "ReadFilter", first, name="z"), *plugin(tmp_path, "ReadFilter", second, name="y")]
    assert "odd" in succeed(*quant, *flags, "--writeUnmappedNames").err
    assert counts(tmp_path) == {"a": 11, "b": 10}
    unassigned = meta_info(tmp_path / "out")["unassigned_fragments"]
    assert {fate: count for fate, count in unassigned.items() if count} == {"early": 5, "too_short_by_z": 2, "odd": 22}
    assert len((tmp_path / "out/aux_info/unmapped_names.txt").read_text().splitlines()) == 29


@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        ("", {"a": 75, "b": 25}),
        ("hits=hits.only((hits.transcript == 1) | (hits.fragments() < 40))", {"a": 30, "b": 70}),
        ("hits=hits._replace(log_probability=-50.0 * hits.transcript)", {"a": 90, "b": 10}),
        ("weights=np.where(np.arange(100) < 30, 1 / 3, 1)", {"a": 40, "b": 40}),
        ("dropped={'unwanted': np.arange(100) < 20}, weights=2", {"a": 80, "b": 80}),
    ],
)
def test_a_hit_model_reweighs_hits_and_fragments(tmp_path, quant, returned, expected):
    succeed(*quant, *plugin(tmp_path, "HitModel", f"def weigh(self, batch, hits): return Reweighed({returned})"))
    assert counts(tmp_path) == expected
    assert meta_info(tmp_path / "out")["num_processed"] == 100


def test_zones_split_classes_and_come_back_with_them(tmp_path, quant):
    body = """
        def weigh(self, batch, hits):
            return Reweighed(zones=np.where(hits.fragments() % 2, 2**20 - 1, hits.transcript))
        def adjust(self, problem, optimizer):
            self.classes = problem.classes
            return problem
        def learned(self):
            return Learned({"zones": np.sort(self.classes.zones), "counts": np.sort(self.classes.counts)})
    """
    succeed(*quant, *plugin(tmp_path, "HitModel", body))
    learned = quantplug.open(tmp_path / "out").learned["mine"].arrays
    assert learned["zones"].tolist() == [0, 0, 1, 1, *[2**20 - 1] * 4]
    assert learned["counts"].tolist() == [5, 5, 15, 15, 30, 30]


def test_a_failure_releases_the_threads_that_wait_their_turn(tmp_path, quant, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_FRAGMENTS", 4)
    body = "in_order = True\ndef weigh(self, batch, hits): return Reweighed(weights=int(hits.transcript[0] == 0))"
    assert "`weights` with NaN, infinite or non-positive" in refuse(
        *quant, *plugin(tmp_path, "HitModel", body), "-p", 4
    )


def test_a_target_model_sees_names_and_genes_and_its_change_is_stored(tmp_path, quant):
    (tmp_path / "genes.tsv").write_text("a\tg\nb\tg\n")
    body = """
        def adjust(self, problem, optimizer):
            assert (problem.names, problem.genes.names, problem.prior.tolist()) == (["a", "b"], ["g"], [1, 1])
            return replace(problem, effective_lengths=[100, 300], prior=[2, 3])
    """
    succeed(*quant, *plugin(tmp_path, "TargetModel", body, "needs=('genes',)"), "-g", tmp_path / "genes.tsv")
    # The share x of a solves 100 x = 30 + 60 × 3x / (3x + 1 − x).
    share = max(np.roots([200, -140, -30]))
    assert counts(tmp_path) == {"a": 100 * share, "b": 100 - 100 * share}
    again = quantplug.infer(tmp_path / "out", tmp_path / "again")
    assert again.effective_lengths.tolist() == [100, 300]
    twice = [
        "infer",
        tmp_path / "out",
        "--plugin",
        tmp_path / "mine.py",
        "--targetModel",
        "mine",
        "-o",
        tmp_path / "twice",
    ]
    assert "would do so twice" in refuse(*twice)
    assert (tmp_path / "again/quant.sf").read_bytes() == (tmp_path / "out/quant.sf").read_bytes()


TARGETS = """
import numpy as np
from quantplug.api import *

def targets(options, setup):
    (_, codes), = setup.genome()
    setup.settings["bases"] = len(codes)
    where = {"gene": 0, "chromosome": 0, "exons": [(600, 1200)]}
    yield NewTarget("intron", "intronic", codes[600:1200], either_strand=True, **where)
    yield NewTarget("a-long", "variant", codes[1800:2200], transcript=0)

@hookimpl
def quantplug_targets():
    return [TargetPlugin(name="more", summary="", create=targets, needs=("genome", "exons"))]
"""


def test_added_targets_take_fragments_and_quant_sf_keeps_its_rows(tmp_path):
    tail = random_bases(RNG, 400)
    genome = write_fasta(tmp_path / "genome.fa", {"chr": A + INTRON + SHARED + tail + B})
    exons = [("a", 1, 600), ("a", 1201, 1800), ("b", 2201, 2800)]
    (tmp_path / "genes.gtf").write_text(
        "".join(
            f'chr\t.\texon\t{low}\t{high}\t.\t+\t.\tgene_id "g{name}"; transcript_id "{name}";\n'
            for name, low, high in exons
        )
    )
    (tmp_path / "more.py").write_text(TARGETS)
    options = {"plugin": tmp_path / "more.py", "extra_targets": "more", "no_unspliced": True}
    index = quantplug.index(None, tmp_path / "index", genome=genome, gtf=tmp_path / "genes.gtf", **options)
    antisense = [read.translate(str.maketrans("ACGT", "TGCA"))[::-1] for read in reads_from(INTRON, 150)]
    reads = write_reads(tmp_path, reads_from(A, 120) + reads_from(B, 40) + reads_from(tail, 30) + antisense)[1]
    flags = {"num_bootstraps": 5, "dump_eq": True, "no_effective_length_correction": True}
    result = quantplug.quantify(index=index, unmated_reads=reads, output=tmp_path / "out", **flags)

    assert result.info["library"]["type"] == "SF"
    assert result.target_names == ["a", "b", "intron", "a-long"]
    assert result.target_counts == pytest.approx([120, 40, 150, 30])
    assert result.gene_map.of_transcript.tolist() == [0, 1, 0, -1]
    assert result.exons.starts.tolist() == [0, 1200, 2200, 600]
    assert counts(tmp_path) == {"a": 150, "b": 40}
    assert result.tpm[0] / result.tpm[1] == pytest.approx((120 / 1200 + 30 / 400) / (40 / 600))
    assert column(tmp_path / "out", file="quant.genes.sf") == {"ga": 150, "gb": 40}
    meta = meta_info(tmp_path / "out")
    assert (meta["num_processed"], meta["num_mapped"], meta["unassigned_fragments"]["intronic"]) == (340, 190, 150)
    assert np.mean(list(result.replicates()), axis=0) == pytest.approx([150, 40], abs=15)
    classes = gzip.decompress((tmp_path / "out/aux_info/eq_classes.txt.gz").read_bytes()).decode().splitlines()
    assert sorted(classes[2:]) == ["1\t0\t150", "1\t1\t40", "a", "b"]

    (tmp_path / "one.tsv").write_text("a\tG\nb\tG\n")
    again = quantplug.infer(result, tmp_path / "again", gene_map=tmp_path / "one.tsv")
    assert (tmp_path / "again/quant.sf").read_bytes() == (tmp_path / "out/quant.sf").read_bytes()
    assert again.gene_map.of_transcript.tolist() == [0, 0, 0, 0]
    assert again.info["fates"] == result.info["fates"]


OUTPUT = """
    def publish(self, result):
        logging.getLogger("quantplug").warning("a word of mine")
        files = {"mine/total.txt": b"%d" % round(result.counts.sum()), "mine.gz": lambda: [b"x", b"y"]}
        curve = Curve("A curve", "x", [0, 1], {"": [1, 2]})
        section = Section("My <part>", "Its text", {"a bar": 3}, [curve], [["h"], [7]])
        return Published(files=files, arrays={"twice": 2 * result.counts, "names": np.array(["å"])}, sections=[section])
"""


@pytest.mark.parametrize("command", ["quant", "infer", "export", "export in place"])
def test_an_output_is_stored_and_exported_without_its_plugin(tmp_path, quant, command):
    flags, made = plugin(tmp_path, "Output", OUTPUT), tmp_path / "out"
    succeed(*quant, *flags * (command == "quant"))
    if command != "quant":
        made = made if "in place" in command else tmp_path / "made"
        succeed(command.split()[0], tmp_path / "out/quant.h5", *flags, "-o", made)
    shutil.copy(made / "quant.h5", tmp_path / "kept.h5")
    for folder in (made, quantplug.export(tmp_path / "kept.h5", str(tmp_path / "later"))):
        assert (folder / "mine/total.txt").read_text() == "100"
        assert gzip.decompress((folder / "mine.gz").read_bytes()) == b"xy"
        page = (folder / "report.html").read_text()
        assert all(
            words in page for words in ("My &lt;part&gt;", "Its text", "a bar", "A curve", ">7<", "a word of mine")
        )
    assert quantplug.open(made).outputs["mine"].arrays["twice"] == pytest.approx([150, 50], abs=0.1)
    assert quantplug.open(made).outputs["mine"].arrays["names"].tolist() == ["å".encode()]


@pytest.mark.parametrize(
    ("kind", "body", "said"),
    [
        ("ReadFilter", "def filter(self, batch): return batch", "of type ReadBatch, where Filtered is needed"),
        ("ReadFilter", "def filter(self, batch): return Filtered(trim_end=-1)", "`trim_end` with negative"),
        ("ReadFilter", "def filter(self, batch): return Filtered(trim_end=[1] * 100)", "each of 1 mates"),
        ("ReadFilter", "def filter(self, batch): return Filtered(tags={'x': np.ones(3)})", "shape (3,)"),
        ("ReadFilter", "def filter(self, batch): return Filtered(dropped={'No good': True})", "the reason 'No good'"),
        ("ReadFilter", "def filter(self, batch): return Filtered(dropped={'x': [3] * 100})", "where bool is needed"),
        ("ReadFilter", "def filter(self, batch): batch.mates[0].length[:] = 10**6", "read-only"),
        ("HitModel", "def weigh(self, batch, hits): return hits", "of type Hits, where Reweighed is needed"),
        (
            "HitModel",
            "def weigh(self, _, hits): return Reweighed(hits=hits._replace(transcript=hits.start))",
            "unknown",
        ),
        ("HitModel", "def weigh(self, _, hits): return Reweighed(zones=-hits.length)", "`zones` that are not"),
        ("HitModel", "def weigh(self, _, hits): return Reweighed(weights=1e9)", "`weights` above 1,000"),
        ("TargetModel", "def adjust(self, problem, _): return replace(problem, prior=[0, 1])", "`prior` with NaN"),
        ("TargetModel", "def adjust(self, problem, _): return replace(problem, prior=[1])", "`prior` of shape (1,)"),
        ("TargetModel", "def learned(self): return Learned(files={'a': 'text'})", "of type str, where bytes is needed"),
        ("TargetModel", "def learned(self): return Learned({'a': np.array([None])})", "numbers or text"),
        ("Output", "def publish(self, _): return Published(files={'a': 'text'})", "of type str, where bytes is needed"),
        ("Output", "def publish(self, _): return Published(files={'../a': b''})", "plain path inside the output"),
        ("Output", "def publish(self, _): return Published(sections=['<p>'])", "where Section is needed"),
    ],
)
def test_a_wrong_return_value_is_blamed_on_the_plugin(tmp_path, quant, kind, body, said):
    message = refuse(*quant, *plugin(tmp_path, kind, body))
    assert f"'mine' (from {tmp_path / 'mine.py'})" in message
    assert said in message


def test_an_output_cannot_take_the_place_of_another(tmp_path, quant):
    body = "def publish(self, _): return Published(files={'quant.sf': b''})"
    assert "both write 'quant.sf'" in refuse(*quant, *plugin(tmp_path, "Output", body))


def test_needs_refuse_a_plugin_that_was_asked_for_and_leave_out_a_default_one(tmp_path, quant):
    body = "def filter(self, batch): return Filtered(dropped={'all': True})"
    flags = plugin(tmp_path, "ReadFilter", body, "needs=('genes',), default=True, off_switches={'noMine': ''}")
    assert "needs each transcript's gene, but this run has none. Give -g" in refuse(*quant, *flags)
    assert "--noMine" in succeed(*quant, *flags[:2], "--noMine").err  # idle
    assert counts(tmp_path) == {"a": 75, "b": 25}
    (tmp_path / "genes.tsv").write_text("a\tg\nb\tg\n")
    quant += ["-g", tmp_path / "genes.tsv", "--minAssignedFrags", 0]
    assert "No effect" not in succeed(*quant, *flags[:2], "--noMine").err
    succeed(*quant, *flags[:2])
    assert counts(tmp_path) == {"a": 0, "b": 0}


def test_a_plugin_that_needs_qualities_refuses_fasta(tmp_path, quant):
    write_fasta(tmp_path / "reads_1.fq", {"r": A[:80]})
    flags = plugin(tmp_path, "HitModel", "pass", "needs=('qualities',)")
    assert "needs base qualities, but the reads are FASTA" in refuse(*quant, *flags)


def test_an_authors_slips_are_named(tmp_path, quant):
    assert "with its comma" in refuse(*quant, *plugin(tmp_path, "HitModel", "pass", "needs=('places')"))
    assert "mean 'qualities'?" in refuse(*quant, *plugin(tmp_path, "HitModel", "pass", "needs=('quality',)"))
    loads = plugin(tmp_path, "HitModel", "pass")[:2]
    assert "but there is the hit model 'mine'" in refuse(*quant, *loads, "--readFilter", "mine")
    assert "does not use it. Select the hit model 'mine'" in succeed(*quant, *loads).err
    loads[1].write_text(loads[1].read_text().replace("hit_models", "hit_model"))
    assert "Did you mean quantplug_hit_models?" in refuse(*quant[:-1], tmp_path / "other", *loads)
