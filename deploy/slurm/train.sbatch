#!/bin/bash
# sbatch train.sbatch CONFIG OUT
# Training on two nodes. Before the time limit, every task gets SIGUSR1, and the last worker to leave
# saves the run. Submit it again to resume. For GPUs, add --gpus-per-task=4 --cpus-per-task=16
# and set ACCTL_DEVICES=cuda. A config with batch_per_device also needs ACCTL_TOTAL_DEVICES.
#SBATCH --job-name=acctl-train
#SBATCH --nodes=2
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=8
#SBATCH --time=12:00:00
#SBATCH --signal=USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append

export ACCTL_ACCESS=$2/access.toml
acctl coordinator --config "$1" --out "$2" --expect-workers "$SLURM_NTASKS" --unfinished-status 75 &
coordinator=$!
while kill -0 $coordinator && ! acctl train-status &>/dev/null; do sleep 1; done

# A job that is submitted from within a step inherits how that step was bound.
unset "${!SLURM_CPU_BIND@}" "${!SLURM_MEM_BIND@}"
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=0 \
  acctl train-worker --threads "$SLURM_CPUS_PER_TASK"

kill $coordinator 2>/dev/null
wait $coordinator
status=$?
# A preemption's GraceTime begins with a signal to the tasks alone, and the job would then end as failed.
if [ $status != 0 ] && scontrol show job "$SLURM_JOB_ID" | grep -q 'PreemptTime=[0-9]'; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
