#!/usr/bin/env bash
# Runs the pipeline on a one-node Slurm of its own, which kills two tasks. It takes some minutes.
set -euo pipefail
source containers/tools.sh
source nextflow/tests/runtime.sh

((EUID == 0)) || fail "run this as root: Slurm's node daemon needs it"
need_commands slurmctld:slurmctld slurmd:slurmd sbatch:slurm-client munged:munge ip:iproute2 unshare:util-linux

# The cluster gets a network with nothing but loopback, and processes of its own, which all end with its script.
unshare --net --uts --pid --fork --mount-proc --kill-child nextflow/tests/on_slurm.sh
