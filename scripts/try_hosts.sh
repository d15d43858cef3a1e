#!/usr/bin/env bash
# Runs the demo on a scheduler and two workers that are separate hosts, over TLS, and compares the
# results with those of threads. Then does it again, and cuts one worker's link in mid-run.
#
# Run as root on Linux, with iproute2 and irpipe[cluster] on PATH. The hosts are network
# namespaces, joined by a bridge in a fourth, so nothing touches this machine's own network.
set -euo pipefail

net=irpipe-$$
work=$(mktemp -d)
cd "$work"
stop() {
    for host in head one two switch; do
        ip netns pids "$net-$host" 2>/dev/null | xargs -r kill -9 2>/dev/null || true
        ip netns delete "$net-$host" 2>/dev/null || true
    done
    rm -rf "$work"
}
trap stop EXIT
on() { ip netns exec "$net-$1" "${@:2}"; }

ip netns add "$net-switch"
on switch ip link add bridge0 up type bridge
number=0
for host in head one two; do
    ip netns add "$net-$host"
    on switch ip link add "to-$host" up master bridge0 type veth peer name eth0 netns "$net-$host"
    on "$host" ip address add "10.77.0.$((number += 1))/24" dev eth0
    on "$host" ip link set eth0 up
    on "$host" ip link set lo up
done

python - <<'PYTHON'
import json, pathlib, distributed, irpipe

irpipe.write_demo("demo", rate_hz=2)
keys = distributed.Security.temporary().get_tls_config_for_role("worker")
files = {part: str(pathlib.Path(f"{part}.pem").absolute()) for part in ("cert", "key")}
for part, file in files.items():
    pathlib.Path(file).write_text(keys[part])
tls = {"ca-file": files["cert"], "scheduler": files, "worker": files, "client": files}
# Short waits, so that the lost worker is given up within seconds.
comm = {"tls": tls, "require-encryption": True, "timeouts": {"connect": "10s", "tcp": "15s"}}
pathlib.Path("dask.yaml").write_text(json.dumps({"distributed": {"comm": comm}}))
PYTHON
export DASK_CONFIG=$work/dask.yaml
address=tls://10.77.0.1:8786

on head dask scheduler --host "$address" --no-dashboard >head.log 2>&1 &
disown
for host in one two; do
    on "$host" dask worker "$address" --name "$host" --nthreads 1 --no-nanny >"$host.log" 2>&1 &
    disown
done
on head python -c "import distributed; distributed.Client('$address', timeout=90).wait_for_workers(2, 90)"

irpipe run demo --quiet --out threads
echo "== Two workers"
on head timeout 300 irpipe run demo --quiet --scheduler "$address" --out whole

echo "== One worker's link is cut while it reads frames"
on head timeout 600 python - "$address" "$net-switch" <<'PYTHON'
import subprocess, sys, threading, time
import distributed, irpipe

address, switch = sys.argv[1:]
client = distributed.Client(address, set_as_default=False)


def cut():
    # More tasks than the registration's sample has, and some of their results only on that worker.
    while not any("10.77.0.3" in at and len(keys) > 20 for at, keys in client.has_what().items()):
        time.sleep(0.01)
    subprocess.run(["ip", "-n", switch, "link", "set", "to-two", "down"], check=True)


threading.Thread(target=cut, daemon=True).start()
irpipe.run("demo", scheduler=address, chunk_frames=1, out="cut")
if len(client.nthreads()) != 1:
    sys.exit("The worker was not lost during the run.")
PYTHON

for run in whole cut; do
    for file in coil_sets.csv balance.csv summary.json; do
        cmp "threads/$file" "$run/$file"
    done
done
echo "Both gave the same results as threads."
