#!/usr/bin/env bash
# Runs the Snakefile on Snakemake. Arguments go to unittest.
set -euo pipefail
source containers/tools.sh

command -v quantplug >/dev/null || fail "quantplug is not on the PATH. Run \`make test-snakemake\`"
need_venv snakemake snakemake==9.27.1
make_work_folder

export WORK SNAKEMAKE=$TOOLS/snakemake/bin/snakemake
python -m unittest discover --verbose --start-directory snakemake/tests "$@"
