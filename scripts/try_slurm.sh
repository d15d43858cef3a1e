#!/usr/bin/env bash
# Starts a real one-node Slurm, and runs the sbatch example and --cluster against it.
#
# Run as root on a Debian machine, with irpipe[cluster] on PATH. Everything runs in a network
# namespace of its own that has only loopback, keeps its state in a temporary folder, and is
# stopped at the end.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)

if [ "${1:-}" != --inside ]; then
    if ! command -v slurmctld >/dev/null || ! command -v ip >/dev/null; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends slurm-wlm munge iproute2 >/dev/null
    fi
    exec unshare --net bash "$0" --inside
fi

ip link set lo up
# Slurm looks addresses up with AI_ADDRCONFIG, which finds none if 127.0.0.1 is the only one.
ip address add 127.0.0.2/8 dev lo

work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
stop() {
    scancel --user=root 2>/dev/null || true
    cat "$work"/*.pid 2>/dev/null | xargs -r kill || true
    sleep 1
    rm -rf "$work"
}
trap stop EXIT

mungekey --create --keyfile="$work/munge.key"
munged --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
    --pid-file="$work/munge.pid" --log-file="$work/munge.log" --seed-file="$work/munge.seed"

export SLURM_CONF=$work/slurm.conf
node=$(hostname -s)
mkdir state spool
cat >"$SLURM_CONF" <<CONF
ClusterName=trial
SlurmctldHost=$node(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=$node NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000 State=UNKNOWN
PartitionName=main Nodes=$node Default=YES State=UP
CONF
slurmctld
slurmd
for _ in $(seq 60); do
    [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ] && break
    sleep 1
done
sinfo

# The second name would run a command if a job script ever took it for shell.
sessions=("first run" 'second $(touch injected)')
for session in "${sessions[@]}"; do
    python -c 'import sys, irpipe; irpipe.write_demo(sys.argv[1], rate_hz=1)' "$session"
    echo "$work/$session" >>sessions.txt
done

echo "== The sbatch array example"
timeout 600 sbatch --wait --array=1-"$(grep -c '' sessions.txt)" \
    "$checkout/examples/array.sbatch" sessions.txt
tail -n 4 irpipe-*.log

echo "== --cluster, over TLS"
mkdir "shared folder"
cat "$checkout/examples/slurm.yaml" - >cluster.yaml <<CONF
interface: lo
shared_temp_directory: $work/shared folder
job_script_prologue: echo the prologue ran
CONF
timeout 600 irpipe run "${sessions[@]}" --cluster cluster.yaml --out on-cluster

for session in "${sessions[@]}"; do
    cmp "$session/results/coil_sets.csv" "on-cluster/$session/coil_sets.csv"
done
[ ! -e injected ]
grep -q "Registered to: *tls://" slurm-*.out
grep -qx "the prologue ran" slurm-*.out
[ -z "$(ls -A "shared folder")" ] || { echo "Keys were left behind." >&2; exit 1; }
for _ in $(seq 60); do
    [ -z "$(squeue --noheader)" ] && break
    sleep 1
done
[ -z "$(squeue --noheader)" ] || { squeue; echo "Workers were left running." >&2; exit 1; }
echo "Both gave the same results, and no worker or key is left."
