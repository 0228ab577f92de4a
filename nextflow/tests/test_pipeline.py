"""The pipeline on the real runtime, against direct runs of quantplug."""

import json
import subprocess
import sys
import unittest

from runs import PIPELINE, WORK, nextflow, rows

DATA = WORK / 'it\'s "data" (1); é'
SHEET = """sample,fastq_1,fastq_2,bam,strandedness
two lanes é,3/reads_1.fq.gz,3/reads_2.fq.gz,,reverse
paired,1/reads_1.fq.gz,1/reads_2.fq.gz,,auto
single,2/reads_2.fq.gz,,,forward
two lanes é,4/reads_1.fq.gz,4/reads_2.fq.gz,,reverse
aligned,,,5/mapped.bam,reverse
"""
DIRECT = {
    "two lanes é": "-i index -l ISR -1 3/reads_1.fq.gz 4/reads_1.fq.gz -2 3/reads_2.fq.gz 4/reads_2.fq.gz",
    "paired": "-i index -l A -1 1/reads_1.fq.gz -2 1/reads_2.fq.gz",
    "single": "-i index -l SF -r 2/reads_2.fq.gz",
    "aligned": "-t transcripts.fa -l ISR -a 5/mapped.bam",
}
QUANT_ARGS = "--optimizer em --fldMean 200"
RUN = ["-c", PIPELINE / "tests/test.config", "run", PIPELINE / "main.nf", "--input", DATA / "sheet.csv"]
REFERENCE = ["--transcripts", DATA / "transcripts.fa", "--gtf", DATA / "1/annotation.gtf"]


def quantplug(words, *more):
    subprocess.run(["quantplug", *words.split(), *more, "--quiet"], cwd=DATA, check=True)


def setUpModule():
    for seed in "12345":
        make_example = PIPELINE.parent / "examples/make_example.py"
        subprocess.run([sys.executable, make_example, DATA / seed, "--pairs", "2000", "--seed", seed], check=True)
    (DATA / "sheet.csv").write_text(SHEET)
    # With a repeated sequence, the samples share their rows only if the index keeps it.
    fasta = (DATA / "1/transcripts.fa").read_text()
    (DATA / "transcripts.fa").write_text(f"{fasta}>twin\n{fasta.split()[1]}\n")
    quantplug("index -t transcripts.fa --keepDuplicates -i index")
    quantplug("quant -i index -1 5/reads_1.fq.gz -2 5/reads_2.fq.gz --writeMappings=5/mapped.bam -o 5/result")


class RealRun(unittest.TestCase):
    folder = WORK / "real"
    results = folder / "results"
    words = (*RUN, *REFERENCE, "-profile", "local", f"--quant_args={QUANT_ARGS}")

    @classmethod
    def setUpClass(cls):
        for name, words in DIRECT.items():
            quantplug(f"quant {words} -g 1/annotation.gtf {QUANT_ARGS}", "-o", f"direct/{name}")
        nextflow(cls.folder, *cls.words)
        cls.tasks = rows(cls.folder / "trace.tsv")

    def test_each_sample_equals_its_direct_run(self):
        for name in DIRECT:
            for table in ("quant.sf", "quant.genes.sf"):
                with self.subTest(sample=name, table=table):
                    direct = (DATA / "direct" / name / table).read_text()
                    self.assertEqual((self.results / "samples" / name / table).read_text(), direct)

    def test_matrices_hold_the_direct_values_in_the_order_of_the_sheet(self):
        for level, table in (("transcript", "quant.sf"), ("gene", "quant.genes.sf")):
            for kind, column in (("counts", "NumReads"), ("tpm", "TPM"), ("lengths", "EffectiveLength")):
                matrix = {row.pop("Name"): row for row in rows(self.results / f"cohort/cohort.{level}_{kind}.tsv")}
                self.assertEqual(list(next(iter(matrix.values()))), list(DIRECT))
                for name in DIRECT:
                    for row in rows(DATA / "direct" / name / table):
                        value = float(row[column])
                        self.assertAlmostEqual(float(matrix[row["Name"]][name]), value, delta=1e-3 + 1e-5 * value)
        self.assertTrue((self.results / "cohort/cohort.h5").read_bytes().startswith(b"\x89HDF"))

    def test_multiqc_counts_every_fragment_of_every_sample(self):
        data = self.results / "multiqc/multiqc_data"
        processed = {row["Sample"]: float(row["num_processed"]) for row in rows(data / "multiqc_salmon.txt")}
        self.assertEqual(processed, {"two lanes é": 4000, "paired": 2000, "single": 2000, "aligned": 2000})
        version = subprocess.check_output(["quantplug", "--version"], text=True).split()[1]
        self.assertIn(version, (data / "multiqc_software_versions.txt").read_text())

    def test_a_killed_task_is_tried_again_with_more_memory(self):
        tries = [(task["status"], int(task["memory"]) >> 30) for task in self.tasks if "(single)" in task["name"]]
        self.assertEqual(tries, [("FAILED", 4), ("COMPLETED", 8)])

    def test_resume_reruns_nothing(self):
        nextflow(self.folder, *self.words, "-resume")
        self.assertEqual([task["status"] for task in rows(self.folder / "trace.tsv")], ["CACHED"] * 7)


class OtherRuns(unittest.TestCase):
    def test_stub_run_makes_every_output(self):
        nextflow(WORK / "stub", *RUN, *REFERENCE, "-stub-run")
        results = WORK / "stub/results"
        expected = [f"samples/{name}/quant.sf" for name in DIRECT]
        expected += ["index/quantplug/index.h5", "cohort/cohort.gene_counts.tsv", "multiqc/multiqc_report.html"]
        self.assertEqual([(results / name).stat().st_size for name in expected], [0] * len(expected))

    def test_an_index_built_before_needs_no_fasta_and_no_genes(self):
        folder = WORK / "prebuilt"
        (DATA / "one.csv").write_text("only;1/reads_1.fq.gz;1/reads_2.fq.gz\n")
        log = nextflow(folder, *RUN[:-1], DATA / "one.csv", "--index", DATA / "index", "--skip_multiqc")
        self.assertNotIn("WARN", log)
        tasks = [task["name"] for task in rows(folder / "trace.tsv")]
        self.assertEqual(tasks, ["QUANTPLUG_QUANT (only)", "QUANTPLUG_MERGE (cohort)"])
        counts = rows(folder / "results/cohort/cohort.transcript_counts.tsv")
        self.assertAlmostEqual(sum(float(row["only"]) for row in counts), 2000, delta=5)

    def test_transcripts_are_taken_from_a_genome(self):
        folder = WORK / "genome"
        (DATA / "two.csv").write_text("only;1/reads_1.fq.gz;1/reads_2.fq.gz\n")
        reference = ["--genome", DATA / "1/genome.fa", "--gtf", DATA / "1/annotation.gtf"]
        nextflow(folder, *RUN[:-1], DATA / "two.csv", *reference, "--skip_multiqc")
        self.assertEqual(json.loads((folder / "results/index/quantplug/info.json").read_text())["num_decoys"], 1)
        counts = rows(folder / "results/cohort/cohort.gene_counts.tsv")
        self.assertEqual(len(counts), 30)

    def test_a_fault_in_the_last_row_starts_no_job(self):
        (DATA / "faulty.csv").write_text(SHEET + "late,absent.fq,,,auto\n")
        log = nextflow(WORK / "faulty", *RUN[:-1], DATA / "faulty.csv", *REFERENCE, check=False)
        self.assertIn("faulty.csv, line 7: there is no file", log)
        self.assertEqual(list((WORK / "faulty").rglob(".command.sh")), [])

    def test_a_container_profile_asks_for_an_image(self):
        log = nextflow(WORK / "docker", *RUN, *REFERENCE, "-profile", "docker", check=False)
        self.assertIn("needs --container", log)

    def test_every_profile_loads(self):
        settings = {
            "slurm,apptainer": ("slurm", "apptainer"),
            "awsbatch,docker": ("awsbatch", "docker"),
            "local,conda": ("local", "conda"),
        }
        for profiles, (executor, engine) in settings.items():
            shown = nextflow(WORK / "profiles", "config", "-flat", "-profile", profiles, PIPELINE)
            self.assertIn(f"process.executor = '{executor}'", shown)
            self.assertIn(f"{engine}.enabled = true", shown)

    def test_each_process_gets_its_image(self):
        images = ["--container", "own/quantplug:1", "--multiqc_container", "own/multiqc:1"]
        shown = nextflow(WORK / "images", "-q", "inspect", PIPELINE / "main.nf", "-profile", "docker", *images)
        used = {process["name"]: process["container"] for process in json.loads(shown)["processes"]}
        self.assertEqual(used.pop("MULTIQC"), "own/multiqc:1")
        self.assertEqual(list(used.values()), ["own/quantplug:1"] * 3)
