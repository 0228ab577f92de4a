"""salmon's three JSON files, with its keys and types, and a few keys of our own."""

from typing import Any

import numpy as np

from quantplug.online.fragment_lengths import mean_and_sd
from quantplug.results.result import Result
from quantplug.support.version import SALMON_FORMAT_VERSION

LEGACY_BIAS_BINS = 4096
LENGTH_CLASSES = 5
DIGEST_KEYS = {
    "index_seq_hash": "SeqHash",
    "index_name_hash": "NameHash",
    "index_seq_hash512": "SeqHash512",
    "index_name_hash512": "NameHash512",
    "index_decoy_seq_hash": "DecoySeqHash",
    "index_decoy_name_hash": "DecoyNameHash",
}


def _versions(info: dict[str, Any]) -> dict[str, str]:
    return {"salmon_version": SALMON_FORMAT_VERSION, "quantplug_version": info["versions"]["quantplug"]}


def cmd_info(result: Result, aux_dir: str) -> dict[str, Any]:
    return {**_versions(result.info), **result.info["given"], "auxDir": aux_dir}


def lib_format_counts(result: Result) -> dict[str, Any]:
    library, fates = result.info["library"], result.info["fates"]
    # An older result lacks that number, but its counts by format hold nearly all of those fragments.
    of_older = fates["assigned"] + fates["wrong_strand"] + fates["too_many_hits"]
    if result._has_added_targets:
        of_older = max(sum(library["counts"].values()), library["compatible"])
    mapped = library.get("on_transcripts", of_older)
    forward, reverse = library["forward"], library["reverse"]
    return {
        "read_files": f"[ {', '.join(result.info['inputs'])}]",
        "expected_format": library["type"],
        "compatible_fragment_ratio": library["compatible"] / max(mapped, 1),
        "num_compatible_fragments": library["compatible"],
        "num_assigned_fragments": fates["assigned"],
        "num_frags_with_concordant_consistent_mappings": library["concordant"],
        "num_frags_with_inconsistent_or_orphan_mappings": mapped - library["concordant"],
        "strand_mapping_bias": forward / max(forward + reverse, 1),
        **library["counts"],
    }


def meta_info(result: Result, wrote_classes: bool, with_weights: bool) -> dict[str, Any]:
    info = result.info
    fates, reference, replicates = info["fates"], info["reference"], info["replicates"]
    processed = sum(fates.values())
    mean, sd = mean_and_sd(result.fragment_lengths)
    used = {(plugin["kind"], plugin["name"]) for plugin in info["plugins"]}
    properties = {
        "range_factorized": ("factorization", "range") in used,
        "scalar_weights": with_weights,
        "gzipped": True,
    }
    ranks = np.arange(1, LENGTH_CLASSES + 1) * max(len(result.lengths) // LENGTH_CLASSES, 1)
    return {
        **_versions(info),
        "samp_type": replicates["kind"] if replicates else "none",
        "opt_type": "vb" if info["variational"] else "em",
        "quant_errors": info["errors"],
        "num_libraries": 1,
        "library_types": [info["library"]["type"]],
        "frag_dist_length": len(result.fragment_lengths),
        "frag_length_mean": mean,
        "frag_length_sd": sd,
        "seq_bias_correct": ("bias model", "seq") in used,
        "gc_bias_correct": ("bias model", "gc") in used,
        "num_bias_bins": LEGACY_BIAS_BINS,
        "mapping_type": info["mapping_type"],
        "keep_duplicates": reference["keep_duplicates"],
        "num_targets" if info["errors"] else "num_valid_targets": len(result.lengths),
        "num_decoy_targets": reference["num_decoys"],
        "num_eq_classes": len(result.classes) if result._has_added_targets else info["classes"],
        "serialized_eq_classes": wrote_classes,
        "eq_class_properties": [name for name, holds in properties.items() if holds],
        "length_classes": np.sort(result.lengths)[ranks.clip(max=len(result.lengths) - 1)].tolist(),
        **{key: reference["digests"][name] for key, name in DIGEST_KEYS.items()},
        "num_bootstraps": replicates["count"] if replicates else 0,
        "num_processed": processed,
        "num_mapped": fates["assigned"],
        "num_decoy_fragments": fates["decoy"],
        "num_dovetail_fragments": 0,  # salmon counts those that it discards, and quantplug keeps them
        "num_fragments_filtered_vm": fates["low_score"],
        "num_alignments_below_threshold_for_mapped_fragments_vm": info["rejected_hits"],
        "percent_mapped": 100 * fates["assigned"] / max(processed, 1),
        "unassigned_fragments": {reason: count for reason, count in fates.items() if reason != "assigned"},
        "warnings": info["warnings"],
        "call": "quant",
        "start_time": info["start_time"],
        "end_time": info["end_time"],
    }
