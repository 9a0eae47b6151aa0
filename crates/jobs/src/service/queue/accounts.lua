-- These operations keep track of what each user has in the queue and in the store.

-- A reservation, or a claim on a model, lasts for this many milliseconds unless it is renewed, in
-- case the service that made it dies.
local RESERVATION_TERM = 60000

-- Returns the reservations of a user that have not run out, by their tokens.
local function reservations_of(owner)
  local live = {}
  local fields = call('HGETALL', key('reserved', owner))
  for k = 1, #fields, 2 do
    local reservation = cjson.decode(fields[k + 1])
    if reservation.deadline > now then
      live[fields[k]] = reservation
    else
      call('HDEL', key('reserved', owner), fields[k])
    end
  end
  return live
end

-- Returns a user's curves, unfinished jobs and bytes, without those of the reservation being made.
local function taken_by(owner)
  local curves_of = {}
  local bytes = stored_bytes(owner)
  for token, reservation in pairs(reservations_of(owner)) do
    if token ~= args.token then bytes = bytes + reservation.bytes end
    if reservation.curves > 0 then curves_of[reservation.job] = reservation.curves end
  end
  for _, job in ipairs(call('SMEMBERS', key('phase', 'unfinished'))) do
    if owner_of(job) == owner then curves_of[job] = curves_of[job] or unsettled_curves(job) end
  end
  curves_of[args.room.job] = nil

  local curves, jobs = 0, 0
  for _, count in pairs(curves_of) do curves, jobs = curves + count, jobs + 1 end
  return curves, jobs, bytes
end

-- Makes or renews a reservation of `args.room`, which also keeps its model from being deleted. If
-- that would pass one of `args.limits`, it returns the curves, jobs and bytes that are taken
-- already.
function operations.reserve()
  local room, limits = args.room, args.limits
  if call('EXISTS', key('model', room.model, 'claim')) == 1 then
    return redis.error_reply('CLAIMED the model is being deleted')
  end
  if limits ~= cjson.null then
    local curves, jobs, bytes = taken_by(args.owner)
    if room.curves > 0 and (curves + room.curves > limits.curves or jobs >= limits.jobs)
      or room.bytes > 0 and bytes + room.bytes > limits.bytes
    then
      return { curves, jobs, bytes }
    end
  end
  room.deadline = now + RESERVATION_TERM
  add_owner(args.owner)
  call('HSET', key('reserved', args.owner), args.token, cjson.encode(room))
end

function operations.end_reservation()
  call('HDEL', key('reserved', args.owner), args.token)
end

local function claim(model, activity)
  if not call('SET', key('model', model, 'claim'), now, 'NX', 'PX', RESERVATION_TERM) then
    return redis.error_reply('CLAIMED ' .. activity)
  end
end

-- Keeps all others from publishing a name. `args.model` is not a hash here.
function operations.claim_names()
  return claim(args.model, 'another name is being published')
end

-- Keeps all from using a model while it is deleted. If something uses it, this returns what does.
function operations.claim_model()
  if call('EXISTS', key('restoring')) == 1 then return restoring_error() end
  local jobs_key = key('model', args.model, 'jobs')
  local job = args.unfinished_only and call('SINTER', key('phase', 'unfinished'), jobs_key)[1]
    or not args.unfinished_only and call('SRANDMEMBER', jobs_key)
  if job then return 'job ' .. job .. ' of ' .. owner_of(job) end
  for _, owner in ipairs(all_owners()) do
    for _, reservation in pairs(reservations_of(owner)) do
      if reservation.model == args.model then return 'a submission of ' .. owner end
    end
  end
  return claim(args.model, 'the model is being deleted')
end

function rebuild_operations.end_claim()
  call('DEL', key('model', args.model, 'claim'))
end

-- Makes a model count for one user, and no longer for any other.
function rebuild_operations.count_model()
  add_owner(args.owner)
  for _, owner in ipairs(all_owners()) do
    set_stored(owner, args.model, owner == args.owner and args.bytes or 0)
  end
end

-- Notes the time at which each of `args.users` was last changed, with any limits, unless a later
-- one is known. It returns the latest time and the bytes in the store for each.
function rebuild_operations.note_users()
  local accounts = {}
  for k, user in ipairs(args.users) do
    local account = key('user', user.name)
    local known = tonumber(call('HGET', account, 'changed')) or -1
    local lacks_limits = user.changed_ms == known and call('HEXISTS', account, 'max_bytes') == 0
    if user.changed_ms > known or lacks_limits and user.max_bytes > 0 then
      call('HSET', account, 'changed', user.changed_ms)
      if user.max_bytes > 0 then
        call('HSET', account, 'max_bytes', user.max_bytes, 'max_seconds', user.max_curve_seconds)
      end
    end
    accounts[k] = { math.max(known, user.changed_ms), stored_bytes(user.name) }
  end
  return accounts
end
