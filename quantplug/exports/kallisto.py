"""kallisto's `abundance.h5`, as sleuth and tximport read it."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from quantplug.results.result import Result
from quantplug.support.hdf5 import create_file, encode_names

# The kallisto whose layout this is.
KALLISTO_VERSION, INDEX_VERSION = "0.48.0", 10
BIAS_BINS = 4096


def write_abundance(path: Path, result: Result) -> None:
    info = result.info
    fates = info["fates"]
    integers = {
        "lengths": result.lengths,
        "fld": np.rint(result.fragment_lengths * fates["assigned"]),
        "bias_observed": np.ones(BIAS_BINS),
        "num_bootstrap": [info["replicates"]["count"] if info["replicates"] else 0],
        "num_processed": [sum(fates.values())],
        "index_version": [INDEX_VERSION],
    }
    texts = {
        "ids": result.names,
        "kallisto_version": [KALLISTO_VERSION],
        "call": [f"quantplug {info['versions']['quantplug']} quant"],
        "start_time": [info["start_time"]],
    }
    with create_file(path) as file:
        file["est_counts"] = result.counts
        file["aux/eff_lengths"] = result.effective_lengths
        file["aux/bias_normalized"] = np.ones(BIAS_BINS)
        for name, values in integers.items():
            file[f"aux/{name}"] = np.minimum(values, np.iinfo(np.int32).max).astype(np.int32)
        for name, words in texts.items():
            file[f"aux/{name}"] = _nul_ended(words)
        for number, counts in enumerate(result.replicates()):
            file.create_dataset(f"bootstrap/bs{number}", data=counts, compression="gzip", compression_opts=1)


def _nul_ended(words: list[str]) -> NDArray[np.bytes_]:
    encoded = encode_names(words)
    return encoded.astype(f"S{encoded.itemsize + 1}")
