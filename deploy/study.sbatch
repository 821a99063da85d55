#!/bin/bash
# Runs one study on a SLURM allocation, and queues itself again until the study is finished.
#
#     sbatch --nodes=4 --cpus-per-task=32 --time=4:00:00 study.sbatch stock \
#         model.py:simulate --var stock=0:10 --budget 200000
#
# The first argument is the study's folder, on a disk that every allocation sees. The others are
# those of `cglo run`. Submit it with the environment of cglo-dist active.
#
#SBATCH --ntasks-per-node=1
#SBATCH --time=4:00:00
#SBATCH --signal=B:USR1@90
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
study=$1
shift
cpus=${SLURM_CPUS_PER_TASK:-1}
nodes=$SLURM_JOB_NUM_NODES
search=

fail() { echo "study.sbatch: $1" >&2; exit 1; }

# A `ray start` whose node has died may ignore the signal, so the wait for it has an end.
clean_up() {
    kill $(jobs -p) 2>/dev/null
    for _ in $(seq 30); do [[ $(jobs -pr) ]] && sleep 1; done
    rm -rf "$RAY_TMPDIR"
}

# Shortly before the time limit: stop cleanly, and go on in the next allocation.
requeue() {
    [[ $search ]] && kill -TERM "$search" && wait "$search" || scontrol requeue "$SLURM_JOB_ID"
    exit
}

# Other users' Rays may share the node, so this one has a folder, a token and ports of its own.
# The folder holds sockets, whose paths must be short.
RAY_TMPDIR=$(mktemp -d /tmp/ray.XXXXXXXX) || fail "/tmp cannot be written."
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_TMPDIR RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
export RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/  # Ray reports once even when told not to
trap clean_up EXIT
trap requeue USR1
read -r port client_port < <(python3 -c '
import socket
print(*(each.getsockname()[1] for each in [socket.create_server(("127.0.0.1", 0)) for _ in "ab"]))')
node=(--block --num-cpus="$cpus" --object-store-memory=1000000000)
node+=(--min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0)
head=(--head --port="$port" --include-dashboard=false --disable-usage-stats)
# With gRPC installed, Ray starts a server for clients, and gives up if its port is taken.
python3 -c 'import grpc' 2>/dev/null && head+=(--ray-client-server-port="$client_port")

if ((nodes == 1)); then
    host=127.0.0.1
    export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0  # on any system, this keeps Ray to loopback
else
    # The node's name may resolve to a loopback address, as it does on Debian.
    addresses=$(printf '%s\n' $(hostname -i) $(hostname -I) | grep -vE '^127\.|:')
    host=${HEAD_IP:-${addresses%%$'\n'*}}
    [[ $host ]] || fail "This node has no address for the others to reach. Set HEAD_IP."
fi

ray start "${head[@]}" "${node[@]}" --node-ip-address="$host" &
starting=$!

# await WHAT TEST...: wait for up to five minutes, unless the process `starting` ends first.
await() {
    for second in $(seq 300); do
        "${@:2}" && return
        kill -0 "$starting" 2>/dev/null && ((second < 300)) || fail "$1 did not start."
        sleep 1
    done
}
has_all_cpus() { ray status --address "$host:$port" 2>/dev/null | grep -q "/$((nodes * cpus)).0 CPU"; }

await "Ray's head" test -s "$RAY_TMPDIR/ray/ray_current_cluster"
if ((nodes > 1)); then
    # A step inherits neither the job's CPUs nor, after --export=NONE, its environment.
    srun --nodes=$((nodes - 1)) --ntasks=$((nodes - 1)) --exclude="$SLURMD_NODENAME" \
        --cpus-per-task="$cpus" --export=ALL bash -c '
            mkdir -p -m 700 "$RAY_TMPDIR" && [[ -O $RAY_TMPDIR ]] || exit
            trap "rm -rf $RAY_TMPDIR" EXIT
            ray start "$@"' bash "${node[@]}" --address="$host:$port" &
    starting=$!
    await "Ray on the other nodes" has_all_cpus
fi

pool=(--address "$host:$port" --workers $((nodes * cpus)))
if [[ -e $study/study.json ]]; then
    cglo resume "$study" "${pool[@]}" &
else
    cglo run "$@" --out "$study" "${pool[@]}" &
fi
search=$!
wait $search
