#!/usr/bin/env bash
# Install quantplug outside the checkout, from a wheel and from a git URL, and quantify a sample with each.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

python3 -m venv venv
PATH=$work/venv/bin:$PATH
pip wheel --quiet --no-deps --wheel-dir wheels "$root"
pip install --quiet --no-compile wheels/quantplug-*.whl
python "$root/examples/make_example.py" sample
quant() { quantplug quant -q -t sample/transcripts.fa -1 sample/reads_1.fq.gz -2 sample/reads_2.fq.gz "$@"; }
quant -o from-wheel

pip install --quiet "$root/plugins/example"
[[ $(quantplug plugins) == *"[quantplug-homopolymer 1.0.0]"* ]]
[[ $(quantplug quant --help) == *--minRun* ]]
quant --bias homopolymer -o with-plugin
python - <<'PYTHON'
import quantplug

plain, corrected = quantplug.open("from-wheel"), quantplug.open("with-plugin")
assert "site-packages" in quantplug.__file__
assert plain.counts.sum() > 9900
assert 0 < abs(corrected.effective_lengths / plain.effective_lengths - 1).max() < 0.3  # the sample has no such bias
assert any((p["name"], p["version"]) == ("homopolymer", "1.0.0") for p in corrected.info["plugins"])
PYTHON

pip uninstall --quiet --yes quantplug
pip install --quiet "git+file://$root"
quant -o from-git
cmp from-wheel/quant.sf from-git/quant.sf
echo "The wheel, the git URL and the example plugin all work."
