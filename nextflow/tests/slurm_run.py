"""The pipeline on the Slurm that on_slurm.sh has started."""

import re
import unittest

from runs import PIPELINE, WORK, nextflow, rows
from samples import DATA, DIRECT, QUANT_ARGS, REFERENCE, run_directly

HOUR = 3_600_000  # milliseconds


class OnSlurm(unittest.TestCase):
    folder = WORK / "slurm"

    @classmethod
    def setUpClass(cls):
        run_directly()
        run = ["-c", PIPELINE / "tests/slurm.config", "run", PIPELINE / "main.nf", "--input", DATA / "sheet.csv"]
        print(
            nextflow(
                cls.folder, *run, *REFERENCE, f"--quant_args={QUANT_ARGS}", "-profile", "slurm", "--queue", "chosen"
            )
        )
        cls.tasks = rows(cls.folder / "trace.tsv")
        cls.node_log = (WORK / "cluster/slurmd.log").read_text()

    def tries(self, sample):
        tries = [task for task in self.tasks if f"({sample})" in task["name"]]
        self.assertEqual([task["status"] for task in tries], ["FAILED", "COMPLETED"])
        return tries

    def test_every_task_was_a_job_in_the_chosen_partition(self):
        jobs = re.findall(r"JobId=(\d+) .*Partition=chosen ", (WORK / "cluster/jobs.txt").read_text())
        self.assertCountEqual(jobs, [task["native_id"] for task in self.tasks])
        self.assertEqual(len(jobs), 9)

    def test_a_task_that_is_killed_for_its_memory_is_tried_again(self):
        killed, again = self.tries("two lanes é")
        self.assertRegex(self.node_log, rf"\b{killed['native_id']}\b.* exceeded memory limit")
        self.assertEqual(int(again["memory"]) >> 30, 8)

    def test_a_task_that_runs_out_of_time_is_tried_again(self):
        killed, again = self.tries("single")
        self.assertEqual(killed["exit"], "140")  # SIGUSR2, which Nextflow asks Slurm to send before the limit
        self.assertEqual(int(again["time"]), 4 * HOUR)

    def test_the_results_equal_those_of_direct_runs(self):
        results = self.folder / "results"
        for name in DIRECT:
            direct = (DATA / "direct" / name / "quant.sf").read_text()
            self.assertEqual((results / "samples" / name / "quant.sf").read_text(), direct)
        self.assertEqual(list(rows(results / "cohort/cohort.gene_counts.tsv")[0]), ["Name", *DIRECT])
        for report in ("cohort/cohort.report.html", "multiqc/multiqc_report.html"):
            self.assertIn("paired", (results / report).read_text())
