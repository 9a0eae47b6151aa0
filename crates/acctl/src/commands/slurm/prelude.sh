# shellcheck shell=bash disable=SC2154

cd "$directory" || exit
# Each process finds its own free port.
unset ACCTL_LISTEN ACCTL_ADVERTISE ACCTL_PEER_LISTEN ACCTL_PEER_ADVERTISE ACCTL_MONITOR
# A job that is submitted from within a step inherits how that step was bound and spread.
unset "${!SLURM_CPU_BIND@}" "${!SLURM_MEM_BIND@}" SLURM_GPU_BIND SLURM_TRES_BIND SLURM_DISTRIBUTION

# USR1 warns of the time limit. TERM means that Slurm is cancelling or requeueing the job itself.
signal=
trap 'signal=${signal:-USR1}' USR1
trap 'signal=TERM' TERM

# Whether no signal has come, and all these processes live.
all_well() {
  for process; do kill -0 "$process" 2>/dev/null || return; done
  [ -z "$signal" ]
}

# Gives a process's exit status, however many signals interrupt the wait.
await() {
  while kill -0 "$1" 2>/dev/null; do sleep 0.1; done
  wait "$1"
}

# Asks a process to stop cleanly. srun passes USR1 on to its tasks, but kills them on TERM.
stop() {
  kill -USR1 "$1" 2>/dev/null
  await "$1"
}

# Requeues the job once Slurm has taken this node from it. For a job that may lose nodes, Slurm 22.05
# does not do that even when the script's own node is lost. The nodes take turns to ask every 30 s.
watch_first_node() {
  sleep $((30 * (SLURM_NODEID - 1)))
  while kill -0 $$; do
    nodes=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%N) && nodes=$(scontrol show hostnames "$nodes")
    if [ -n "$nodes" ] && ! grep -qxF -- "$1" <<<"$nodes"; then scontrol requeue "$SLURM_JOB_ID"; fi
    nodes=
    sleep $((30 * (SLURM_JOB_NUM_NODES - 1)))
  done
}

# This is what each task runs. It gets the name of the script's node, and then a command.
run_task() {
  if [ "$SLURM_LOCALID" = 0 ] && [ "$SLURMD_NODENAME" != "$1" ]; then watch_first_node "$1" &>/dev/null & fi
  exec "${@:2}"
}

# Starts this command of acctl in every task. The others go on when one fails.
start_workers() {
  srun --cpus-per-task="$cpus" --export=ALL --kill-on-bad-exit=0 --wait=0 --no-kill --label --job-name="$1" \
    "$BASH" -c "$(declare -f watch_first_node run_task); run_task \"\$@\"" task "$SLURMD_NODENAME" \
    "$acctl" "$@" --devices="$devices" --threads="$cpus" &
}

# At the start of a preemption's GraceTime, Slurm signals only the tasks, and not this script.
is_preempted() {
  scontrol show job "$SLURM_JOB_ID" | grep -q 'PreemptTime=[0-9]'
}

# Only a preemption or the time limit earns a requeue, so a job that cannot work does not come back for ever.
end_unfinished() {
  if [ "$signal" != TERM ] && is_preempted; then
    echo "the job is being preempted; requeueing"
    scontrol requeue "$SLURM_JOB_ID" && exit 0
  elif [ "$signal" = USR1 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "$max_requeues" ]; then
    echo "the time limit is near; requeueing"
    scontrol requeue "$SLURM_JOB_ID" && exit 0
  fi
  echo "the work is not finished; the same command goes on from here" >&2
  exit 1
}

