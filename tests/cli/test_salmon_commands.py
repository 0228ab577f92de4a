"""salmon's command lines, unchanged but for the program's name."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT, column, log_correlation, meta_info, run, succeed
from quantplug.cli.salmon_flags import FOREIGN

# Every flag of salmon 1.10 and of its 0.8 manual, with a value where it takes one.
INDEX = """kmerLen=25 gencode threads=2 keepDuplicates no-clip keepFixedFasta filterSize=-1 tmpdir=x sparse type=puff
type=quasi perfectHash sasamp=1"""
QUANT = """
libType=ISR threads=2 numThreads=2 quiet auxDir=aux_info sigDigits=3 skipQuant minAssignedFrags=10 dumpEq
dumpEqWeights writeUnmappedNames writeOrphanLinks seqBias gcBias posBias numBiasSamples=2000000 biasSpeedSamp=5
reduceGCMemory gcSizeSamp=1 noBiasLengthThreshold fldMean=250 fldSD=25 fldMax=1000 noLengthCorrection
noEffectiveLengthCorrection noFragLengthDist noSingleFragProb useVBOpt useEM vbPrior=0.01 perTranscriptPrior
perNucleotidePrior incompatPrior=0.0 rangeFactorizationBins=4 scoreExp=1 initUniform alternativeInitMode meta
forgettingFactor=0.65 numPreAuxModelSamples=5000 numAuxModelSamples=5000000 maxReadOcc=200 maxOccsPerHit=1000
maxRecoverReadOcc=2500 numBootstraps=2 numGibbsSamples=2 thinningFactor=16 noGammaDraw bootstrapReproject
writeQualities validateMappings discardOrphansQuasi recoverOrphans allowDovetail ma=2 mp=-4 go=6 ge=2 bandwidth=15
minScoreFraction=0.65 minAlnProb=1e-5 decoyThreshold=1 hardFilter softclip softclipOverhangs fullLengthAlignment
mimicBT2 mimicStrictBT2 consensusSlack=0.35 preMergeChainSubThresh=0.75 postMergeChainSubThresh=0.9
orphanChainSubThresh=0.95 mismatchSeedSkip=3 disableChainingHeuristic hitFilterPolicy=AFTER ont gencode
discardOrphans noErrorModel numErrorBins=6 sampleOut mappingCacheMemoryLimit=2000000 numGCBins=25
conditionalGCBins=3 numRequiredObs=5 maxHashResizeThreads=1 noRichEqClasses noFragLenFactor disableAlignmentCache
rankEqClasses noExtrapolateCounts consistentHits sampleUnaligned"""


@pytest.mark.parametrize("flag", INDEX.split())
def test_index_flags(example, tmp_path, flag):
    succeed("index", "-t", example.fasta, "-i", tmp_path, *f"--{flag}".split("="))
    assert (tmp_path / "index.h5").exists()


@pytest.mark.parametrize("flag", QUANT.split())
def test_quant_flags(example, tmp_path, flag):
    succeed(*example.quant, "-o", tmp_path, *f"--{flag}".split("="))
    assert meta_info(tmp_path)["percent_mapped"] > 95


def test_the_docs_table_has_every_flag_in_its_place():
    table = (ROOT / "docs/salmon.md").read_text().partition("## What differs")[0]
    rows = [line.split("|") for line in table.splitlines() if line.startswith("| ")]
    listed = {name: row[1].strip() for row in rows for name in re.findall(r"`--([\w-]+)", row[2])}
    foreign = {
        flag.name: "Refused" if group.refused else "Notice"
        for groups in FOREIGN.values()
        for group in groups
        for flag in group.flags()
    }
    expected = {flag.partition("=")[0]: "Works" for flag in (INDEX + " " + QUANT).split()} | foreign
    assert {name: listed.get(name) for name in expected} == expected


def test_notices_and_refusals(example, tmp_path):
    assert "--consensusSlack is ignored" in succeed(*example.quant, "-o", tmp_path, "--consensusSlack", 0.2).err
    assert (
        "No effect, as this run does not use what they set: --thinningFactor."
        in succeed(*example.quant, "-o", tmp_path, "--thinningFactor", 3).err
    )
    assert "Give the sequences as FASTA" in run("index", "-t", example.fasta, "-i", tmp_path, "--features").err


@pytest.mark.parametrize(
    "flags",
    [
        "--skipQuant --numBootstraps 2",
        "--skipQuant --sigDigits 5",
        "--decoyThreshold 0.9",
        "--numBiasSamples 9",
        "--no-clip",
        "--seed 4",
        "--mimicBT2 --go 9",
        "--hardFilter --minAlnProb 0.1",
        "--noFragLengthDist --noSingleFragProb",
    ],
)
def test_a_flag_with_nothing_to_act_on_gets_a_warning(example, tmp_path, flags):
    idle = [word for word in flags.split() if word.startswith("--")][-1]
    assert f"what they set: {idle}." in succeed(*example.quant, "-o", tmp_path, *flags.split()).err


def test_flags_that_act_get_no_warning(example, tmp_path):
    flags = "--seed 4 --numBootstraps 2 --mimicBT2 --go 5 --recoverOrphans --sigDigits 5"
    assert "No effect" not in succeed(*example.quant, "-o", tmp_path, *flags.split()).err


def test_help_gives_each_mappers_own_k():
    defaults = re.findall(r"--kmerLen.*?default:\s+(\d+)", succeed("index", "--help").out, re.DOTALL)
    assert sorted(defaults) == ["20", "31"]


def test_spellings(example, tmp_path):
    succeed(
        "--no-version-check",
        "quant",
        f"--ind={example.index}",
        *example.reads,
        "-p2",
        "-lISR",
        "--mp",
        "-4",
        "-qd",
        "--sk",
        f"-o{tmp_path}",
    )
    given = json.loads((tmp_path / "cmd_info.json").read_text())
    assert [given[key] for key in ("threads", "libType", "mp", "quiet", "dumpEqWeights", "skipQuant")] == [
        "2",
        "ISR",
        "-4",
        [],
        [],
        [],
    ]


def shell(example, folder, script):
    """Run as a wrapper would, in a folder with its inputs, with `salmon` replaced."""
    inputs = {
        "transcripts.fa": example.fasta,
        "genome.fa": example.genome,
        "genes.gtf": example.gtf,
        "1.fq.gz": example.mates[0],
        "2.fq.gz": example.mates[1],
    }
    for name, path in inputs.items():
        (folder / name).symlink_to(path)
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", re.sub(r"\bsalmon (?=[-iq])", "quantplug ", script)],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_the_nf_core_modules(example, tmp_path):
    script = """
    grep '^>' genome.fa | cut -d ' ' -f 1 | sed 's/>//g' > decoys.txt
    cat transcripts.fa genome.fa > gentrome.fa
    salmon index --threads 2 -t gentrome.fa -d decoys.txt --gencode -k 31 -i idx
    salmon quant --geneMap genes.gtf --threads 2 --libType=A --index idx -1 1.fq.gz -2 2.fq.gz --skipQuant -o strand
    salmon quant --geneMap genes.gtf --threads 2 --libType=ISR --index idx -1 1.fq.gz -2 2.fq.gz -z m.bam -o reads
    salmon quant --geneMap genes.gtf --threads 2 --libType=SR --index idx -r 1.fq.gz --seqBias --gcBias -o single
    salmon quant --geneMap genes.gtf --threads 2 --libType=ISR -t transcripts.fa -a m.bam -o aligned
    salmon --version
    """
    shell(example, tmp_path, script)
    counts = json.loads((tmp_path / "strand/lib_format_counts.json").read_text())
    forward, reverse = (sum(counts[f"{layout}S{strand}"] for layout in ("", "I", "M", "O")) for strand in "FR")
    assert reverse / (forward + reverse) > 0.99
    assert not (tmp_path / "strand/quant.sf").exists()
    assert (
        log_correlation(
            column(tmp_path / "reads", file="quant.genes.sf"), column(tmp_path / "aligned", file="quant.genes.sf")
        )
        > 0.999
    )
    assert meta_info(tmp_path / "aligned")["index_seq_hash"] == meta_info(tmp_path / "reads")["index_seq_hash"]


def test_the_galaxy_wrapper(example, tmp_path):
    common = """--geneMap genes.gtf --incompatPrior 0.0 --biasSpeedSamp 5 --fldMax 1000 --fldMean 250 --fldSD 25
    --forgettingFactor 0.65 --maxReadOcc 100 --numBiasSamples 2000000 --numAuxModelSamples 5000000
    --numPreAuxModelSamples 5000 --rangeFactorizationBins 0 --numGibbsSamples 0 --numBootstraps 0 --thinningFactor 16
    --sigDigits 3 --vbPrior 1.0000000000000001e-05""".replace("\n", " ")
    script = f"""
    mkdir index output aligned merge && echo chr1 > decoys.txt && cat transcripts.fa genome.fa > joined.fa
    salmon --no-version-check index -i ./index --kmerLen 31 --gencode --threads 2 \
        --transcripts joined.fa --decoy decoys.txt
    salmon --no-version-check quant --index ./index --libType ISR \
        --mates1 <(zcat < 1.fq.gz) --mates2 <(zcat < 2.fq.gz) \
        --threads 2 --validateMappings --minScoreFraction 0.65 --ma 2 --mp 4 --go 6 --ge 2 --consensusSlack 0.35 \
        --allowDovetail --recoverOrphans --writeMappings=./output/samout.sam {common} -o ./output
    salmon --no-version-check quant -t transcripts.fa -l SR -a output/samout.sam --threads 2 \
        --numErrorBins 6 {common} -o aligned
    ln -s ../output/quant.sf merge/quant.sf
    salmon --no-version-check quantmerge --quants merge aligned --names one two \
        --column numreads --missing 0 -o merged.tsv
    """
    shell(example, tmp_path, script)
    assert log_correlation(column(tmp_path, "one", "merged.tsv"), column(tmp_path, "two", "merged.tsv")) > 0.99
    assert meta_info(tmp_path / "output")["num_decoy_targets"] == 1
