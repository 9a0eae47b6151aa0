# shellcheck shell=bash disable=SC2154
export ACCTL_ACCESS=$state/access.toml
"$acctl" up --dir="$state" --workers=0 --devices=cpu --listen=0.0.0.0:0 &
service=$!
while all_well $service && ! "$acctl" jobs --patience=0 &>/dev/null; do sleep 0.5; done

has_ended=
if all_well $service; then
  # A campaign that is submitted again tries its failed curves again. The first time, there is no job.
  [ "${SLURM_RESTART_COUNT:-0}" != 0 ] || "$acctl" retry last &>/dev/null
  start_workers worker --idle-timeout=30m --reuse="$out"
  workers=$!
  # After a requeue, the key gives the job that is already there.
  "$acctl" submit --key=campaign --wait "${curves[@]}" &
  waiting=$!
  while all_well $service $workers $waiting; do sleep 0.5; done
  kill $waiting 2>/dev/null || has_ended=yes
  await $waiting
  status=$?
  stop $workers
fi
if [ -n "$has_ended" ]; then
  "$acctl" fetch last --out="$out" ${overwrite:+"$overwrite"} &
  fetching=$!
  while all_well $fetching; do sleep 0.1; done
  kill $fetching 2>/dev/null
  await $fetching || status=1
fi
stop $service

[ -n "$has_ended" ] && [ -z "$signal" ] || end_unfinished
# The service's store is now only a second copy of the results.
[ "$status" != 0 ] || rm -rf -- "$state"
exit "$status"
