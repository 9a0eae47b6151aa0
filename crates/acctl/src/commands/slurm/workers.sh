# shellcheck shell=bash disable=SC2154
start_workers worker --access="$access" --idle-timeout="$idle_timeout" --patience="$patience"
workers=$!
while all_well $workers; do sleep 0.5; done

stop $workers
status=$?
if [ -n "$signal" ] || is_preempted; then end_unfinished; fi
exit $status
