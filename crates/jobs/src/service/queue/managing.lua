-- These operations find, describe and change jobs, for users and for the service's maintenance.

local DESCRIBED_TEXTS = { 'name', 'owner', 'model', 'model_sha256', 'trouble' }
local DESCRIBED_NUMBERS =
  { 'priority', 'submitted', 'curves', 'cancelled', 'loaded', 'running', 'done', 'bytes' }

local function owners_in_view()
  return args.all_users and all_owners() or { args.caller }
end

-- Returns the ids of the jobs that `args.job` may mean. It is tried as a whole id, then as `last`
-- or the name of one of the caller's jobs, of which the newest counts, and then, if it has four or
-- more characters, as the start of the id of any job in view.
function operations.find()
  local wanted = args.job
  if wanted:match('^%x+$') and job_exists(wanted) then return { wanted } end

  -- While old jobs are still missing, only one that came since is known to be the newest.
  local restoring_since = tonumber(call('GET', key('restoring')))
  local last_rank = wanted == 'last' and 0 or -1
  for _, job in ipairs(call('ZREVRANGE', key('jobs', args.caller), 0, last_rank)) do
    if wanted == 'last' or call('HGET', key('job', job), 'name') == wanted then
      if job_number(job, 'submitted') >= (restoring_since or 0) then return { job } end
      break
    end
  end
  if restoring_since then return restoring_error() end

  local found = {}
  for _, owner in ipairs(#wanted >= 4 and owners_in_view() or {}) do
    for _, job in ipairs(call('ZRANGE', key('jobs', owner), 0, -1)) do
      if job:sub(1, #wanted) == wanted then found[#found + 1] = job end
    end
  end
  return found
end

-- Returns the ids of the newest `args.limit` jobs of each user in view, with spaces between them.
-- It adds how many jobs they have in all, and whether some may still be missing.
function operations.list()
  local is_restoring = call('EXISTS', key('restoring'))
  if is_restoring == 1 and not args.accepts_partial then return restoring_error() end
  local lists = {}
  local count = 0
  for k, owner in ipairs(owners_in_view()) do
    lists[k] = table.concat(call('ZREVRANGE', key('jobs', owner), 0, args.limit - 1), ' ')
    count = count + call('ZCARD', key('jobs', owner))
  end
  return { table.concat(lists, ' '), count, is_restoring }
end

-- Returns the number of workers, the unfinished jobs, and the numbers of jobs in the other phases.
function operations.census()
  return {
    call('HLEN', key('workers')),
    call('SMEMBERS', key('phase', 'unfinished')),
    call('SCARD', key('phase', 'done')),
    call('SCARD', key('phase', 'failed')),
    call('SCARD', key('phase', 'cancelled')),
  }
end

-- Returns a job's curves per second. A rate that was measured before its curves began to wait, or
-- to take longer, gives way to the most that it can have been since.
local function present_rate(job)
  local rate, mark, since_mark, running =
    unpack(call('HMGET', key('job', job), 'rate', 'mark', 'since_mark', 'running'))
  if not rate or not running then return 0 end
  return math.min(tonumber(rate), 1000 * (since_mark + running) / math.max(1, now - mark))
end

-- Returns a job as the fields of `QueuedJob` in status.rs, with tabs between them.
local function describe_job(job)
  local owner = owner_of(job)
  local fields = {
    job,
    call('ZCARD', key('job', job, 'failed')),
    call('ZCOUNT', key('open', owner), '-inf', turn_score(job, -1)),
    call('SISMEMBER', key('unclosed'), job),
    room_left(owner) < 0 and 1 or 0,
    present_rate(job),
  }
  for _, number in ipairs(call('HMGET', key('job', job), unpack(DESCRIBED_NUMBERS))) do
    fields[#fields + 1] = number or 0
  end
  -- As JSON, a text has neither tabs nor line ends.
  for _, text in ipairs(call('HMGET', key('job', job), unpack(DESCRIBED_TEXTS))) do
    fields[#fields + 1] = cjson.encode(text or '')
  end
  return table.concat(fields, '\t')
end

-- Describes those of `args.jobs` that exist, each on a line. It adds the workers' last heartbeats,
-- and the first job's first `args.failures` failures.
function operations.describe()
  local lines, failures = {}, {}
  for _, job in ipairs(args.jobs) do
    if job_exists(job) then lines[#lines + 1] = describe_job(job) end
  end
  if args.failures > 0 and #lines > 0 and check_job(args.jobs[1]) then
    failures = call('ZRANGE', key('job', args.jobs[1], 'failed'), 0, args.failures - 1)
  end
  return { table.concat(lines, '\n'), call('HGETALL', key('workers')), failures }
end

-- Returns a job's revision, its bitmap of done curves, and a page of its failures from the place
-- `args.from` on. The bitmap comes with the first page only.
function operations.outcomes()
  local job = args.job
  if job_exists(job) and not check_job(job) then return end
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
  if job_number(args.job, 'revision') ~= args.revision then return end
  call('SREM', key('unclosed'), args.job)
  if job_exists(args.job) then
    call('HDEL', key('job', args.job), 'trouble')
    if args.bytes ~= cjson.null then set_job_bytes(args.job, args.bytes) end
    update_phase(args.job)
  end
end

function operations.cancel()
  if not job_exists(args.job) then return end
  call('HSET', key('job', args.job), 'cancelled', 1)
  end_leases(args.job)
  if check_job(args.job) then update_job_sets(args.job) end
end

-- Queues one page of the failed curves again, and lifts a cancellation. It returns the place where
-- the next page begins, or nothing if this one was empty.
function operations.retry()
  local job = args.job
  local failed_key = key('job', job, 'failed')
  if not job_exists(job) or not check_job(job) then return end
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

-- Takes back a curve that was counted as done. With `args.reason` it fails, and else it is queued.
function operations.undo()
  local job = args.job
  if call('GETBIT', key('job', job, 'done'), args.curve) == 0 or not check_job(job) then return end
  call('SETBIT', key('job', job, 'done'), args.curve, 0)
  increment(job, 'done', -1)
  if args.reason == '' then
    enqueue(job, 'tasks', args.curve, args.name)
  else
    mark_failed(job, args.curve, args.name, args.reason)
  end
  update_job_sets(job)
end

function operations.note_trouble()
  if job_exists(args.job) then call('HSET', key('job', args.job), 'trouble', args.trouble) end
end
