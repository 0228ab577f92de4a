"""Users' text in a table with tabs."""

import re

_BREAKS = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]+")
_HARMLESS = re.compile(r"[-+]([\d.,]*|[\d.]+[eE][-+]?\d+)")  # a signed number, or a sign alone


def text_cell(text: str) -> str:
    """A cell that stays one cell, and that no spreadsheet takes for a formula.

    Tabs and line ends become spaces. Text that starts with = + - or @ gets an apostrophe before it. A cell with a
    double quote is quoted, since R and pandas would otherwise read on into the next rows.
    """
    text = _BREAKS.sub(" ", text)
    if text.lstrip().startswith(("=", "+", "-", "@")) and not _HARMLESS.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
