"""kallisto's `abundance.h5`, as sleuth and tximport read it."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from quantplug.contracts.outputs import Output, OutputSetup, Published
from quantplug.results.result import Result
from quantplug.support.hdf5 import create_file, encode_names

# The kallisto whose layout this is.
KALLISTO_VERSION, INDEX_VERSION = "0.48.0", 10
BIAS_BINS = 4096
KALLISTO_FILE = "abundance.h5"


class KallistoFile(Output):
    def __init__(self, setup: OutputSetup) -> None:
        self._scratch_file = setup.scratch / KALLISTO_FILE

    def publish(self, result: Result) -> Published:
        def pieces() -> Iterator[bytes]:
            _write_abundance(self._scratch_file, result)
            with self._scratch_file.open("rb") as file:
                yield from iter(partial(file.read, 1 << 20), b"")

        return Published(files={KALLISTO_FILE: pieces})


def _write_abundance(path: Path, result: Result) -> None:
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
