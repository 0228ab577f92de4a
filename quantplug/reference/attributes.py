"""The ninth column of GTF and GFF3."""

import re
from collections.abc import Iterator
from urllib.parse import unquote

GFF3_START = re.compile(r'[\s;]*[^\s=;"]+ ?=')
GTF_ATTRIBUTE = re.compile(r'([^\s;"]+)\s+(?:"([^"]*)"|([^\s;"]+)(?=[\s;]|$))')
_NUMBER = re.compile(r'[ =]"?([0-9]{1,9})')
_TEXT = re.compile(r' *= *([^;]*)| +"([^"]*)"| +([^\s;"]+)')
_DATABASE_KEYS = ("Dbxref", "db_xref")


def read_attributes(text: str) -> dict[str, str]:
    """The first value of each attribute, in either format."""
    if not GFF3_START.match(text):
        return {key: in_quotes or bare for key, in_quotes, bare in reversed(GTF_ATTRIBUTE.findall(text))}
    pairs = (attribute.partition("=") for attribute in reversed(text.split(";")))
    if " " not in text and "%" not in text and '"' not in text:
        return {key: value for key, _, value in pairs}
    return {key.strip(): decode_value(value) for key, _, value in pairs}


def decode_value(value: str) -> str:
    """A value of GFF3 as it is meant: %2C is a comma."""
    value = value.strip(' "')
    # A tab or a line end in a name would break the rows of the result.
    return decoded if "%" in value and (decoded := unquote(value)).isprintable() else value


def gff3_value(text: str, key: str) -> str:
    """One attribute, still encoded. This is faster than parsing them all."""
    before, found, after = text.partition(f"{key}=")
    while found and before and before[-1] not in "; ":  # the end of a longer key
        before, found, after = after.partition(found)
    return after.partition(";")[0]


def parents_in(text: str) -> list[str]:
    return [name for value in gff3_value(text, "Parent").split(",") if (name := decode_value(value))]


def number_in(attributes: str, key: str) -> int:
    """The value of a numeric attribute, or 0. Every exon needs one, and this is faster than parsing them all."""
    at = attributes.find(key)
    while at >= 0:
        if attributes[at - 1] in "; " and (found := _NUMBER.match(attributes, at + len(key))):
            return int(found[1])
        at = attributes.find(key, at + 1)
    return 0


def text_in(attributes: str, *keys: str) -> str:
    """The value of the first of these attributes that is there, in either format, without parsing them all."""
    for key in keys:
        at = attributes.find(key)
        while at >= 0:
            if (not at or attributes[at - 1] in "; ") and (found := _TEXT.match(attributes, at + len(key))):
                return decode_value(found[1]) if found[1] else found[2] or found[3] or ""
            at = attributes.find(key, at + 1)
    return ""


def all_values(text: str) -> Iterator[tuple[str, str]]:
    """Every attribute and value, with lists taken apart. `Dbxref=GenBank:X` gives (`Dbxref GenBank`, `X`)."""
    if GFF3_START.match(text):
        lists = (attribute.partition("=") for attribute in text.split(";"))
        pairs = [(key.strip(), decode_value(value)) for key, _, values in lists for value in values.split(",")]
    else:
        pairs = [(key, in_quotes or bare) for key, in_quotes, bare in GTF_ATTRIBUTE.findall(text)]
    for key, value in pairs:
        if key in _DATABASE_KEYS:
            database, _, value = value.partition(":")
            key = f"{key} {database}"
        if value:
            yield key, value


def first_of(attributes: dict[str, str], keys: tuple[str, ...]) -> str:
    return next((attributes[key] for key in keys if attributes.get(key)), "")
