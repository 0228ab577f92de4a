"""Inflating on several threads gives what zlib gives, and fails where one thread fails."""

import gzip
import random
import re
import threading
import zlib
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from isal import igzip

from helpers import bgzf, succeed
from quantplug.api import QuantplugError
from quantplug.reads.batches import ReadSource
from quantplug.reads.endings import BGZF_END
from quantplug.reads.gzip import bgzf as bgzf_module
from quantplug.reads.gzip import cursor, inflater, plain
from quantplug.reads.pipes import PipeGroup
from quantplug.reads.records import RecordReader
from quantplug.reads.streams import Input, Sharing, open_input
from quantplug.support.threads import run_workers

STRATEGIES = zlib.Z_DEFAULT_STRATEGY, zlib.Z_FIXED, zlib.Z_HUFFMAN_ONLY, zlib.Z_RLE


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(inflater, "PART_BYTES", 12_000)
    monkeypatch.setattr(cursor, "OVERRUN_BYTES", 4000)
    monkeypatch.setattr(bgzf_module, "READ_BYTES", 70_000)


def reads_text(count, seed=0):
    rng = random.Random(seed)
    genome = "".join(rng.choices("ACGT", k=5000))
    records = (
        f"@lane:{number}\n{genome[rng.randrange(4900) :][:80]}\n+\n{''.join(rng.choices('F:,', (30, 2, 1), k=80))}\n"
        for number in range(count)
    )
    return "".join(records).encode()


def packed(text, level=6, memory=3, strategy=zlib.Z_DEFAULT_STRATEGY):
    """Little memory makes small blocks."""
    packer = zlib.compressobj(level, zlib.DEFLATED, 31, memory, strategy)
    return packer.compress(text) + packer.flush()


TEXT = reads_text(1500)
PACKED = packed(TEXT)


def in_parts(path, seed=0):
    """The file's text. Tasks are taken in bursts and run in a random order, as threads might."""
    rng, parts = random.Random(seed), []
    with Input(path, True, PipeGroup(), Sharing(threading.Condition(), 6)) as source:
        while not parts or parts[-1]:
            parts.append(source.read(rng.randint(1, 30_000)))
            for _ in range(rng.randrange(8) if source.inflater else 0):
                tasks = [source.inflater.task(may_guess=True) for _ in range(rng.randint(1, 6))]
                for task in filter(None, rng.sample(tasks, len(tasks))):
                    task()
    return b"".join(parts)


def on_one_thread(path):
    with open_input(path) as source:
        return b"".join(iter(lambda: source.read(1 << 20), b""))


def outcome(read, path):
    """The text, or the message without the decompressor's own words."""
    try:
        return read(path)
    except QuantplugError as error:
        return re.sub(r"\(.*\)", "", str(error))


def written(folder, data):
    (folder / "reads.gz").write_bytes(data)
    return folder / "reads.gz"


def test_most_of_an_ordinary_file_can_come_from_guesses(tmp_path, monkeypatch):
    adopt, sizes = plain.GzipInflater._adopt, []
    monkeypatch.setattr(plain.GzipInflater, "_adopt", lambda own, guess: (sizes.append(guess.size), adopt(own, guess)))
    assert in_parts(written(tmp_path, PACKED)) == TEXT
    assert sum(sizes) > len(TEXT) / 2


def test_compiling_ahead_covers_every_kernel(tmp_path):
    plain.compile_inflating()
    in_parts(written(tmp_path, PACKED))
    kernels = plain.find_block, plain.replace_placeholders, cursor.inflate_blocks
    assert [len(kernel.entries) for kernel in kernels] == [1, 1, 2]


def mixed_text(seed):
    """Reads, noise, long repeats of any period, and letters so unequally common that their codes are long."""
    rng = np.random.default_rng(seed)
    kinds = (
        lambda size: TEXT[rng.integers(100_000) :][:size],
        rng.bytes,
        lambda size: (rng.bytes(rng.integers(1, 70)) * size)[:size],
        lambda size: np.minimum(rng.geometric(0.4, size), 255).astype(np.uint8).tobytes(),
    )
    return b"".join(kinds[kind](int(2 ** rng.uniform(0, 16))) for kind in rng.integers(4, size=rng.integers(12)))


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 999), st.integers(0, 9), st.integers(1, 9), st.sampled_from(STRATEGIES))))
def test_any_members_from_zlib(tmp_path, members):
    texts = [TEXT[:5000], *(mixed_text(seed) for seed, *_ in members[:4])]
    data = packed(texts[0]) + b"".join(packed(text, *how[1:]) for text, how in zip(texts[1:], members, strict=False))
    assert in_parts(written(tmp_path, data), len(data)) == b"".join(texts)


def with_header(flags, fields):
    header = PACKED[:3] + bytes([flags]) + PACKED[4:10] + fields
    return header + (zlib.crc32(header).to_bytes(4, "little")[:2] if flags & 2 else b"") + PACKED[10:]


WHOLE = {
    "isal 0": lambda _: igzip.compress(TEXT, 0),
    "isal 2": lambda _: igzip.compress(TEXT, 2),
    "bgzf": lambda folder: bgzf(TEXT, folder),
    "gzip between bgzf": lambda folder: bgzf(TEXT[:9], folder) + packed(TEXT[9:]) + bgzf(b"", folder),
    "bgzf after gzip": lambda folder: packed(TEXT[:9]) + bgzf(TEXT[9:], folder),
    "tiny members": lambda _: b"".join(gzip.compress(line, 1) for line in TEXT.splitlines(keepends=True)),
    "empty members": lambda _: packed(b"") * 2000 + PACKED,
    "padding": lambda _: packed(TEXT[:99_999]) + bytes(700) + packed(TEXT[99_999:]) + bytes(3),
    "extra, name and comment": lambda _: with_header(4 + 8 + 16, b"\3\0a\0bname\0comment\0"),
    "long name": lambda _: with_header(8, b"n" * 9000 + b"\0"),
    "header checksum": lambda _: with_header(2, b""),
    "twice": lambda _: packed(PACKED),
    # Stored as they are, these bytes look just like blocks, so every guess is wrong.
    "twice, stored": lambda _: packed(PACKED, level=0),
}


@pytest.mark.parametrize("form", WHOLE)
def test_other_forms(tmp_path, form):
    assert in_parts(written(tmp_path, WHOLE[form](tmp_path))) == TEXT


@pytest.mark.parametrize("form", ["gzip", "bgzf"])
def test_cut_files_and_stray_bytes_get_the_message_of_one_thread(tmp_path, form):
    first, second = (packed(part) if form == "gzip" else bgzf(part, tmp_path) for part in (TEXT[:99], TEXT))
    data, rng = first + second, random.Random(1)
    near_edges = [edge + step for edge in (20, len(first), len(data) - 15) for step in range(-18, 15)]
    whole = [len(first), len(data) - len(BGZF_END)] if form == "bgzf" else [len(first)]
    faulty = [data[:size] for size in [*near_edges, *rng.sample(range(len(data)), 30)] if size not in whole]
    for content in [*faulty, data + b"stray bytes after the end", data + b"\n", data + b"\x1f\x8b"]:
        path = written(tmp_path, content)
        assert outcome(in_parts, path) == outcome(on_one_thread, path)
        assert isinstance(outcome(in_parts, path), str)


@pytest.mark.parametrize("form", ["gzip", "fixed", "bgzf"])
def test_damage_never_gives_another_text(tmp_path, form):
    data = {"gzip": PACKED, "fixed": packed(TEXT, strategy=zlib.Z_FIXED), "bgzf": bgzf(TEXT, tmp_path)}[form]
    rng = random.Random(2)
    for at in [*range(10, 60), *rng.sample(range(60, len(data)), 100), *range(len(data) - 8, len(data))]:
        junk = rng.randbytes(rng.choice([0, 0, 5, 3000]))
        path = written(tmp_path, data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + junk + data[at + 1 :])
        found, expected = outcome(in_parts, path), outcome(on_one_thread, path)
        assert found == TEXT if expected == TEXT else re.match(f"{path}: .*(damaged|cut)", found)


def batches(files, threads):
    found = {}

    def step():
        if work := source.next():
            mates = work.batch.mates
            found[work.number, work.first_fragment] = [
                (reads.name(read), reads.sequence(read)) for reads in mates for read in range(len(reads.start))
            ]
        return work is not None

    with closing(ReadSource(files, False, batch_fragments=137, threads=threads)) as source:
        run_workers(step, threads, lambda: None)
    return found


def lanes(folder, pack):
    files = [[folder / f"{lane}_{mate}" for lane in "ab"] for mate in (1, 2)]
    for seed, path in enumerate([*files[0], *files[1]]):
        path.write_bytes(pack(reads_text(1500, seed)))
    return files


def test_batches_are_the_same_for_any_threads_and_compression(tmp_path):
    expected = batches(lanes(tmp_path, bytes), 1)
    assert len(expected) == 22
    for pack in (bytes, packed, lambda text: bgzf(text, tmp_path)):
        files = lanes(tmp_path, pack)
        for threads in (1, 2, 8, 16, 64):
            assert batches(files, threads) == expected


@pytest.mark.parametrize("harm", [lambda data: data[:-20_000], lambda data: data[:-8] + bytes(8)])
def test_a_fault_reaches_every_waiting_thread(tmp_path, harm):
    files = lanes(tmp_path, packed)
    files[1][1].write_bytes(harm(files[1][1].read_bytes()))
    with pytest.raises(QuantplugError, match=r"b_2: .*(is cut|is damaged)"):
        batches(files, 16)


def test_a_view_of_a_batch_keeps_its_text_while_other_batches_share_memory(tmp_path):
    with open_input(written(tmp_path, PACKED)) as source:
        reader = RecordReader(source)
        kept = reader.read(10).text[:500][1:]
        places = {reader.read(10).text.ctypes.data for _ in range(100)}
    assert kept.tobytes() == TEXT[1:500]
    assert len(places) < 5


def test_the_table_is_the_same_for_any_threads_and_compression(example, tmp_path):
    texts = [gzip.decompress(path.read_bytes()) for path in example.mates]
    files, tables = [tmp_path / "first", tmp_path / "second"], set()
    for pack in (bytes, partial(packed, level=1), partial(bgzf, folder=tmp_path)):
        for path, text in zip(files, texts, strict=True):
            path.write_bytes(pack(text))
        for threads in (1, 2, 16):
            succeed("quant", "-i", example.index, "-1", files[0], "-2", files[1], "-p", threads, "-o", tmp_path / "out")
            tables.add((tmp_path / "out" / "quant.sf").read_bytes())
    assert len(tables) == 1
