-- The keys of the job queue, and what every operation needs of them. This file, loading.lua,
-- leasing.lua, managing.lua, accounts.lua and dispatch.lua are joined into one script. Each of its
-- operations is one atomic step, and is safe to repeat.
--
-- ARGV holds the prefix of all keys, the name of an operation, and its arguments as JSON. Below, J
-- is the id of a job, L that of a lease, U the name of a user, and M the hash of a model.
--
--   Key             Type        Contents
--   ready           string      It exists while the queue may be used.
--   rebuilding      string      It holds the token of the rebuild that is under way.
--   restoring       string      It says since when the queue is in use while it is still rebuilt.
--   pulse           string      It says when a service last looked for expired leases.
--   probe           string      It is written to see whether Redis has room.
--   turn            string      It counts the leases granted, and so orders a user's jobs.
--   owners          sorted set  It has the users, by the seconds of computing that they have had.
--   clock           string      It has those seconds of the user whose turn it was last.
--   user:U          hash        It says when the user was last changed, and has the limits.
--   stored:U        hash        It has the bytes of each job and model of the user, and a total.
--   jobs:U          sorted set  It has a user's jobs, by their time of submission.
--   open:U          sorted set  It has those that may have curves to lease, in order of turn.
--   reserved:U      hash        It has the room that calls of the user are about to take.
--   model:M:jobs    set         It has the jobs that use the model.
--   model:M:claim   string      It exists while the model is being deleted.
--   phase:P         set         It has the jobs that are unfinished, done, failed or cancelled.
--   unclosed        set         It has the ended jobs whose index is not yet in the store.
--   leases          sorted set  It has all leases, by their deadline.
--   lease:L         hash        It has the lease's job, stream, start and expected cost.
--   workers         hash        It says when each worker was last heard, and its trouble.
--   job:J           hash        It has the job's description and counts, which are listed below.
--   job:J:tasks     stream      It has an entry for each curve with no outcome, but for suspects.
--   job:J:suspects  stream      It has the same for curves that were leased by a worker that died.
--   job:J:done      bitmap      It has a bit for each curve.
--   job:J:failed    sorted set  It has the failures as JSON, by the curve's place in the job.
--   job:J:strikes   hash        It counts how many leases have run out on each curve.
--   job:J:leases    set         It has the job's leases.
--
-- The hash job:J has name, owner, priority, submitted, model, model_sha256, curves, cancelled and
-- the hash of the manifest from the store, and the bytes that the job takes there.
-- Its fields loaded, running and done count curves, and revision rises whenever the
-- job may have ended or been reopened. The field cost is a running average of the seconds of
-- computing per curve. The field rate is a running average of the curves settled per second. To
-- measure it, since_mark counts the curves settled since the time in mark. The field trouble says
-- why the job's index is late.
--
-- A lease is a consumer in its stream's one group, and holds that consumer's pending entries. So
-- a lease that has been ended holds nothing, and can settle nothing.

local prefix, operation, args = ARGV[1], ARGV[2], cjson.decode(ARGV[3])
local call = redis.call
local clock = call('TIME')
-- Times are in milliseconds since 1970. They are by Redis's clock, which all replicas share.
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local GROUP = 'workers'
local JOB_KEY_SUFFIXES = { 'tasks', 'suspects', 'done', 'failed', 'strikes', 'leases' }
local PHASES = { 'unfinished', 'done', 'failed', 'cancelled' }

-- `operations` need a queue that is ready. `rebuild_operations` also work while it is rebuilt.
local operations, rebuild_operations = {}, {}

local function key(...)
  return prefix .. table.concat({ ... }, ':')
end

-- Reads a field of a job's hash as a number. One that was never set is 0.
local function job_number(job, field)
  return tonumber(call('HGET', key('job', job), field)) or 0
end

-- Adds to a field of a job's hash, and returns its new value.
local function increment(job, field, amount)
  return call('HINCRBY', key('job', job), field, amount)
end

local function job_exists(job)
  return call('EXISTS', key('job', job)) == 1
end

-- Counts a job's curves that are neither done nor failed.
local function unsettled_curves(job)
  return job_number(job, 'curves') - job_number(job, 'done')
    - call('ZCARD', key('job', job, 'failed'))
end

local function owner_of(job)
  return call('HGET', key('job', job), 'owner') or ''
end

-- Lists all who may have jobs or models. Whoever has had the least time comes first.
local function all_owners()
  return call('ZRANGE', key('owners'), 0, -1)
end

local function add_owner(owner)
  call('ZADD', key('owners'), 'NX', 0, owner)
end

local function restoring_error()
  return redis.error_reply('RESTORING old jobs')
end

local function stored_bytes(owner)
  return tonumber(call('HGET', key('stored', owner), 'total')) or 0
end

-- Sets how many bytes a job or a model counts for its owner.
local function set_stored(owner, item, bytes)
  local stored_key = key('stored', owner)
  local earlier = tonumber(call('HGET', stored_key, item)) or 0
  if bytes == earlier then return end
  call('HINCRBY', stored_key, 'total', bytes - earlier)
  if bytes > 0 then call('HSET', stored_key, item, bytes) else call('HDEL', stored_key, item) end
end

local function set_job_bytes(job, bytes)
  call('HSET', key('job', job), 'bytes', bytes)
  set_stored(owner_of(job), job, bytes)
end

-- Returns how many more bytes a user may have in the store. The administrator has no limit.
local function room_left(owner)
  local limit = tonumber(call('HGET', key('user', owner), 'max_bytes'))
  return limit and limit - stored_bytes(owner) or math.huge
end

-- Returns a job's score in `open`, where the lowest goes first. Priority decides, and among equals
-- the job whose last turn is longest ago.
local function turn_score(job, turn)
  return -job_number(job, 'priority') * 2 ^ 44 + turn
end

-- Puts a job in the set of its phase. Unless it is cancelled, it is unfinished until it has its
-- index.
local function update_phase(job)
  local phase = 'done'
  if unsettled_curves(job) > 0 then
    phase = job_number(job, 'cancelled') == 1 and 'cancelled' or 'unfinished'
  elseif call('SISMEMBER', key('unclosed'), job) == 1 then
    phase = 'unfinished'
  elseif call('EXISTS', key('job', job, 'failed')) == 1 then
    phase = 'failed'
  end
  if call('SADD', key('phase', phase), job) == 0 then return end
  for _, other in ipairs(PHASES) do
    if other ~= phase then call('SREM', key('phase', other), job) end
  end
end

-- Puts a job in `open` or in `unclosed`, as its counts say. It is in neither until it is loaded.
local function update_job_sets(job)
  if job_number(job, 'loaded') == job_number(job, 'curves') then
    increment(job, 'revision', 1)
    local open_key = key('open', owner_of(job))
    if job_number(job, 'cancelled') == 1 or unsettled_curves(job) == 0 then
      call('ZREM', open_key, job)
      call('SADD', key('unclosed'), job)
    else
      call('ZADD', open_key, 'NX', turn_score(job, 0), job)
      call('SREM', key('unclosed'), job)
    end
  end
  update_phase(job)
end

-- Adds a curve to one of a job's two streams. In every function, `curve` is its place in the job.
local function enqueue(job, stream, curve, name)
  call('XADD', key('job', job, stream), '*', 'curve', curve, 'name', name)
end

local function mark_failed(job, curve, name, reason)
  local failure = cjson.encode({ curve = tonumber(curve), name = name, error = reason })
  call('ZADD', key('job', job, 'failed'), curve, failure)
end

local function mark_done(job, curve)
  if call('SETBIT', key('job', job, 'done'), curve, 1) == 0 then increment(job, 'done', 1) end
end

-- Removes all keys of a job, whichever of them are still there.
local function forget_job(job)
  for _, lease in ipairs(call('SMEMBERS', key('job', job, 'leases'))) do
    call('DEL', key('lease', lease))
    call('ZREM', key('leases'), lease)
  end
  for _, suffix in ipairs(JOB_KEY_SUFFIXES) do call('UNLINK', key('job', job, suffix)) end
  call('SREM', key('model', call('HGET', key('job', job), 'model_sha256') or '', 'jobs'), job)
  call('DEL', key('job', job))
  for _, owner in ipairs(all_owners()) do
    call('ZREM', key('jobs', owner), job)
    call('ZREM', key('open', owner), job)
    set_stored(owner, job, 0)
  end
  for _, phase in ipairs(PHASES) do call('SREM', key('phase', phase), job) end
  call('SREM', key('unclosed'), job)
end

-- Says whether each loaded curve of a job is queued, done or failed. An evicted key breaks that.
local function is_intact(job)
  local tasks, suspects = key('job', job, 'tasks'), key('job', job, 'suspects')
  return call('EXISTS', key('job', job), tasks, suspects) == 3
    and call('XLEN', tasks) + call('XLEN', suspects) + call('BITCOUNT', key('job', job, 'done'))
      + call('ZCARD', key('job', job, 'failed')) == job_number(job, 'loaded')
end

-- Says whether a job is intact. If not, it is forgotten, and a rebuild brings it back from the
-- store.
local function check_job(job)
  if is_intact(job) then return true end
  forget_job(job)
  call('DEL', key('ready'))
  return false
end
