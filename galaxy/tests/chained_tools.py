"""chained_tools.py URL KEY: what a tool's own tests cannot show, with one tool's output as the next one's input."""

import io
import json
import sys
import time
from pathlib import Path
from zipfile import ZipFile

import bioblend
import h5py
from bioblend.galaxy import GalaxyInstance

DATA = Path(__file__).parents[1] / "test-data"
SLOTS = 2  # as in galaxy.yml
AWKWARD_NAMES = ['it\'s a "liver"', "$(echo brain) `echo x`; é", "--genes"]
AS_CELLS = ['"it\'s a ""liver"""', AWKWARD_NAMES[1], "'--genes"]  # as a spreadsheet needs them

galaxy = GalaxyInstance(*sys.argv[1:])
history = galaxy.histories.create_history()["id"]


def finished(submitted, state="ok"):
    job = galaxy.jobs.wait_for_job(submitted["jobs"][0]["id"], maxwait=1800, interval=1, check=False)
    assert job["state"] == state, galaxy.jobs.show_job(job["id"], full_details=True)
    outputs = [*submitted["outputs"], *submitted.get("output_collections", ())]
    return {output["output_name"]: {"src": "hda", "id": output["id"]} for output in outputs}


def upload(name, datatype):
    submitted = galaxy.tools.upload_file(str(DATA / name), history, file_type=datatype, file_name=f"{name} $(echo) '")
    return finished(submitted)["output0"]


def run(tool, inputs, state="ok"):
    return finished(galaxy.tools.run_tool(history, f"quantplug_{tool}", inputs), state)


def content(dataset):
    return galaxy.datasets.download_dataset(dataset["id"])


def table(dataset):
    header, *rows = (line.split("\t") for line in content(dataset).decode().splitlines())
    return header[1:], {name: [float(cell) for cell in cells] for name, *cells in rows}


index = run("index", {"reference|fasta|dataset": upload("transcripts.fa", "fasta")})["index"]
sample = {
    "sample|layout": "single",
    "sample|reads": upload("reads_1.fq.gz", "fastqsanger.gz"),
    "geneMap": upload("genes.tsv", "tabular"),
}
from_history = {"sample|reference|kind": "history", "sample|reference|index": index}
from_table = {"sample|reference|kind": "table", "sample|reference|entry": "example"}
nothing_assigned = {**from_table, "sample|libType": "SF", "minAssignedFrags": 0}
results = [run("quant", sample | choices)["result"] for choices in (from_history, from_table, nothing_assigned)]

with h5py.File(io.BytesIO(content(results[0]))) as file:
    assert json.loads(bytes(file["run"][()]))["options"]["threads"] == SLOTS
print("ok: a job has as many threads as GALAXY_SLOTS")

# Galaxy replaces the odd characters of a dataset's name itself, but hands on those of a collection's element.
elements = [{"name": name, **result} for name, result in zip(AWKWARD_NAMES, results, strict=True)]
listed = galaxy.histories.create_dataset_collection(
    history, {"name": "results", "collection_type": "list", "element_identifiers": elements}
)
quants = {"quants": {"values": [{"src": "hdca", "id": listed["id"]}]}}
merged = table(run("merge", {**quants, "product|column": "numreads", "product|genes": True})["table"])
assert merged == (AS_CELLS, {"gene1": [50, 50, 0], "gene2": [10, 10, 0]}), merged
print("ok: indexes from the history and a data table give the true counts, and names stay text")

merged = run("merge", {**quants, "product|kind": "cohort"})
with h5py.File(io.BytesIO(content(merged["cohort"]))) as file:
    assert [name.decode() for name in file["samples"]] == AWKWARD_NAMES
    assert file["transcripts/count"][()].round(3).tolist() == [[30, 20, 10], [30, 20, 10], [0, 0, 0]]
with ZipFile(io.BytesIO(content(merged["report"]))) as archive:  # Galaxy packs a page for download
    assert b"--genes" in archive.read(archive.namelist()[0])
listed = galaxy.dataset_collections.show_dataset_collection(merged["tables"]["id"])["elements"]
tables = {element["element_identifier"]: element["object"] for element in listed}
assert {"samples", "tx2gene", "isoform_shares", "transcript_tpm", "gene_lengths"} <= set(tables), list(tables)
assert table(tables["gene_counts"])[1] == {"gene1": [50, 50, 0], "gene2": [10, 10, 0]}
print("ok: the cohort file and its matrices hold the same, and it has its report")

genome = {
    "reference|fasta|source": "genome",
    "reference|genome": upload("annotated_genome.fa", "fasta"),
    "reference|gtf": upload("annotation.gtf", "gtf"),
}
said_annotated = {**sample, **from_history, "geneMap": None, "sample|reference|annotated": True}
outputs = run("quant", said_annotated | {"sample|reference|index": run("index", genome)["index"]})
assert {name: round(row[-1]) for name, row in table(outputs["genes"])[1].items()} == {"gene1": 50, "gene2": 10}
assert {name: round(row[0]) for name, row in table(outputs["nascent"])[1].items()} == {"gene1": 50, "gene2": 10}
failed = galaxy.datasets.show_dataset(run("quant", said_annotated, state="error")["nascent"]["id"])
assert "not built with a genome" in galaxy.jobs.show_job(failed["creating_job"], full_details=True)["stderr"]
print("ok: an index of a genome and its annotation gives genes and nascent RNA, and another does not pass for one")

run("index_builder", {**genome, "value": "managed_1", "name": 'A "managed" index', "dbkey": "test"})
for _ in range(60):  # the table gets its row just after the job ends
    if rows := [row for row in galaxy.tool_data.show_data_table("quantplug_indexes")["fields"] if "managed_1" in row]:
        break
    time.sleep(1)
assert [row[:3] for row in rows] == [["managed_1", "test", 'A "managed" index']], rows
outputs = run("quant", said_annotated | from_table | {"sample|reference|entry": "managed_1"})
assert {name: round(row[-1]) for name, row in table(outputs["genes"])[1].items()} == {"gene1": 50, "gene2": 10}
try:
    run("index_builder", {**genome, "value": "managed_1", "name": "Again", "dbkey": "test"})
    sys.exit("the data manager took an identifier twice")
except bioblend.ConnectionError as refusal:
    assert "already" in refusal.body, refusal.body
print("ok: the data manager builds an index that jobs can use, and does not replace it")
