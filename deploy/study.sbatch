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
host=$(hostname -i | cut -d' ' -f1)
address=$host:$((20000 + SLURM_JOB_ID % 10000))  # other jobs may share the node
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN RAY_USAGE_STATS_ENABLED=0

ray start --block --head --node-ip-address="$host" --port="${address##*:}" --num-cpus="$cpus" \
    --include-dashboard=false --disable-usage-stats &
trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT
for _ in $(seq 120); do
    (: <>"/dev/tcp/$host/${address##*:}") 2>/dev/null && break
    sleep 1
done
sleep 5  # the head's own node registers after its port opens
if ((nodes > 1)); then
    srun --nodes=$((nodes - 1)) --ntasks=$((nodes - 1)) --exclude="$SLURMD_NODENAME" \
        ray start --block --address="$address" --num-cpus="$cpus" &
fi

if [[ -e $study/study.json ]]; then
    cglo resume "$study" --address "$address" --workers $((nodes * cpus)) &
else
    cglo run "$@" --out "$study" --address "$address" --workers $((nodes * cpus)) &
fi
search=$!

# Shortly before the time limit: stop cleanly, and go on in the next allocation.
trap 'kill -TERM $search; wait $search || scontrol requeue "$SLURM_JOB_ID"; exit' USR1
wait $search
