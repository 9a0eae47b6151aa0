-- The rules of the job queue. Each operation is one atomic step, and is safe to repeat.
--
-- ARGV holds the prefix of all keys, the name of an operation, and its arguments as JSON. Below, J
-- is the id of a job and L that of a lease.
--
--   Key             Type        Contents
--   ready           string      It exists while the queue matches the store.
--   rebuilding      string      It holds the token of the rebuild that is under way.
--   pulse           string      It says when a service last looked for expired leases.
--   turn            string      It counts the leases granted, and so orders the jobs' turns.
--   jobs            sorted set  It has all jobs, by their time of submission.
--   open            sorted set  It has the jobs that may have curves to lease, in order of turn.
--   unclosed        set         It has the ended jobs whose index is not yet in the store.
--   leases          sorted set  It has all leases, by their deadline.
--   lease:L         hash        It names the lease's job and stream.
--   workers         hash        It says when each worker was last heard, and its trouble.
--   job:J           hash        It has the job's description and counts, which are listed below.
--   job:J:tasks     stream      It has an entry for each curve with no outcome, but for suspects.
--   job:J:suspects  stream      It has the same for curves that were leased by a worker that died.
--   job:J:done      bitmap      It has a bit for each curve.
--   job:J:failed    sorted set  It has the failures as JSON, by the curve's place in the job.
--   job:J:strikes   hash        It counts how many leases have run out on each curve.
--   job:J:leases    set         It has the job's leases.
--
-- The hash job:J has name, priority, submitted, model, model_sha256, curves and cancelled from the
-- store. Its fields loaded, running and done count curves, and revision rises whenever the job may
-- have ended or been reopened. The field cost is a running average of the seconds of computing per
-- curve. The field rate is one of the curves settled per second, which is measured by counting them
-- in since_mark from the time mark on.
--
-- A lease is a consumer in its stream's one group, and holds that consumer's pending entries. So
-- a lease that has been ended holds nothing, and can settle nothing.

local prefix, operation, args = ARGV[1], ARGV[2], cjson.decode(ARGV[3])
local call = redis.call
local clock = call('TIME')
-- Times are in milliseconds since 1970. They are by Redis's clock, which all replicas share.
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local GROUP = 'workers'
-- A curve fails once this many of its leases have run out.
local MAX_STRIKES = 3
-- A lease is about this many seconds of work, which bounds how long a new job waits for its turn.
local LEASE_SECONDS, MAX_LEASE_CURVES = 0.5, 256
local JOB_KEY_SUFFIXES = { 'tasks', 'suspects', 'done', 'failed', 'strikes', 'leases' }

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

-- Returns a job's score in `open`, where the lowest goes first. Priority decides, and among equals
-- the job whose last turn is longest ago.
local function turn_score(job, turn)
  return -job_number(job, 'priority') * 2 ^ 44 + turn
end

-- Puts a job in `open` or in `unclosed`, as its counts say. It is in neither until it is loaded.
local function update_job_sets(job)
  if job_number(job, 'loaded') < job_number(job, 'curves') then return end
  increment(job, 'revision', 1)
  if job_number(job, 'cancelled') == 1 or unsettled_curves(job) == 0 then
    call('ZREM', key('open'), job)
    call('SADD', key('unclosed'), job)
  else
    call('ZADD', key('open'), 'NX', turn_score(job, 0), job)
    call('SREM', key('unclosed'), job)
  end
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

-- Returns a lease's job, stream and entries, or nothing if there is no such lease. Each entry has
-- the form { id, { 'curve', place, 'name', name } }.
local function read_lease(lease)
  local job, stream = unpack(call('HMGET', key('lease', lease), 'job', 'stream'))
  if not job then return end
  -- Reading from 0 gives a consumer its pending entries.
  local reply = call('XREADGROUP', 'GROUP', GROUP, lease, 'STREAMS', key('job', job, stream), 0)
  return job, stream, reply[1][2]
end

-- Takes a leased curve out of its stream, and returns its place and its name.
local function remove_entry(job, stream, entry)
  call('XACK', key('job', job, stream), GROUP, entry[1])
  call('XDEL', key('job', job, stream), entry[1])
  increment(job, 'running', -1)
  return entry[2][2], entry[2][4]
end

-- Ends a lease, and queues the curves that it still holds again. If it has run out, any of them may
-- have killed the worker, so each gets a strike and becomes a suspect.
local function end_lease(lease, has_expired)
  local job, stream, entries = read_lease(lease)
  call('ZREM', key('leases'), lease)
  if not job then return end
  for _, entry in ipairs(entries) do
    local curve, name = remove_entry(job, stream, entry)
    if not has_expired then
      enqueue(job, stream, curve, name)
    elseif call('HINCRBY', key('job', job, 'strikes'), curve, 1) < MAX_STRIKES then
      enqueue(job, 'suspects', curve, name)
    else
      mark_failed(job, curve, name,
        'set aside: ' .. MAX_STRIKES .. ' workers died or fell silent with this curve')
    end
  end
  call('XGROUP', 'DELCONSUMER', key('job', job, stream), GROUP, lease)
  call('DEL', key('lease', lease))
  call('SREM', key('job', job, 'leases'), lease)
  update_job_sets(job)
end

local function end_leases(job)
  for _, lease in ipairs(call('SMEMBERS', key('job', job, 'leases'))) do end_lease(lease, false) end
end

-- Returns the fields of a Grant in jobs.proto: job, submitted_ms, curves and alone.
local function describe_grant(lease)
  local job, stream, entries = read_lease(lease)
  local curves = {}
  for k, entry in ipairs(entries) do curves[k] = entry[2][2] end
  return { job, job_number(job, 'submitted'), curves, stream == 'suspects' and 1 or 0 }
end

-- Returns how many curves to lease: enough for LEASE_SECONDS, and at least one for each slot.
local function lease_size(job)
  local cost = job_number(job, 'cost')
  local size = cost > 0 and math.min(MAX_LEASE_CURVES, args.slots * LEASE_SECONDS / cost) or 0
  -- The last curves of a job are spread over all workers, even if that leaves slots empty.
  local fair_share = (unsettled_curves(job) - job_number(job, 'running'))
    / math.max(1, call('HLEN', key('workers')))
  return math.max(1, math.ceil(math.min(math.max(size, args.slots), fair_share)))
end

-- Leases up to `size` curves from a stream, and sends the job to the back among those of its
-- priority. It returns nothing if the stream has no curve that is not leased.
local function lease_from(job, stream, size)
  local stream_key = key('job', job, stream)
  local reply =
    call('XREADGROUP', 'GROUP', GROUP, args.lease, 'COUNT', size, 'STREAMS', stream_key, '>')
  if not reply then
    call('XGROUP', 'DELCONSUMER', stream_key, GROUP, args.lease)
    return
  end
  -- After a pause of the job, its rate is measured afresh, so that the pause does not count.
  if increment(job, 'running', #reply[1][2]) == #reply[1][2]
    and now - job_number(job, 'mark') > 10000
  then
    call('HSET', key('job', job), 'mark', now, 'since_mark', 0)
  end
  call('HSET', key('lease', args.lease), 'job', job, 'stream', stream)
  call('SADD', key('job', job, 'leases'), args.lease)
  call('ZADD', key('leases'), now + args.term, args.lease)
  call('ZADD', key('open'), turn_score(job, call('INCR', key('turn'))), job)
  return describe_grant(args.lease)
end

-- Moves a running average in a job's hash towards a new value.
local function update_average(job, field, value)
  local old = job_number(job, field)
  call('HSET', key('job', job), field, old > 0 and old + 0.3 * (value - old) or value)
end

-- Returns what status.rs needs to know of a job, with at most `failures` of its failures.
local function describe_job(job, failures)
  local jobs_ahead = call('ZCOUNT', key('open'), '-inf', turn_score(job, -1))
  return {
    job,
    call('HGETALL', key('job', job)),
    {
      call('ZCARD', key('job', job, 'failed')),
      jobs_ahead,
      call('SISMEMBER', key('unclosed'), job),
    },
    failures > 0 and call('ZRANGE', key('job', job, 'failed'), 0, failures - 1) or {},
  }
end

-- These operations also work on a queue that is still being rebuilt.
local rebuild_operations = {}

-- Returns the token of the rebuild, if the queue needs one, and whether each job is fully loaded.
function rebuild_operations.begin_rebuild()
  if call('EXISTS', key('ready')) == 0 then call('SET', key('rebuilding'), args.token, 'NX') end
  local loaded = {}
  for _, job in ipairs(call('ZRANGE', key('jobs'), 0, -1)) do
    loaded[#loaded + 1] = { job, job_number(job, 'loaded') == job_number(job, 'curves') and 1 or 0 }
  end
  return { call('GET', key('rebuilding')), loaded }
end

-- Makes the queue ready. If Redis was wiped again meanwhile, the token is gone or is another one,
-- and the queue stays unready.
function rebuild_operations.end_rebuild()
  if call('GET', key('rebuilding')) == args.token then
    call('RENAME', key('rebuilding'), key('ready'))
  end
end

-- Adds a job's curves from the place `args.from` on, and returns how many the job then has. A page
-- that does not start where the last one ended is ignored.
function rebuild_operations.load()
  local job = args.job
  if not job_exists(job) then
    call('HSET', key('job', job), unpack(args.facts))
    call('ZADD', key('jobs'), job_number(job, 'submitted'), job)
    for _, stream in ipairs({ 'tasks', 'suspects' }) do
      call('XGROUP', 'CREATE', key('job', job, stream), GROUP, 0, 'MKSTREAM')
    end
  end
  if job_number(job, 'loaded') == args.from and #args.curves > 0 then
    for k, entry in ipairs(args.curves) do
      local curve, name, is_done, reason = args.from + k - 1, unpack(entry)
      if is_done then
        mark_done(job, curve)
      elseif reason ~= '' then
        mark_failed(job, curve, name, reason)
      else
        enqueue(job, 'tasks', curve, name)
      end
    end
    increment(job, 'loaded', #args.curves)
    update_job_sets(job)
    if args.has_index then call('SREM', key('unclosed'), job) end
  end
  return job_number(job, 'loaded')
end

-- Removes all keys of a job.
function rebuild_operations.forget()
  local job = args.job
  end_leases(job)
  for _, suffix in ipairs(JOB_KEY_SUFFIXES) do call('UNLINK', key('job', job, suffix)) end
  call('DEL', key('job', job))
  call('ZREM', key('jobs'), job)
  call('ZREM', key('open'), job)
  call('SREM', key('unclosed'), job)
end

-- These operations need a queue that is ready.
local operations = {}

-- Ends expired leases, forgets silent workers, and returns the jobs that wait for their index. Here
-- and below, `args.term` is how long a lease lasts unless it is renewed.
function operations.tick()
  local last_pulse = tonumber(call('GETSET', key('pulse'), now)) or 0
  if now - last_pulse > args.term / 3 then
    -- The services or Redis were down, so no worker could renew. Every lease gets a new term.
    for _, lease in ipairs(call('ZRANGE', key('leases'), 0, -1)) do
      call('ZADD', key('leases'), now + args.term, lease)
    end
  end
  for _, lease in ipairs(call('ZRANGEBYSCORE', key('leases'), '-inf', now, 'LIMIT', 0, 100)) do
    end_lease(lease, true)
  end
  local workers = call('HGETALL', key('workers'))
  for k = 1, #workers, 2 do
    if cjson.decode(workers[k + 1]).seen < now - args.term then
      call('HDEL', key('workers'), workers[k])
    end
  end
  return call('SMEMBERS', key('unclosed'))
end

-- Grants curves of the first open job that the worker does not shun. A job's suspects go first, one
-- at a time, and only to a worker that holds nothing else.
function operations.lease()
  -- A repeated request gets the same curves.
  if call('EXISTS', key('lease', args.lease)) == 1 then return describe_grant(args.lease) end
  local shunned = {}
  for _, job in ipairs(args.shunned) do shunned[job] = true end
  for _, job in ipairs(call('ZRANGE', key('open'), 0, -1)) do
    if not shunned[job] then
      local suspects_key = key('job', job, 'suspects')
      if call('XLEN', suspects_key) > call('XPENDING', suspects_key, GROUP)[1] then
        return args.idle and lease_from(job, 'suspects', 1) or { '', 0, {}, 1 }
      end
      local granted = lease_from(job, 'tasks', lease_size(job))
      if granted then return granted end
      call('ZREM', key('open'), job)
    end
  end
  return { '', 0, {}, 0 }
end

-- Notes a worker's heartbeat, renews or releases its leases, and returns those that it has lost.
function operations.renew()
  if args.last then
    call('HDEL', key('workers'), args.worker)
  else
    call('HSET', key('workers'), args.worker, cjson.encode({ seen = now, trouble = args.trouble }))
  end
  local lost = {}
  for _, lease in ipairs(args.leases) do
    if args.release then end_lease(lease, false) end
    if call('ZSCORE', key('leases'), lease) then
      call('ZADD', key('leases'), now + args.term, lease)
    else
      lost[#lost + 1] = lease
    end
  end
  return lost
end

-- Records the outcomes of those curves that the lease still holds, and says whether that ended the
-- job.
function operations.complete()
  local job, stream, entries = read_lease(args.lease)
  if not job then return 0 end
  -- A curve's outcome is `true` if it is done, and else the reason why it failed.
  local outcomes, settled = {}, 0
  for _, curve in ipairs(args.done) do outcomes[curve] = true end
  for _, failure in ipairs(args.failed) do outcomes[failure.curve] = failure.error end
  for _, entry in ipairs(entries) do
    local outcome = outcomes[tonumber(entry[2][2])]
    if outcome then
      local curve, name = remove_entry(job, stream, entry)
      if outcome == true then mark_done(job, curve) else mark_failed(job, curve, name, outcome) end
      settled = settled + 1
    end
  end
  if settled > 0 and args.seconds > 0 then update_average(job, 'cost', args.seconds / settled) end
  local since_mark, elapsed = increment(job, 'since_mark', settled), now - job_number(job, 'mark')
  if elapsed >= 2000 and since_mark > 0 then
    update_average(job, 'rate', 1000 * since_mark / elapsed)
    call('HSET', key('job', job), 'mark', now, 'since_mark', 0)
  end
  if settled == #entries then end_lease(args.lease, false) end
  return unsettled_curves(job) == 0 and 1 or 0
end

-- Returns the jobs that a user may mean. The word `last` comes first, then an id, then the newest
-- job of that name, and then all whose id starts with these four or more characters.
function operations.find()
  local wanted = args.job
  if wanted == 'last' then return call('ZREVRANGE', key('jobs'), 0, 0) end
  if call('ZSCORE', key('jobs'), wanted) then return { wanted } end
  local found = {}
  for _, job in ipairs(call('ZREVRANGE', key('jobs'), 0, -1)) do
    if call('HGET', key('job', job), 'name') == wanted then return { job } end
    if #wanted >= 4 and job:sub(1, #wanted) == wanted then found[#found + 1] = job end
  end
  return found
end

function operations.workers()
  return call('HLEN', key('workers'))
end

-- Describes one job, or else all jobs, newest first, and adds the workers' last heartbeats.
function operations.describe()
  local jobs = {}
  for _, job in ipairs(args.job and { args.job } or call('ZREVRANGE', key('jobs'), 0, -1)) do
    if job_exists(job) then jobs[#jobs + 1] = describe_job(job, args.failures) end
  end
  return { jobs, call('HGETALL', key('workers')) }
end

-- Returns a job's revision, its bitmap of done curves, and a page of its failures from the place
-- `args.from` on. The bitmap comes with the first page only.
function operations.outcomes()
  local job = args.job
  local failures =
    call('ZRANGEBYSCORE', key('job', job, 'failed'), args.from, '+inf', 'LIMIT', 0, 5000)
  return {
    job_number(job, 'revision'),
    args.from == 0 and call('GET', key('job', job, 'done')) or '',
    failures,
  }
end

-- Notes that a job's index is in the store, unless the job has changed since its outcomes were
-- read.
function operations.close()
  if job_number(args.job, 'revision') == args.revision then
    call('SREM', key('unclosed'), args.job)
  end
end

function operations.cancel()
  if not job_exists(args.job) then return end
  call('HSET', key('job', args.job), 'cancelled', 1)
  end_leases(args.job)
  update_job_sets(args.job)
end

-- Queues one page of the failed curves again, and lifts a cancellation. It returns the place where
-- the next page begins, or nothing if this one was empty.
function operations.retry()
  local job, failed_key = args.job, key('job', args.job, 'failed')
  if not job_exists(job) then return end
  local next_page
  for _, text in ipairs(call('ZRANGEBYSCORE', failed_key, args.from, '+inf', 'LIMIT', 0, 5000)) do
    local failure = cjson.decode(text)
    call('ZREM', failed_key, text)
    call('HDEL', key('job', job, 'strikes'), failure.curve)
    enqueue(job, 'tasks', failure.curve, failure.name)
    next_page = failure.curve + 1
  end
  call('HSET', key('job', job), 'cancelled', 0)
  update_job_sets(job)
  return next_page
end

-- Queues a curve again whose result the store no longer has.
function operations.redo()
  local job = args.job
  if call('GETBIT', key('job', job, 'done'), args.curve) == 0 then return end
  call('SETBIT', key('job', job, 'done'), args.curve, 0)
  increment(job, 'done', -1)
  enqueue(job, 'tasks', args.curve, args.name)
  update_job_sets(job)
end

if rebuild_operations[operation] then return rebuild_operations[operation]() end
if call('EXISTS', key('ready')) == 0 then return redis.error_reply('REBUILDING the queue') end
return operations[operation]()
