-- These operations hand curves to workers, and take their outcomes.

-- A curve fails once this many of its leases have run out.
local MAX_STRIKES = 3
-- A lease is about this many seconds of work, which bounds how long a new job waits for its turn.
local LEASE_SECONDS = 0.5
local MAX_LEASE_CURVES = 256

-- Returns a lease's job, stream and entries, or nothing if there is no such lease. Each entry has
-- the form { id, { 'curve', place, 'name', name } }.
local function read_lease(lease)
  local job, stream = unpack(call('HMGET', key('lease', lease), 'job', 'stream'))
  if not job then return end
  if not check_job(job) then
    call('DEL', key('lease', lease))
    return
  end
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

-- Ends the leases of a job that is cancelled. Their time so far counts, though nothing came of it.
local function end_leases(job)
  for _, lease in ipairs(call('SMEMBERS', key('job', job, 'leases'))) do
    local start = tonumber(call('HGET', key('lease', lease), 'start')) or now
    call('ZINCRBY', key('owners'), (now - start) / 1000, owner_of(job))
    end_lease(lease, false)
  end
end

-- Returns a grant with no curves. With `alone`, the worker should finish what it has.
local function empty_grant(alone)
  return { '', {}, alone, '', '', 0 }
end

-- Returns the fields of a Grant in jobs.proto, in their order.
local function describe_grant(lease)
  local job, stream, entries = read_lease(lease)
  if not job then return end
  local curves = {}
  for k, entry in ipairs(entries) do curves[k] = entry[2][2] end
  local owner = owner_of(job)
  return {
    job,
    curves,
    stream == 'suspects' and 1 or 0,
    call('HGET', key('job', job), 'manifest_sha256'),
    owner,
    tonumber(call('HGET', key('user', owner), 'max_seconds')) or 0,
  }
end

-- Adds the `seconds` that a lease is expected to take to its owner's. They are put right as its
-- curves are reported. A user who has been idle starts level with the others, and has saved
-- nothing.
local function charge_turn(owner, seconds)
  local clock = tonumber(call('GET', key('clock'))) or 0
  local start = math.max(clock, tonumber(call('ZSCORE', key('owners'), owner)) or 0)
  if #args.passed_over == 0 then call('SET', key('clock'), start) end
  call('ZADD', key('owners'), start + seconds, owner)
end

-- Returns how many curves to lease: enough for LEASE_SECONDS, and at least one for each slot.
local function lease_size(job)
  local cost = job_number(job, 'cost')
  local size = cost > 0 and math.min(MAX_LEASE_CURVES, args.slots * LEASE_SECONDS / cost) or 0
  -- The last curves of a job are spread over all workers, even if that leaves slots empty.
  local fair_share = (unsettled_curves(job) - job_number(job, 'running'))
    / math.max(1, call('HLEN', key('workers')))
  -- Near its owner's limit, a job gets no more curves than there is room for, going by its results.
  local curve_bytes = math.max(1, job_number(job, 'bytes') / math.max(1, job_number(job, 'done')))
  local fitting = room_left(owner_of(job)) / curve_bytes - job_number(job, 'running')
  return math.max(1, math.ceil(math.min(math.max(size, args.slots), fair_share, fitting)))
end

-- Leases up to `size` curves from a stream. It sends the job to the back among its owner's of that
-- priority. It returns nothing if every curve there is leased.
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
  local cost = job_number(job, 'cost')
  if cost == 0 then cost = LEASE_SECONDS end
  call('HSET', key('lease', args.lease), 'job', job, 'stream', stream, 'start', now, 'cost', cost)
  call('SADD', key('job', job, 'leases'), args.lease)
  call('ZADD', key('leases'), now + args.term, args.lease)
  local owner = owner_of(job)
  local turn = call('INCR', key('turn'))
  charge_turn(owner, cost * #reply[1][2])
  call('ZADD', key('open', owner), turn_score(job, turn), job)
  return describe_grant(args.lease)
end

-- Moves a running average in a job's hash towards a new value.
local function update_average(job, field, value)
  local old = job_number(job, field)
  call('HSET', key('job', job), field, old > 0 and old + 0.3 * (value - old) or value)
end

-- Ends expired leases, and forgets silent workers. It returns the jobs that wait for their index,
-- and whether a rebuild is unfinished. `args.term` is how long a lease lasts unless it is renewed.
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
  return { call('SMEMBERS', key('unclosed')), call('EXISTS', key('restoring')) }
end

-- Grants curves of a user's first open job that the worker does not shun. A job's suspects go
-- first, one at a time, and only to a worker that holds nothing else.
local function lease_for(owner, shunned)
  local open_key = key('open', owner)
  local rank = 0
  while true do
    local job = call('ZRANGE', open_key, rank, rank)[1]
    if not job then return end
    if shunned[job] then
      rank = rank + 1
    else
      if check_job(job) then
        local suspects_key = key('job', job, 'suspects')
        if call('XLEN', suspects_key) > call('XPENDING', suspects_key, GROUP)[1] then
          -- A busy worker gets an empty grant with `alone` set, so it finishes its leases first.
          return args.idle and lease_from(job, 'suspects', 1) or empty_grant(1)
        end
        local granted = lease_from(job, 'tasks', lease_size(job))
        if granted then return granted end
      end
      call('ZREM', open_key, job)
    end
  end
end

-- Grants curves of the user who has had the least time, among those with room for the results.
function operations.lease()
  -- A repeated request gets the same curves.
  if call('EXISTS', key('lease', args.lease)) == 1 then return describe_grant(args.lease) end
  local shunned = {}
  for _, job in ipairs(args.shunned) do shunned[job] = true end
  local passed_over = {}
  for _, owner in ipairs(args.passed_over) do passed_over[owner] = true end
  for _, owner in ipairs(all_owners()) do
    local granted = not passed_over[owner] and room_left(owner) >= 0 and lease_for(owner, shunned)
    if granted then return granted end
  end
  return empty_grant(0)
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
  local outcomes = {}
  local settled = 0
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
  if settled > 0 then
    local expected = settled * (tonumber(call('HGET', key('lease', args.lease), 'cost')) or 0)
    call('ZINCRBY', key('owners'), args.seconds - expected, owner_of(job))
    set_job_bytes(job, job_number(job, 'bytes') + args.bytes)
    if args.seconds > 0 then update_average(job, 'cost', args.seconds / settled) end
  end
  local since_mark = increment(job, 'since_mark', settled)
  local elapsed = now - job_number(job, 'mark')
  if elapsed >= 2000 and since_mark > 0 then
    update_average(job, 'rate', 1000 * since_mark / elapsed)
    call('HSET', key('job', job), 'mark', now, 'since_mark', 0)
  end
  if settled == #entries then end_lease(args.lease, false) end
  return unsettled_curves(job) == 0 and 1 or 0
end
