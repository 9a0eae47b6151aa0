-- This runs the operation that was asked for.

-- A full Redis refuses a script's first write if that adds data, and no later one. So every
-- operation but these starts by deleting, and jobs can still be finished, cancelled and removed. A
-- server that has become a replica refuses that too, which is how the service learns to connect
-- again.
local NEEDS_ROOM = { load = true, load_ended = true, probe = true }
if not NEEDS_ROOM[operation] then call('DEL', key('nothing')) end

if rebuild_operations[operation] then return rebuild_operations[operation]() end
if call('EXISTS', key('ready')) == 1 then
  local reply = operations[operation]()
  -- The operation may have found a job damaged.
  if call('EXISTS', key('ready')) == 1 then return reply end
end
return redis.error_reply('REBUILDING the queue')
