"""The sample sheets of tests/sheet_cases.py. One start of Nextflow reads them all."""

import bz2
import gzip
import json
import unittest

from runs import PIPELINE, WORK, nextflow

from sheet_cases import OTHER, REFUSED, SAME, SAMPLES, write_sheets

EXON = 'chr1\t.\texon\t1\t9\t.\t+\t.\tgene_id "g"; transcript_id "t";\r\n'
GENE_FILES = {
    "plain.gtf": ("#!genome-build 1\n" + EXON, True),
    "packed.txt": (gzip.compress(EXON.encode()), True),
    "other.gff3.bz2": (bz2.compress(EXON.encode()), True),
    "table.gtf": ("t\tg\n", False),
    "nine_columns.tsv": ("t\tg\tchr1\t1\t9\tname\t+\tcoding\t9\n", False),
    "table.tsv.gz": (gzip.compress(b"t\tg\n"), False),
    "table.tsv.bz2": (bz2.compress(b"t\tg\n"), False),
}


class Sheets(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        launch = WORK / "sheets"
        folder = write_sheets(launch)
        (folder / "genes").mkdir()
        for name, (content, _) in GENE_FILES.items():
            (folder / "genes" / name).write_bytes(content.encode() if isinstance(content, str) else content)
        output = launch / "outcomes.json"
        cls.log = nextflow(launch, "run", PIPELINE / "tests/read_sheets.nf", "--sheets", folder, "--output", output)
        cls.outcomes = json.loads(output.read_text())

    def test_every_way_of_saving_gives_the_same_samples(self):
        for name in SAME:
            with self.subTest(name):
                self.assertEqual(self.outcomes[name], SAMPLES)

    def test_alignments_and_relative_paths(self):
        for name, (_, expected) in OTHER.items():
            with self.subTest(name):
                self.assertEqual(self.outcomes[name], expected)

    def test_faults_are_refused_with_file_and_cause(self):
        for name, (_, cause) in REFUSED.items():
            with self.subTest(name):
                self.assertIn(f"{name}.csv", self.outcomes[name])
                self.assertIn(cause, self.outcomes[name])

    def test_annotations_are_told_from_tables_of_genes(self):
        self.assertEqual(self.outcomes["annotations"], {name: case[1] for name, case in GENE_FILES.items()})

    def test_guesses_are_announced(self):
        self.assertIn("cp1252.csv is not UTF-8", self.log)
        self.assertIn("no_header_but_title.csv, line 1: taken as a title", self.log)
