"""A sample's figures for MultiQC's general table. The file has the folder's name, so it is not stored in the result."""

import json

import numpy as np

from quantplug.api import Output, Published, Result
from quantplug_builtin.qc import NAME
from quantplug_builtin.qc.figures import FIGURES, Figure, Figures, stored_figures
from quantplug_builtin.qc.flags import Flags, flags_of

FILE = "logs/qc_mqc.json"
SHOWN = ("pcr_duplicates", "genes_detected", "rrna", "mitochondrial", "dna", "three_prime_bias")  # the rest on request


class MultiQcOutput(Output):
    def publish(self, result: Result) -> Published:
        if NAME not in result.outputs:
            return Published()
        figures = stored_figures(result.outputs[NAME].arrays["names"], result.outputs[NAME].arrays["figures"])
        return Published(files={FILE: _content(result.info["sample"], figures, *flags_of([figures], [""]))})


def _content(sample: str, figures: Figures, flags: Flags) -> bytes:
    """Custom content. The sample has its folder's name, as in MultiQC's salmon module, so that they share a row."""
    headers = {"flags": {"title": "Flags", "description": "Faults that the sample shows by itself", "scale": False}}
    headers |= {name: _header(name, figure) for name, figure in FIGURES.items()}
    values = {
        name: round(float(figures[name]) * (100 if "%" in figure.style else 1), 4)
        for name, figure in FIGURES.items()
        if not np.isnan(figures[name])
    }
    content = {
        "id": "quantplug",
        "namespace": "quantplug",
        "plot_type": "generalstats",
        "headers": headers,
        "data": {sample: values | ({"flags": "; ".join(flags)} if flags else {})},
    }
    return f"{json.dumps(content, indent=1)}\n".encode()


def _header(name: str, figure: Figure) -> dict[str, object]:
    header = {"title": figure.title, "description": figure.meaning, "hidden": name not in SHOWN, "min": 0}
    return header | {"format": figure.style.replace("%", "f"), "suffix": "%" * ("%" in figure.style)}
