#!/usr/bin/env bash
# Run a study through a private one-node SLURM, with profiles/slurm. Not part of `make test`.
# Needs root, and Debian's slurm-wlm, munge and iproute2. Usage: tests/slurm.sh [STUDY [FOLDER]]
set -euo pipefail

if [[ -z ${MEMKERN_UNSHARED:-} ]]; then
  # New namespaces: nothing outside is reached or changed, and nothing outlives this.
  MEMKERN_UNSHARED=1 exec unshare --net --uts --mount --pid --fork --kill-child --mount-proc "$0" "$@"
fi

root=$(cd "$(dirname "$0")/.." && pwd)
study=$(realpath "${1:-$root/config/quick.yaml}")
folder=${2:-$(mktemp -d)}
site=$(mktemp -d)
chmod 755 "$site"
mkdir -p "$site"/{etc,state,spool} "$folder"
export PATH="$root/.venv/bin:$PATH:/usr/sbin"

cat >"$site/etc/slurm.conf" <<CONF
ClusterName=memkern
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket=$site/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$site/state
SlurmdSpoolDir=$site/spool
SlurmctldPidFile=$site/slurmctld.pid
SlurmdPidFile=$site/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
NodeName=localhost CPUs=$(nproc) RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
CONF
mount --bind "$site/etc" /etc/slurm # the executor does not pass SLURM_CONF on
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, glibc resolves no name to an IPv4 address

mungekey --create --keyfile "$site/munge.key"
munged --foreground --force --key-file "$site/munge.key" --socket "$site/munge.sock" \
  --pid-file "$site/munge.pid" --seed-file "$site/munge.seed" >"$site/munge.log" 2>&1 &
until [[ -S $site/munge.sock ]]; do sleep 0.2; done
slurmctld -D >"$site/slurmctld.log" 2>&1 &
slurmd -D -N localhost >"$site/slurmd.log" 2>&1 &
timeout 60 srun true

cd "$folder"
snakemake --snakefile "$root/Snakefile" --configfile "$study" --profile "$root/profiles/slurm" \
  --slurm-status-command squeue --slurm-no-account --slurm-init-seconds-before-status-checks 5 \
  --seconds-between-status-checks 5
echo "SLURM's last jobs:"
squeue --states all --noheader --format '%T %C %m %l' | sort | uniq -c
