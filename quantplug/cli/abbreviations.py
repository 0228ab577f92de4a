"""Which flag an abbreviation means where several start with it. So a new flag never changes an old command line.

Each command has the flags of salmon 1.10, which come first, and then the others of quantplug 0.1.
"""

_FLAGS_BY_AGE = {
    "index": (
        """
        decoys features filterSize gencode help help-alignment help-reads index keepDuplicates keepFixedFasta
        kmerLen no-clip no-version-check perfectHash sasamp sparse threads tmpdir transcripts type
        """,
        "genome gtf help-all numThreads plugin quiet",
    ),
    "quant": (
        """
        alignments allowDovetail allowOrphans alternativeInitMode auxDir auxTargetFile bandwidth biasCorrect
        biasSpeedSamp bootstrapReproject conditionalGCBins consensusSlack consistentHits coverage decoyThreshold
        disableAlignmentCache disableChainingHeuristic discardOrphans discardOrphansQuasi dumpEq dumpEqWeights
        eqclasses extraSensitive fasterMapping fldMax fldMean fldSD forgettingFactor fullLengthAlignment gcBias
        gcSizeSamp ge gencode geneMap go hardFilter help help-alignment help-reads hitFilterPolicy incompatPrior
        index initUniform libType ma mappingCacheMemoryLimit mates1 mates2 maxHashResizeThreads maxMMPExtension
        maxOcc maxOccsPerHit maxReadOcc maxRecoverReadOcc meta mimicBT2 mimicStrictBT2 minAlnProb
        minAssignedFrags minLen minScoreFraction mismatchSeedSkip mp no-version-check noBiasLengthThreshold
        noEffectiveLengthCorrection noErrorModel noExtrapolateCounts noFragLenFactor noFragLengthDist
        noGammaDraw noLengthCorrection noRichEqClasses noSingleFragProb numAuxModelSamples numBiasSamples
        numBootstraps numErrorBins numGCBins numGibbsSamples numPreAuxModelSamples numRequiredObs ont
        orphanChainSubThresh output perNucleotidePrior perTranscriptPrior posBias postMergeChainSubThresh
        preMergeChainSubThresh quasiCoverage quiet rangeFactorizationBins rankEqClasses recoverOrphans
        reduceGCMemory sampleOut sampleUnaligned scoreExp seqBias sigDigits skipQuant softclip softclipOverhangs
        splitSpanningSeeds splitWidth strictIntersect targets thinningFactor threads unmatedReads useEM
        useErrorModel useFSPD useVBOpt validateMappings vbPrior writeMappings writeOrphanLinks writeQualities
        writeUnmappedNames
        """,
        """
        bias decoys factorization genome gtf help-all interleaved keepDuplicates kmerLen mapper maxIterations
        no-clip numReplicates numThreads optimizer plugin sampler seed sketch tolerance transcripts type
        vbWarmUp
        """,
    ),
}


def flags_by_age(command: str) -> list[set[str]]:
    """`infer` and `export` have some of the flags of `quant`."""
    return [set(names.split()) for names in _FLAGS_BY_AGE["index" if command == "index" else "quant"]]
