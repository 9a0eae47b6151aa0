-- These operations bring jobs into the queue, and compare it with the store.

-- Returns the token of the rebuild, if the queue needs one or one is unfinished.
function rebuild_operations.begin_rebuild()
  if call('EXISTS', key('ready')) == 0 then
    call('SET', key('rebuilding'), args.token, 'NX')
    return call('GET', key('rebuilding'))
  end
  return call('EXISTS', key('restoring')) == 1 and call('GET', key('ready'))
end

-- Makes the queue ready, although old jobs may still be missing unless `args.is_complete`. If Redis
-- was wiped again meanwhile, the token is gone or is another one, and the queue stays unready.
function rebuild_operations.end_rebuild()
  if call('GET', key('rebuilding')) == args.token then
    call('RENAME', key('rebuilding'), key('ready'))
    call('SET', key('restoring'), now, 'NX')
  end
  if args.is_complete and call('GET', key('ready')) == args.token then
    call('DEL', key('restoring'))
  end
end

-- Returns the ids of every user's jobs, with spaces between them, which is quicker than a list.
function rebuild_operations.known_jobs()
  local lists = {}
  for k, owner in ipairs(all_owners()) do
    lists[k] = table.concat(call('ZRANGE', key('jobs', owner), 0, -1), ' ')
  end
  return table.concat(lists, ' ')
end

-- Says whether every running curve of a job is under a lease that can run out.
local function has_sound_leases(job)
  local leases = call('SMEMBERS', key('job', job, 'leases'))
  for _, lease in ipairs(leases) do
    if call('EXISTS', key('lease', lease)) == 0 or not call('ZSCORE', key('leases'), lease) then
      return false
    end
  end
  return #leases > 0 or job_number(job, 'running') == 0
end

-- Checks the jobs `args.jobs`, and puts each back into any set that has lost it. It returns those
-- that need loading from the store, and those that have curves to do.
function rebuild_operations.survey()
  local unloaded, active = {}, {}
  for _, job in ipairs(args.jobs) do
    if not (is_intact(job) and has_sound_leases(job)) then forget_job(job) end
    if not job_exists(job) or job_number(job, 'loaded') < job_number(job, 'curves') then
      unloaded[#unloaded + 1] = job
    elseif unsettled_curves(job) > 0 and job_number(job, 'cancelled') == 0 then
      active[#active + 1] = job
      update_job_sets(job)
    else
      update_phase(job)
    end
  end
  return { unloaded, active }
end

-- Gives the job `args.job` its keys if it has none, and lists it under its owner.
local function create_job()
  local job = args.job
  if not job_exists(job) then
    call('HSET', key('job', job), unpack(args.facts))
    set_job_bytes(job, args.bytes)
    call('SADD', key('model', call('HGET', key('job', job), 'model_sha256'), 'jobs'), job)
    for _, stream in ipairs({ 'tasks', 'suspects' }) do
      call('XGROUP', 'CREATE', key('job', job, stream), GROUP, 0, 'MKSTREAM')
    end
  end
  add_owner(owner_of(job))
  call('ZADD', key('jobs', owner_of(job)), job_number(job, 'submitted'), job)
end

-- Adds a job's curves from the place `args.from` on, and returns how many the job then has. A page
-- that does not start where the last one ended is ignored.
function rebuild_operations.load()
  local job = args.job
  create_job()
  local loaded = job_number(job, 'loaded')
  if loaded == args.from and #args.curves > 0 then
    for k, entry in ipairs(args.curves) do
      local curve = args.from + k - 1
      local name, is_done, reason = unpack(entry)
      if is_done then
        mark_done(job, curve)
      elseif reason ~= '' then
        mark_failed(job, curve, name, reason)
      else
        enqueue(job, 'tasks', curve, name)
      end
    end
    increment(job, 'loaded', #args.curves)
  end
  if loaded < job_number(job, 'curves') then
    update_job_sets(job)
    if args.has_index then call('SREM', key('unclosed'), job) end
    update_phase(job)
  end
  return job_number(job, 'loaded')
end

-- Adds a job that has its index, and whose curves are all done but for `args.failures`.
function rebuild_operations.load_ended()
  local job = args.job
  create_job()
  if job_number(job, 'loaded') > 0 then return false end
  local curves = job_number(job, 'curves')
  local done_key = key('job', job, 'done')
  local whole_bytes = math.floor(curves / 8)
  call('SET', done_key, string.rep('\255', whole_bytes))
  for curve = 8 * whole_bytes, curves - 1 do call('SETBIT', done_key, curve, 1) end
  for _, failure in ipairs(args.failures) do
    call('SETBIT', done_key, failure.curve, 0)
    mark_failed(job, failure.curve, failure.name, failure.error)
  end
  call('HSET', key('job', job), 'loaded', curves, 'done', call('BITCOUNT', done_key))
  update_phase(job)
  return true
end

function rebuild_operations.forget()
  forget_job(args.job)
end

-- Fails if Redis is full.
function rebuild_operations.probe()
  call('SET', key('probe'), now)
end
