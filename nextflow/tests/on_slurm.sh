#!/usr/bin/env bash
# Starts Slurm in $WORK/cluster, tests the pipeline on it, and stops it. See ../test_slurm.sh.
set -euo pipefail
(($$ == 1)) || { echo "$0: run nextflow/test_slurm.sh, which isolates this script" >&2; exit 1; }
hostname localhost
ip link set lo up
# Slurm's lookups give IPv4 addresses only on a machine that has one besides 127.0.0.1.
ip address add 127.0.0.2/8 dev lo

cluster=$WORK/cluster
mkdir -p "$cluster"/{state,spool}
chmod a+x "$WORK"  # munged wants a socket that all can reach
export SLURM_CONF=$cluster/slurm.conf
sed "s|@FOLDER@|$cluster|" nextflow/tests/slurm.conf >"$SLURM_CONF"
mungekey --create --keyfile "$cluster/munge.key"

munged --key-file "$cluster/munge.key" --socket "$cluster/munge.socket" --pid-file "$cluster/munged.pid" \
    --log-file "$cluster/munged.log" --seed-file "$cluster/munged.seed"
trap 'scontrol shutdown || true; munged --stop --socket "$cluster/munge.socket"' EXIT
slurmctld
slurmd
for _ in {1..60}; do
    [[ $(sinfo --noheader --partition chosen --format %T) == idle ]] && break
    sleep 1
done
sinfo --version

python -m unittest discover --verbose --start-directory nextflow/tests --pattern slurm_run.py
