"""What a sample was quantified with, and where samples differ in that. Such a difference can pass for biology."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from quantplug.support.errors import examples

Models = dict[str, str]  # such as {"bias model": "gc", "option vb_prior of vbem": "0.01"}

PROGRAM = "program"
LEAVE_ESTIMATES_ALONE = ("output", "sampler", "factorization")  # the last follows the optimizer, and changes little
ONLY_WATCH = ("library-qc", "coverage")  # hit models
CORE_OPTIONS = (
    "no_length_correction",
    "no_effective_length_correction",
    "no_frag_length_dist",
    "no_single_frag_prob",
    "incompat_prior",
)


def models_of_result(info: Mapping[str, Any]) -> Models:
    plugins = [plugin for plugin in info["plugins"] if plugin["kind"] not in LEAVE_ESTIMATES_ALONE]
    plugins = [plugin for plugin in plugins if plugin["name"] not in ONLY_WATCH]
    names = defaultdict(list)
    for plugin in plugins:
        names[plugin["kind"]].append(plugin["name"])
    models = {PROGRAM: f"quantplug {info['versions']['quantplug']}"}
    models |= {kind: " and ".join(sorted(set(own))) for kind, own in names.items()}
    models["decoys"] = "yes" if info["reference"].get("num_decoys") else "none"
    options = info["options"]
    models |= {f"option {key}": str(options[key]) for key in CORE_OPTIONS if key in options}
    for plugin in plugins:
        models |= {f"option {key} of {plugin['name']}": str(value) for key, value in plugin["options"].items()}
    return models


def models_of_meta_info(meta: Mapping[str, Any]) -> Models:
    """From salmon's `meta_info.json`."""
    if "salmon_version" not in meta or "quantplug_version" in meta:  # ours says too little without its quant.h5
        return {}
    biases = [name for name in ("gc", "seq") if meta.get(f"{name}_bias_correct")]
    return {
        PROGRAM: f"salmon {meta['salmon_version']}",
        "bias model": " and ".join(biases) or "none",
        "decoys": "yes" if meta.get("num_decoy_targets") else "none",
    }


def differences(samples: Mapping[str, Models]) -> list[str]:
    """A clause for each thing in which the samples differ. An option is compared among the samples that have it."""
    known = {name: models for name, models in samples.items() if models}
    keys = list(dict.fromkeys(key for models in known.values() for key in models))
    if len({models[PROGRAM] for models in known.values()}) > 1:
        keys = [PROGRAM]  # two programs, or two releases, do not name their models alike
    clauses = []
    for key in keys:
        groups = defaultdict(list)
        for name, models in known.items():
            if key in models or not key.startswith("option "):
                groups[models.get(key, "none")].append(name)
        if len(groups) > 1:
            told = ", but ".join(f"{value} for {examples(names, 2)}" for value, names in list(groups.items())[:3])
            clauses.append(f"the {key}: {told}")
    return clauses
