"""The Snakefile on the real Snakemake, against known counts and direct runs of quantplug."""

import csv
import json
import os
import re
import shutil
import subprocess
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TRUE_COUNTS = {"txA": 30, "txB": 20, "txC": 10}  # in each file of reads or alignments of the test data
PAIRS = {"r1": "the data/reads_1.fq.gz", "r2": "the data/reads_2.fq.gz"}


class Snakefile(unittest.TestCase):
    def setUp(self):
        self.folder = Path(os.environ["WORK"], self._testMethodName)
        self.results = self.folder / "results"
        shutil.copytree(ROOT / "galaxy/test-data", self.folder / "the data")

    def snakemake(self, config, succeeds=True, snakefile=ROOT / "snakemake/Snakefile"):
        (self.folder / "config.json").write_text(json.dumps(config))
        words = ["--snakefile", snakefile, "--configfile", "config.json", "--cores", "1"]
        done = subprocess.run([os.environ["SNAKEMAKE"], *words], cwd=self.folder, text=True, capture_output=True)
        self.assertEqual(done.returncode == 0, succeeds, done.stderr)
        return done.stdout + done.stderr

    def assert_counts(self, multiples):
        with (self.results / "counts.tsv").open() as lines:
            header, *rows = csv.reader(lines, delimiter="\t")
        self.assertEqual(header[1:], list(multiples))
        expected = {name: [count * times for times in multiples.values()] for name, count in TRUE_COUNTS.items()}
        self.assertEqual({name: [round(float(cell)) for cell in cells] for name, *cells in rows}, expected)

    def test_reads_and_alignments_to_transcripts(self):
        for mate, path in PAIRS.items():
            shutil.copy(self.folder / path, self.folder / f"lane_{mate}.fq.gz")
        samples = {
            "two lanes": {mate: [path, f"lane_{mate}.fq.gz"] for mate, path in PAIRS.items()},
            "single": {"r": PAIRS["r1"], "libtype": "SR"},
            "aligned": {"bam": "the data/alignments.bam"},
            "long": {"bam": "the data/long.bam", "long_reads": True},
        }
        config = {"transcripts": "the data/transcripts.fa", "quant_args": "--optimizer em", "samples": samples}
        self.snakemake(config)
        self.assert_counts({"two lanes": 2, "single": 1, "aligned": 1, "long": 1})
        self.assertIn("two lanes", (self.results / "cohort.report.html").read_text())

        direct = {"single": "-i results/index -l SR -r lane_r1.fq.gz", "long": "-t @transcripts.fa -a @long.bam --ont"}
        for name, words in direct.items():
            flags = [word.replace("@", "the data/") for word in words.split()]
            command = ["quantplug", "quant", *flags, "--optimizer", "em", "-o", name]
            subprocess.run(command, cwd=self.folder, check=True, capture_output=True)
            table = (self.results / "samples" / name / "quant.sf").read_text()
            self.assertEqual(table, (self.folder / name / "quant.sf").read_text())
        self.assertIn("Nothing to be done", self.snakemake(config))

    def test_a_genome_and_its_annotation_serve_reads_and_genome_bams(self):
        samples = {
            "reads": {**PAIRS, "columns": {"condition": "wild, type", "batch": 1}},
            "short": {"genome_bam": "the data/genome.bam"},
            "long": {"genome_bam": "the data/genome_long.bam", "long_reads": True},
        }
        self.snakemake({"genome": "the data/annotated_genome.fa", "gtf": "the data/annotation.gtf", "samples": samples})
        self.assert_counts(dict.fromkeys(samples, 1))
        self.assertEqual({path.parent.name for path in self.results.glob("samples/*/nascent.tsv")}, {"reads", "short"})
        self.assertEqual(len(list(self.results.glob("samples/*/quant.genes.sf"))), 3)

        sheet = "sample,fastq_1,fastq_2,genome_bam,long_reads,condition,batch\n"
        sheet += 'reads,reads_1.fq.gz,reads_2.fq.gz,,,"wild, type",1\nshort,,,genome.bam\nlong,,,genome_long.bam,yes\n'
        (self.folder / "the data/sheet.csv").write_text(sheet)
        study = "quantplug study --samples sheet.csv --genome annotated_genome.fa --gtf annotation.gtf -o study"
        subprocess.run(study.split(), cwd=self.folder / "the data", check=True, capture_output=True)
        ours, theirs = (
            {path.name: path.suffix == ".tsv" and path.read_text() for path in (folder / "cohort").glob("cohort.*")}
            for folder in (self.results, self.folder / "the data/study")
        )
        self.assertEqual(ours, theirs)
        self.assertIn("cohort.gene_nascent.tsv", ours)

    def test_the_rules_of_the_manual(self):
        (rules,) = re.findall(r"```snakemake\n(.*?)```", (ROOT / "docs/pipelines.md").read_text(), re.DOTALL)
        (self.folder / "Snakefile").write_text(f'rule all:\n    input: "salmon/reads/quant.sf"\n\n{rules}')
        (self.folder / "the data").rename(self.folder / "reads")
        shutil.copy(self.folder / "reads/transcripts.fa", self.folder)
        self.snakemake({}, snakefile="Snakefile")
        with (self.folder / "salmon/reads/quant.sf").open() as lines:
            counts = {row["Name"]: float(row["NumReads"]) for row in csv.DictReader(lines, delimiter="\t")}
        self.assertEqual(counts, TRUE_COUNTS)

    def test_a_faulty_configuration_starts_no_job(self):
        faults = {
            "'R2' was unexpected": {"r": PAIRS["r1"], "R2": PAIRS["r2"]},
            "Give it, and no `transcripts`": {"genome_bam": "the data/genome.bam"},
        }
        for message, sample in faults.items():
            config = {"transcripts": "the data/transcripts.fa", "samples": {"only": sample}}
            self.assertIn(message, self.snakemake(config, succeeds=False))
            self.assertFalse(self.results.exists())
