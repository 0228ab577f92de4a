"""The pipeline on the real runtime, against direct runs of quantplug."""

import json
import subprocess
import unittest

from runs import PIPELINE, WORK, nextflow, rows
from samples import DATA, DIRECT, QUANT_ARGS, REFERENCE, RUN, SHEET, make_samples, quantplug, run_directly

# Each file of reads or alignments there has these numbers of fragments.
TINY = PIPELINE.parent / "galaxy/test-data"
TINY_COUNTS = {"txA": 30, "txB": 20, "txC": 10}


def setUpModule():
    make_samples()


class RealRun(unittest.TestCase):
    folder = WORK / "real"
    results = folder / "results"
    words = (*RUN, *REFERENCE, "-profile", "local", f"--quant_args={QUANT_ARGS}")

    @classmethod
    def setUpClass(cls):
        run_directly()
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

    def test_the_cohort_is_that_of_the_study_command(self):
        quantplug(f"study --samples sheet.csv -t transcripts.fa -g 1/annotation.gtf {QUANT_ARGS} -o study")
        ours, theirs = (
            {path.name: path.suffix == ".tsv" and path.read_text() for path in (folder / "cohort").glob("cohort.*")}
            for folder in (self.results, DATA / "study")
        )
        self.assertEqual(ours, theirs)
        self.assertIn("two lanes é\twild type\n", ours["cohort.samples.tsv"])

    def test_one_report_compares_the_samples(self):
        (report,) = (self.results / "cohort").glob("*.html")
        self.assertEqual(report.name, "cohort.report.html")
        self.assertEqual([name for name in DIRECT if name in report.read_text()], list(DIRECT))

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
        expected += ["cohort/cohort.report.html"]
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

    def run_tiny(self, name, sheet, *words, check=True):
        (DATA / f"{name}.csv").write_text(sheet.replace("@", f"{TINY}/"))
        return nextflow(WORK / name, *RUN[:-1], DATA / f"{name}.csv", *words, "--skip_multiqc", check=check)

    def assert_true_counts(self, results, samples):
        counts = rows(results / "cohort/cohort.transcript_counts.tsv")
        for sample in samples:
            self.assertEqual({row["Name"]: round(float(row[sample])) for row in counts}, TINY_COUNTS)
            genes = rows(results / "cohort/cohort.gene_counts.tsv")
            self.assertEqual({row["Name"]: round(float(row[sample])) for row in genes}, {"gene1": 50, "gene2": 10})

    def test_a_genome_and_its_annotation_serve_reads_and_genome_bams(self):
        sheet = "sample,fastq_1,fastq_2,genome_bam,strandedness,long_reads\n"
        sheet += "reads,@reads_1.fq.gz,@reads_2.fq.gz,,reverse,\n"
        sheet += "short,,,@genome.bam,reverse,no\nlong,,,@genome_long.bam,forward,yes\n"
        self.run_tiny("genome", sheet, "--genome", TINY / "annotated_genome.fa", "--gtf", TINY / "annotation.gtf")
        results = WORK / "genome/results"
        self.assertEqual(json.loads((results / "index/quantplug/info.json").read_text())["num_decoys"], 1)
        self.assert_true_counts(results, ["reads", "short", "long"])
        self.assertEqual({path.parent.name for path in results.glob("samples/*/nascent.tsv")}, {"reads", "short"})
        lengths = rows(results / "cohort/cohort.transcript_lengths.tsv")
        self.assertEqual(len({row["long"] for row in lengths}), 1, "long reads get no length correction")

    def test_transcripts_get_the_model_too_from_a_genome_and_its_annotation(self):
        sheet = "sample,fastq_1,bam,long_reads\nreads,@reads_1.fq.gz,,\nlong,,@long.bam,yes\n"
        reference = ["--transcripts", TINY / "transcripts.fa", "--genome", TINY / "annotated_genome.fa"]
        self.run_tiny("all_three", sheet, *reference, "--gtf", TINY / "annotation.gtf")
        results = WORK / "all_three/results"
        self.assert_true_counts(results, ["reads", "long"])
        self.assertEqual([path.parent.name for path in results.glob("samples/*/nascent.tsv")], ["reads"])

    def test_samples_that_could_not_be_merged_start_no_job(self):
        sheet = "sample,fastq_1,genome_bam\nreads,@reads_1.fq.gz,\nshort,,@genome.bam\n"
        self.assertIn("leave out --transcripts", self.run_tiny("mixed", sheet, *REFERENCE, check=False))
        self.assertEqual(list((WORK / "mixed").rglob(".command.sh")), [])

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
        self.assertEqual(list(used.values()), ["own/quantplug:1"] * 4)


class InPlaceOfSalmon(unittest.TestCase):
    folder = WORK / "swap"

    @classmethod
    def setUpClass(cls):
        tests = PIPELINE / "tests"
        nextflow(cls.folder, "-C", tests / "swap.config", "run", tests / "swap.nf", "--data", DATA)

    def test_each_sample_equals_its_direct_run(self):
        quantplug("index -t transcripts.fa --genome 1/genome.fa --gencode -k 25 -i decoyed")
        direct = {
            "lanes": "-i decoyed -1 3/reads_1.fq.gz 4/reads_1.fq.gz -2 3/reads_2.fq.gz 4/reads_2.fq.gz",
            "single": "-i decoyed -l SF -r 2/reads_2.fq.gz",
            "aligned": "-t transcripts.fa -a 5/mapped.bam",
        }
        for name, words in direct.items():
            quantplug(f"quant {words} -g 1/annotation.gtf -o swap/{name}")
            for table in ("quant.sf", "quant.genes.sf"):
                self.assertEqual((self.folder / name / table).read_text(), (DATA / "swap" / name / table).read_text())
        self.assertEqual(json.loads((self.folder / "lanes_meta_info.json").read_text())["num_processed"], 4000)
        self.assertEqual(json.loads((self.folder / "single/cmd_info.json").read_text())["libType"], "SF")
        self.assertEqual(
            json.loads((self.folder / "lanes_lib_format_counts.json").read_text())["expected_format"], "ISR"
        )

    def test_the_modules_for_rnaseq_give_the_same(self):
        tests, folder = PIPELINE / "tests", WORK / "rnaseq"
        nextflow(folder, "-C", tests / "swap.config", "run", tests / "swap_rnaseq.nf", "--data", DATA)
        quantplug("index -t transcripts.fa --genome 1/genome.fa --gencode -k 25 -i rnaseq")
        quantplug(
            "quant -i rnaseq -l ISR -1 3/reads_1.fq.gz 4/reads_1.fq.gz -2 3/reads_2.fq.gz 4/reads_2.fq.gz -o lanes"
        )
        for name, expected in (("lanes", DATA), ("aligned", self.folder)):
            self.assertEqual((folder / name / "quant.sf").read_text(), (expected / name / "quant.sf").read_text())
        self.assertEqual(json.loads((folder / "lanes_lib_format_counts.json").read_text())["expected_format"], "ISR")
        self.assertEqual(*({*(own / "emitted.txt").read_text().splitlines()} for own in (folder, self.folder)))

    def test_versions_are_tuples_in_the_output_and_the_topic(self):
        version = subprocess.check_output(["quantplug", "--version"], text=True).strip()
        for name in ("emitted.txt", "topic.txt"):
            lines = set((self.folder / name).read_text().splitlines())
            self.assertEqual(lines, {f"SALMON_INDEX {version}", f"SALMON_QUANT {version}"})
