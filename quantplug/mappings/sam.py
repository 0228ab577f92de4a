"""Where `--writeMappings` goes: SAM to standard output or a file, or BAM if the name says so."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from quantplug.contracts.reference import Reference
from quantplug.reference.names import without_blanks
from quantplug.support.errors import QuantplugError
from quantplug.support.staging import Stage, staged_file
from quantplug.support.version import __version__


def sam_header(reference: Reference) -> str:
    lengths = zip(map(without_blanks, reference.names), reference.full_lengths.tolist(), strict=True)
    sequences = "".join(f"@SQ\tSN:{name}\tLN:{length}\n" for name, length in lengths if length)
    return f"@HD\tVN:1.6\tSO:unsorted\tGO:query\n{sequences}@PG\tID:quantplug\tPN:quantplug\tVN:{__version__}\n"


@contextmanager
def open_mappings(path: Path | None, stage: Stage, reference: Reference) -> Iterator[Callable[[bytes], object]]:
    """Yields a function that takes SAM records."""
    header = sam_header(reference)
    if path and path.suffix.lower() in (".cram", ".gz"):
        raise QuantplugError(f"{path}: --writeMappings writes SAM or BAM. Name it .sam or .bam.")
    with ExitStack() as stack:
        if path is None:
            file = sys.stdout.buffer
        elif path.resolve().is_relative_to(stage.destination.resolve()) and not path.is_fifo():
            inside = stage.folder / path.resolve().relative_to(stage.destination.resolve())
            inside.parent.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(inside.open("wb"))
        else:
            file = stack.enter_context(stage.elsewhere.enter_context(staged_file(path)).open("wb"))
        if path is None or path.suffix.lower() != ".bam":
            file.write(header.encode())
            yield file.write
            file.flush()
            return

        import pysam

        parsed = pysam.AlignmentHeader.from_text(header)
        with pysam.AlignmentFile(file, "wb", header=parsed, format_options=[b"level=1"]) as bam:  # type: ignore[list-item]

            def write(records: bytes) -> None:
                for line in records.decode(errors="replace").split("\n")[:-1]:
                    bam.write(pysam.AlignedSegment.fromstring(line, parsed))

            yield write
