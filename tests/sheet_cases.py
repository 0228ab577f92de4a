"""Sample sheets as people and spreadsheets save them. `study` and the Nextflow pipeline must read them alike."""

import gzip

import pysam

HEADER = "sample,fastq_1,fastq_2,strandedness\n"
BODY = "liver é,a_1.fq.gz,a_2.fq.gz,reverse\nbrain,b é.fq,,auto\nliver é,c_1.fq.gz,c_2.fq.gz,reverse\n"
CLEAN = HEADER + BODY


def sample(name, files, strandedness="auto", single_end=False, aligned=False, lib_type="", **kind):
    meta = {"id": name, "strandedness": strandedness, "single_end": single_end, "aligned": aligned}
    return {**meta, "to_genome": False, "long_reads": False, **kind, "files": files, "lib_type": lib_type}


def each_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


SAMPLES = [
    sample("liver é", ["a_1.fq.gz", "a_2.fq.gz", "c_1.fq.gz", "c_2.fq.gz"], "reverse"),
    sample("brain", ["b é.fq"], single_end=True),
]
SAME = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "separator_hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "quotes": each_line(lambda line: ",".join(f'"{cell}"' for cell in line.split(","))),
    "quoted_notes": each_line(lambda line: f'"a, ""b""\n; c",{line}'),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no_last_newline": CLEAN.rstrip(),
    "padding": CLEAN.replace(",", " ,\xa0").replace("\n", "  \n"),
    "empty_rows": "\n,,,\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "empty_columns": each_line(lambda line: f",{line},,"),
    "comments": "# run 7, a_1.fq.gz\n" + CLEAN + "#old,x.fq,,auto\n",
    "upper_case": HEADER.upper() + BODY.replace("reverse", "Reverse"),
    "spaced_header": "Sample,FASTQ 1,Fastq2,Strandedness\n" + BODY,
    "other_order": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "repeated_header": CLEAN.replace("brain", HEADER + "brain"),
    "title": "Samples, May; second run\nsample\n\n" + CLEAN.replace(",", ";"),
    "no_header": BODY,
    "no_header_but_title": "Samples of May,,,\n" + BODY.replace(",,auto", ""),
    "one_lane_spelt_otherwise": CLEAN.replace("liver é", "liver\xa0e\u0301", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "cp1252": CLEAN.encode("cp1252"),
    **{
        f"{encoding}{'_marked' * len(mark)}": (mark + CLEAN.replace(",", "\t")).encode(encoding)
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
        for mark in ("", "\ufeff")
    },
}
ALIGNED = [
    sample("x", ["pairs.bam"], "reverse", aligned=True),
    sample("y", ["single.bam"], "forward", single_end=True, aligned=True),
    sample("z", ["text.sam"], "isr", aligned=True, lib_type="ISR"),
]
ALIGNED_BODY = "x,pairs.bam,reverse\ny,single.bam,forward\nz,text.sam,ISR\n"
OTHER = {
    "bams": ("sample,bam,strandedness\n" + ALIGNED_BODY, ALIGNED),
    "bams_no_header": (ALIGNED_BODY, ALIGNED),
    "genome_bams": (
        "sample,Genome BAM,strandedness,long_reads\nx,pairs.bam,reverse,FALSE\ny,text.sam,forward,Yes\n",
        [
            sample("x", ["pairs.bam"], "reverse", aligned=True, to_genome=True),
            sample("y", ["text.sam"], "forward", single_end=True, aligned=True, to_genome=True, long_reads=True),
        ],
    ),
    "in_launch_folder": ("sample,fastq_1\nx,launch.fq", [sample("x", ["launch.fq"], single_end=True)]),
}
REFUSED = {
    "empty": ("", "no header"),
    "only_header": (HEADER, "no samples"),
    "workbook": (b"PK\x03\x04\x14\x00\x06\x00", "Save it as CSV"),
    "web_page": ("<html>sample,fastq_1</html>", "Save it as CSV"),
    "cyrillic_code_page": ((HEADER + "печень,a_1.fq.gz").encode("cp1251"), "line 2: it has letters of a code page"),
    "mixed_encodings": (CLEAN.encode() + "é,launch.fq".encode("cp1252"), "line 2: it has letters of a code page"),
    "two_separators": ("x,a_1.fq.gz\ny;a_2.fq.gz\n", "by commas or by semicolons"),
    "one_row_with_other_separator": (CLEAN + "y;launch.fq\n", "line 5"),
    "first_row_with_other_separator": ("y;launch.fq\n" + BODY, "line 1"),
    "row_above_header": ("y,launch.fq\n" + CLEAN, "line 1: it looks like a sample"),
    "repeated_column": ("sample,fastq_1,Fastq 1\n", "two columns called fastq_1"),
    "no_sample_column": ("name,fastq_1,fastq_2\nx,a_1.fq.gz,a_2.fq.gz", "needs the column sample"),
    "misspelt_mate": ("sample,fastq_1,R2\nx,a_1.fq.gz,a_2.fq.gz", "line 2: 'a_2.fq.gz' is in the unknown column 'R2'"),
    "misspelt_strand": ("sample,fastq_1,strandness\nx,a_1.fq.gz,reverse", "unknown column 'strandness'"),
    "shifted_row": (HEADER + "x,a_1.fq.gz,,,reverse", "a column without a name"),
    "separator_in_a_cell": ("sample,fastq_1,dose,batch\nx,a_1.fq.gz,0,5,B", "line 2: 'B' is beyond the header's last"),
    "second_header": ("sample,fastq_1,a,b\nx,a_1.fq.gz,1,2\nsample,fastq_1,b,a\n", "line 3: it is a second header"),
    "three_files": ("x,a_1.fq.gz,a_2.fq.gz,c_1.fq.gz", "Add a header"),
    "no_name": (CLEAN + ",launch.fq,,auto", "line 5: the sample has no name"),
    "command_name": (HEADER + "x$(touch y),a_1.fq.gz", "line 2: the name 'x$(touch y)'"),
    "quote_name": (HEADER + '"it\'s ""x""",a_1.fq.gz', 's "x"\' cannot be used'),
    "path_name": (HEADER + "../x,a_1.fq.gz", "the name '../x'"),
    "command_path": (HEADER + "x,$(touch y).fq", "the path '$(touch y).fq' has the character $"),
    "missing_file": (HEADER + "\nx,absent.fq", "line 3: there is no file"),
    "file_in_two_places": (HEADER + "x,both.fq", "Give its whole path"),
    "folder": (HEADER + "x,lanes", "is a folder"),
    "only_mate_2": (HEADER + "x,,a_2.fq.gz", "needs fastq_1"),
    "reads_and_bam": ("sample,fastq_1,bam\nx,a_1.fq.gz,pairs.bam", "only one of them"),
    "two_kinds_of_bam": ("sample,bam,genome_bam\nx,single.bam,pairs.bam", "only one of them"),
    "unaligned_long_reads": ("sample,fastq_1,long_reads\nx,a_1.fq.gz,yes", "must be aligned first"),
    "unknown_length": ("sample,bam,long_reads\nx,single.bam,maybe", "long_reads is 'maybe'"),
    "mixed_lengths": ("sample,bam,long_reads\nx,single.bam,yes\nx,text.sam,", "'long reads' and 'short reads'"),
    "bam_as_reads": (HEADER + "x,pairs.bam", "a column called bam"),
    "same_mates": (HEADER + "x,a_1.fq.gz,./a_1.fq.gz", "already given on line 2"),
    "repeated_row": (CLEAN + "y,a_1.fq.gz", "line 5"),
    "unknown_strand": (HEADER + "x,a_1.fq.gz,,yes", "the strandedness is 'yes'"),
    "type_for_pairs": (HEADER + "x,a_1.fq.gz,,ISR", "ISR is not a library type for single reads"),
    "strand_of_sam": ("x,text.sam,reverse", "a library type such as ISR or SR"),
    "mixed_lanes": (CLEAN + "liver é,launch.fq,,reverse", "lines 2 and 5: lanes of 'liver é' differ"),
    "mixed_strands": (CLEAN + "brain,launch.fq,,forward", "'auto' and 'forward'"),
    "mixed_case": (CLEAN + "Brain,launch.fq,,auto", "'brain' and 'Brain'"),
}


def write_bam(path, flag):
    with pysam.AlignmentFile(path, "wb", reference_names=["t1", "second"], reference_lengths=[9, 9]) as bam:
        bam.write(pysam.AlignedSegment.fromstring(f"r\t{flag}\tt1\t1\t0\t1M\t*\t0\t0\tA\t*", bam.header))


def write_sheets(launch):
    """Each case, and the files that they name. Returns the folder of the sheets, which is inside `launch`."""
    folder = launch / "saved"
    (folder / "lanes").mkdir(parents=True)
    for name in [*SAMPLES[0]["files"], "b é.fq", "text.sam", "both.fq", "../both.fq", "../launch.fq"]:
        (folder / name).touch()
    write_bam(folder / "pairs.bam", flag=65)
    write_bam(folder / "single.bam", flag=16)
    for name, sheet in (SAME | {name: case[0] for name, case in (OTHER | REFUSED).items()}).items():
        (folder / f"{name}.csv").write_bytes(sheet.encode() if isinstance(sheet, str) else sheet)
    return folder
