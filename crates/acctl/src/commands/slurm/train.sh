# shellcheck shell=bash disable=SC2154
"$acctl" coordinator --access="$access" --out="$out" --expect-workers="$SLURM_NTASKS" \
  --total-devices=$((SLURM_NTASKS * devices_per_worker)) --unfinished-status=75 "${run[@]}" &
coordinator=$!
while all_well $coordinator && ! "$acctl" train-status --access="$access" &>/dev/null; do
  sleep 0.5
done

workers=
if all_well $coordinator; then
  start_workers train-worker --access="$access"
  workers=$!
fi
while all_well $coordinator "$workers"; do sleep 0.5; done

# The coordinator stops first, as it needs a worker to write the checkpoint.
stop $coordinator
status=$?
[ -z "$workers" ] || stop "$workers"
[ $status = 0 ] || end_unfinished

rm -f -- "$access"
[ -z "$publish" ] || "$acctl" model publish --name="$publish" --access="$service" --patience=10m -- "$out"
