"""The samples of the tests, in a folder with an awkward name, and how to quantify each without Nextflow."""

import subprocess
import sys
from functools import cache

from runs import PIPELINE, WORK

DATA = WORK / 'it\'s "data" (1); é'
SHEET = """sample,fastq_1,fastq_2,bam,strandedness,condition
two lanes é,3/reads_1.fq.gz,3/reads_2.fq.gz,,reverse,wild type
paired,1/reads_1.fq.gz,1/reads_2.fq.gz,,auto,mutant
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


@cache
def make_samples():
    for seed in "12345":
        make_example = PIPELINE.parent / "examples/make_example.py"
        subprocess.run([sys.executable, make_example, DATA / seed, "--pairs", "2000", "--seed", seed], check=True)
    (DATA / "sheet.csv").write_text(SHEET)
    # With a repeated sequence and a poly-A tail, the samples share their rows only if the index keeps both.
    fasta = (DATA / "1/transcripts.fa").read_text()
    (DATA / "transcripts.fa").write_text(f"{fasta}>twin\n{fasta.split()[1]}\n>tailed\n{'ACGTC' * 60}{'A' * 30}\n")
    quantplug("index -t transcripts.fa --keepDuplicates --no-clip -i index")
    quantplug("quant -i index -1 5/reads_1.fq.gz -2 5/reads_2.fq.gz --writeMappings=5/mapped.bam -o 5/result")


@cache
def run_directly():
    make_samples()
    for name, words in DIRECT.items():
        quantplug(f"quant {words} -g 1/annotation.gtf {QUANT_ARGS}", "-o", f"direct/{name}")
