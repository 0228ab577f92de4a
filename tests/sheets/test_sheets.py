"""`study` reads a sheet as the Nextflow pipeline does, and keeps its other columns."""

import csv
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from quantplug import QuantplugError
from quantplug.sheets.columns import other_columns, read_records
from quantplug.sheets.samples import Kind, read_samples
from sheet_cases import OTHER, REFUSED, SAME, SAMPLES, write_sheets

TYPES = {"auto": "A", "forward": "SF", "reverse": "SR"}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return write_sheets(tmp_path_factory.mktemp("launch"))


@pytest.fixture
def folder(written, monkeypatch):
    monkeypatch.chdir(written.parent)
    return Path(written.name)


def essence(case):
    strand = TYPES.get(case["strandedness"])
    lib_type = case["lib_type"] or (strand if strand == "A" or case["single_end"] else f"I{strand}")
    kind = Kind.SINGLE if case["single_end"] else Kind.PAIRS
    kind = Kind.GENOME_ALIGNMENTS if case["to_genome"] else Kind.ALIGNMENTS if case["aligned"] else kind
    return case["id"], kind, case["long_reads"], lib_type, case["files"]


@pytest.mark.parametrize("name", [*SAME, *OTHER])
def test_every_way_of_saving_gives_the_right_samples(folder, name):
    samples, _ = read_samples(folder / f"{name}.csv")
    found = [(one.name, one.kind, one.long_reads, one.lib_type, [path.name for path in one.files]) for one in samples]
    assert found == [essence(case) for case in (OTHER[name][1] if name in OTHER else SAMPLES)]


@pytest.mark.parametrize("name", sorted(REFUSED.keys() - {"command_path"}))  # no shell sees a path here
def test_faults_are_refused_with_file_and_cause(folder, name):
    with pytest.raises(QuantplugError, match=f"^saved/{name}.csv") as refusal:
        read_samples(folder / f"{name}.csv")
    assert REFUSED[name][1] in str(refusal.value)


def test_other_columns_are_kept_and_joined_over_lanes(folder, caplog):
    rows = ["x,a_1.fq.gz,wt,L1,,1", 'y,a_2.fq.gz,"ko, 5"" plate",L1,12" plate,2', "x,c_1.fq.gz,,L2,,1"]
    (folder / "own.csv").write_text("\n".join(["sample,fastq_1,Condition,lane,note,note", *rows]))
    assert read_samples(folder / "own.csv")[1] == {
        "Condition": ["wt", 'ko, 5" plate'],
        "lane": ["L1, L2", "L1"],
        "note": ["", '12" plate'],
        "note 2": ["1", "2"],
    }
    assert "the lanes of 'x' differ in the column 'lane'" in caplog.text


def test_text_that_looks_the_same_is_the_same_or_is_warned_of(folder, caplog):
    (folder / "own.csv").write_text("sample,fastq_1,condition\nx,a_1.fq.gz,wild type\nx.,a_2.fq.gz,wild\xa0type\n")
    assert read_samples(folder / "own.csv")[1] == {"condition": ["wild type"] * 2}
    assert "'x' and 'x.' are taken as two samples" in caplog.text


@given(
    st.lists(st.text('ab ,;\t\n"é=', max_size=6).map(str.strip), min_size=1, max_size=4),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_notes_that_the_csv_module_writes_come_back(written, notes, delimiter, quoting):
    sheet, names = written / "notes.csv", [f"s{at}" for at in range(len(notes))]
    with sheet.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter, quoting=quoting).writerows(
            [("sample", "note"), *zip(names, notes, strict=True)]
        )
    assert other_columns(sheet, read_records(sheet, needs_files=False), names) == {"note": notes}
