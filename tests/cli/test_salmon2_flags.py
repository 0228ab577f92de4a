"""Each flag of salmon 2.12 works, gets a notice or is refused with a remedy, as the manual says."""

import re

import numpy as np
import pysam
import pytest

from helpers import ROOT, column, random_bases, refuse, reverse_complement, run, succeed, write_fasta, write_reads
from quantplug.choices.registry import Registry
from quantplug.cli import commands
from quantplug.cli.salmon_flags import take_foreign
from quantplug.support.errors import QuantplugError

# "=" marks a flag that takes a value. test_salmon_commands.py has those of salmon 1.10, and runs them.
FLAGS = {
    "index": """transcripts= index= kmerLen= minimizerLen= threads= keepIntermediate keepFixedFasta filterSize= tmpdir=
    sshashTmpDir= ramLimit= keepDuplicates gencode decoys= no-clip quiet""",
    "quant": """
    index= alignments= rad= targets= noErrorModel errorModel annotation= genome= juncMissDiscount= libType=
    mates1= mates2= unmatedReads= output= geneMap= ignoreTxVersion threads= decoder= threadPolicy= sketch
    sketchStrictOrphans useEM no-progress meta rangeFactorizationBins= incompatPrior= dumpEq dumpEqWeights
    writeUnmappedNames writeMappings= writeBam= bamCompressThreads= writeRad= deterministic online keepRad
    radScratchDir= seqBias gcBias posBias biasSeedEMIters= dumpBiasModels radCompress= noCompressRad
    numBootstraps= numGibbsSamples= thinningFactor= ont noLengthCorrection noEffectiveLengthCorrection
    minScoreFraction= orphanChainSubThresh= fullLengthAlignment sparseSeeds refMEMs uniMEMs ma= mp= go= ge=
    consensusSlack= maxOccsPerHit= vbPrior= emAccel= stopRule= fldMean= fldSD= fldMax= fldPolicy=
    forgettingFactor= initUniform perTranscriptPrior perNucleotidePrior sigDigits= maxReadOcc=
    orphansRequireUnmappedMate allowDovetail dovetailTolerance= bandwidth= recoverOrphans
    discardOrphansQuasi decoyThreshold= minAlnProb= scoreExp= hardFilter allowDecoyOrphans softclip
    softclipOverhangs preMergeChainSubThresh= postMergeChainSubThresh= biasSpeedSamp= numAuxModelSamples=
    noBiasLengthThreshold numErrorBins= numGCBins= conditionalGCBins= discardOrphans
    mappingCacheMemoryLimit= disableChainingHeuristic mismatchSeedSkip= reduceGCMemory skipQuant eqclasses=
    numPreAuxModelSamples= noFragLengthDist noSingleFragProb sampleOut sampleUnaligned writeQualities
    hitFilterPolicy= maxRecoverReadOcc= validateMappings writeSam= quiet""",
    "quantmerge": "quants= names= column= genes missing= output= quiet",
}


def documented_statuses():
    table = (ROOT / "docs/salmon.md").read_text().partition("## What differs")[0]
    rows = [line.split("|") for line in table.splitlines() if line.startswith("| ")]
    return {name: row[1].strip() for row in rows for name in re.findall(r"`--([\w-]+)", row[2])}


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_is_known_and_has_its_status_in_the_manual(command):
    registry, statuses = Registry(), {}
    parser = commands._parser(command, commands._flag_groups(commands.COMMANDS[command], registry), registry)
    for flag in FLAGS[command].split():
        name = flag.rstrip("=")
        given, loose = parser.parse([f"--{name}", *(["x.bam" if name == "writeBam" else "1"] * flag.endswith("="))])
        assert (len(given), loose) == (1, [])
        try:
            statuses[name] = "Notice" if take_foreign(command, given) else "Works"
        except QuantplugError:
            statuses[name] = "Refused"
    documented = documented_statuses()
    assert statuses == {name: documented.get(name) for name in statuses}


def test_a_command_of_salmon_2(example, tmp_path):
    flags = ["-p", 0, "--ignoreTxVersion", "--deterministic", "--decoder", "serial", "--emAccel", "squarem"]
    outcome = succeed("-q", *example.quant, *flags, "--writeBam", tmp_path / "m.bam", "-o", tmp_path)
    assert outcome.err == ""
    assert (tmp_path / "quant.sf").read_bytes() == (example.result / "quant.sf").read_bytes()
    with pysam.AlignmentFile(tmp_path / "m.bam") as mappings:
        assert mappings.is_bam


def test_flags_and_words_before_the_command():
    assert succeed("-V").out == succeed("--version").out
    assert succeed("help", "quant").out == succeed("quant", "--help").out
    assert "alevin-fry" in run("alevin", "-l", "ISR").err


def test_a_new_flag_takes_no_old_abbreviation(example, tmp_path):
    said = succeed(*example.quant, "--deco", 0.9, "--on", "-o", tmp_path).err
    assert "--decoyThreshold, --ont" in said


def test_allow_decoy_orphans_keeps_what_a_decoy_fits_better(tmp_path):
    rng = np.random.default_rng(2)
    gene = random_bases(rng, 600)
    copy = "".join(reverse_complement(base) if at % 50 == 0 else base for at, base in enumerate(gene))
    flags = ["-t", write_fasta(tmp_path / "t.fa", {"t": gene}), "--genome", write_fasta(tmp_path / "g.fa", {"g": copy})]
    flags += [*write_reads(tmp_path, [copy[at : at + 100] for at in range(0, 500, 10)]), "--minAssignedFrags", 0]
    for extra, count in (([], 0), (["--allowDecoyOrphans"], 50)):
        succeed("quant", *flags, *extra, "-o", tmp_path)
        assert column(tmp_path) == {"t": count}


def test_several_fastas_give_the_index_of_their_concatenation(example, tmp_path):
    (tmp_path / "decoys").write_text("chr1\n")
    (tmp_path / "joined.fa").write_text(example.fasta.read_text() + example.genome.read_text())
    for name, fastas in (("apart", [example.fasta, example.genome]), ("joined", [tmp_path / "joined.fa"])):
        succeed("index", "-t", *fastas, "-d", tmp_path / "decoys", "-i", tmp_path / name)
    assert (tmp_path / "apart/info.json").read_text() == (tmp_path / "joined/info.json").read_text()
    (tmp_path / "again.fa").write_text(">tx1.1\nACGT\n")
    message = refuse("index", "-t", example.fasta, tmp_path / "again.fa", "-i", tmp_path / "twice")
    assert "again.fa" in message
    assert "transcripts.fa" in message


def test_targets_beside_an_index_are_ignored_with_a_warning(example, tmp_path):
    assert "what they set: --targets." in succeed(*example.quant, "-t", example.genome, "-o", tmp_path).err
    assert (tmp_path / "quant.sf").read_bytes() == (example.result / "quant.sf").read_bytes()
