"""Whether a gzip file that ends between two members is whole.

A BGZF file that is cut between blocks is still valid gzip. htslib's programs end a file with an empty block, so that
such a cut shows. But Illumina's bcl2fastq writes BGZF without that block, and `cat` joins members of any kind.
"""

from enum import Enum, auto

BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
MAX_BLOCK_BYTES = 1 << 16
FULL_BLOCK_BYTES = 60_000  # of text. bgzip fills every block but the last with as many lines as fit into 65,280 bytes


class Ending(Enum):
    WHOLE = auto()
    NO_END_BLOCK = auto()  # and no other sign of a cut
    CUT = auto()


def is_bgzf(head: bytes) -> bool:
    return head[:4] == BGZF_END[:4] and head[12:14] == b"BC"


def judge_ending(head: bytes, tail: bytes, content_head: bytes, content_tail: bytes) -> Ending:
    """By the first bytes and the last `MAX_BLOCK_BYTES` of the file, and the first and last bytes of its content."""
    if tail.endswith(BGZF_END):
        return Ending.WHOLE
    is_sam = content_head[:1] == b"@" and content_head[3:4] == b"\t"
    if is_sam or b"\0" in content_head:  # all writers of alignments add the end block
        return Ending.CUT if is_bgzf(head) else Ending.WHOLE
    text_bytes = _text_of_last_block(tail)
    if not text_bytes:
        return Ending.WHOLE
    # The parser sees a cut in a FASTQ record. A FASTA record or an annotation may end after any line.
    is_fastq = content_head.lstrip().startswith(b"@")
    if not content_tail.endswith(b"\n") or (text_bytes >= FULL_BLOCK_BYTES and not is_fastq):
        return Ending.CUT
    return Ending.NO_END_BLOCK


def _text_of_last_block(tail: bytes) -> int:
    """The size of the text in the BGZF block that ends the file. It is 0 if another kind of member does."""
    start = len(tail)
    while (start := tail.rfind(BGZF_END[:4], 0, start)) >= 0:
        header = tail[start : start + 18]
        if is_bgzf(header) and start + int.from_bytes(header[16:], "little") + 1 == len(tail):
            return int.from_bytes(tail[-4:], "little")
    return 0
