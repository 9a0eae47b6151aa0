# shellcheck shell=bash disable=SC2154

cd "$directory" || exit
# Each process finds its own free port.
unset ACCTL_LISTEN ACCTL_ADVERTISE ACCTL_PEER_LISTEN ACCTL_PEER_ADVERTISE ACCTL_MONITOR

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

# Starts this command of acctl in every task. The others go on when one fails.
start_workers() {
  srun --cpus-per-task="$cpus" --export=ALL --kill-on-bad-exit=0 --wait=0 --no-kill --label \
    "$acctl" "$@" --devices="$devices" --threads="$cpus" &
}

# Only the time limit earns a requeue, so a job that cannot work does not come back for ever.
end_unfinished() {
  if [ "$signal" = USR1 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "$max_requeues" ]; then
    echo "the time limit is near; requeueing"
    scontrol requeue "$SLURM_JOB_ID" && exit 0
  fi
  echo "the work is not finished; the same command goes on from here" >&2
  exit 1
}

