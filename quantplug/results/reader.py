"""A stored result as the `Contents` that were written, so that it can be estimated again."""

import numpy as np

from quantplug.contracts.inference import Problem
from quantplug.results.evidence import read_evidence, read_held_bias
from quantplug.results.result import REMEDY, Result
from quantplug.results.writer import Contents
from quantplug.support.hdf5 import damaged


def read_contents(result: Result) -> Contents:
    """Without its estimates."""
    size = len(result.targets)
    names, lengths, effective_lengths, optimized_lengths, online_counts = map(
        result._of_targets, ("name", "length", "effective_length", "optimized_length", "online_count")
    )
    start, prior, prior_before_models = (
        result._read(f"targets/{name}") if result._has(f"targets/{name}") else np.ones(size)
        for name in ("start", "prior", "prior_before_models")
    )
    positive = optimized_lengths, start, prior, prior_before_models
    if not all(values.shape == (size,) and (values > 0).all() for values in positive):
        raise damaged(result.path, REMEDY)
    problem = Problem(
        result._target_classes,
        optimized_lengths,
        start,
        prior=prior,
        genes=result.gene_map,
        targets=result.targets,
        fragment_lengths=result.fragment_lengths,
        library_type=result.info["library"]["type"],
        encoded_names=names,
    )
    return Contents(
        info=result.info,
        problem=problem,
        lengths=lengths,
        effective_lengths=effective_lengths,
        online_counts=online_counts,
        exons=result.exons,
        without_gene=result._read("genes/unlisted_transcripts") if result.gene_map else np.zeros(0, np.int64),
        prior_before_models=prior_before_models if result._has("targets/prior_before_models") else None,
        has_own_start=result._has("targets/start"),
        learned=result.learned,
        evidence=read_evidence(result, problem),
        held_bias=read_held_bias(result),
        background=result._of_targets("background") if result._has("targets/background") else None,
        expected=result._read("evidence/expected") if result._has("evidence/expected") else None,
    )
