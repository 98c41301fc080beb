-- Every change to the ledger, each atomic. ARGV is an operation's name, then its arguments.

local EXHIBITS_RETRY_SECONDS = 60
local LEAST_ITEM_SECONDS = 0.003 -- what an item is expected to take, beyond its batch's work
local REVIEW_SECONDS = 0.5 -- a running task shows its progress this often, and a hundredth of its time more
local LATENCY_BOUNDS = {0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300, 1800}

local function touch(id) call('HINCRBY', key('job', id), 'revision', 1) end

local function set_status(id, status)
  local owner, old = field(id, 'owner'), field(id, 'status')
  if old then
    call('ZREM', key('jobs', owner, old), id)
    count('jobs:' .. old, -1)
  end
  if status then
    call('ZADD', key('jobs', owner, status), field(id, 'sequence'), id)
    call('HSET', key('job', id), 'status', status)
    count('jobs:' .. status, 1)
    touch(id)
  end
end

local function finish(id, status, reason)
  set_status(id, status)
  call('HSET', key('job', id), 'finished_at', timestamp)
  if reason then call('HSET', key('job', id), 'error', reason) end
  drop_work(id)
  call('ZADD', key('ended'), timestamp, id)

  local seconds = now - field(id, 'created_at')
  count('ended:' .. status, 1)
  call('HINCRBYFLOAT', key('counters'), 'latency_sum', seconds)
  for _, bound in ipairs(LATENCY_BOUNDS) do count('latency:' .. bound, seconds <= bound and 1 or 0) end
end

local function remove(id)
  if unfinished(id) then finish(id, 'canceled') end
  local owner, idempotency = field(id, 'owner'), field(id, 'idempotency')
  if owner then
    drop_work(id)
    set_status(id, nil)
    count('removed', 1)
    call('ZREM', key('jobs', owner), id)
    if idempotency ~= '' then call('DEL', key('idempotency', owner, idempotency)) end
  end
  call('ZREM', key('ended'), id)
  call('UNLINK', key('job', id))
end

local function end_lease(id, item)
  end_turn(id, id .. '/' .. item)
  return call('ZREM', key('leases'), id .. '/' .. item) == 1
end

-- Returns whether that ended the job.
local function end_task(id, task, output)
  if not close_task(id, task, output) then
    if not unfinished(id) then drop_work(id) end -- the exhibits were its only task
    return false
  end
  call('HSET', key('job', id), 'fraction', 1)
  finish(id, 'succeeded')
  return true
end

local function retry(id, item, reason, max_attempts)
  if not end_lease(id, item) or restart_if_old(id) or not is_needed(id, item) then return 'dropped' end
  local task, attempts = task_of(item), call('HINCRBY', key('work', id), 'attempts:' .. item, 1)
  if attempts < tonumber(max_attempts) then
    count('retries', 1)
    push(id, item, 'LPUSH')
    return 'retried'
  end
  if task == EXHIBITS then
    call('HSET', key('job', id), 'exhibits_failed_at', timestamp)
    end_task(id, task, '')
    return 'dropped'
  end
  finish(id, 'failed', work(id, 'title:' .. task) .. ' failed ' .. attempts .. ' times: ' .. reason)
  return 'failed'
end

local function charge_cpu(id, item, seconds)
  if unfinished(id) and task_of(item) ~= EXHIBITS then call('HINCRBYFLOAT', key('job', id), 'cpu_seconds', seconds) end
end

-- A job's fields as a flat list, but for those in `left_out`, which is a set.
local function fields_of(id, left_out)
  local fields = {}
  for _, name in ipairs(call('HKEYS', key('job', id))) do
    if not left_out[name] then
      table.insert(fields, name)
      table.insert(fields, field(id, name))
    end
  end
  return fields
end

local operations = {}

-- `idempotency` is the digest of a key, or empty, and `alias` that of another spelling of it. `cap` is the most jobs
-- that the owner may have unfinished, and `full` is '1' if the store has no room.
-- The last arguments are the job's further fields, as names and values. A new job's request is not sent back.
function operations.submit(id, owner, request, version, idempotency, alias, fingerprint, cap, full, ...)
  local known = idempotency ~= ''
    and (call('GET', key('idempotency', owner, idempotency)) or call('GET', key('idempotency', owner, alias)))
  if known and field(known, 'fingerprint') == fingerprint then return {'repeated', known, fields_of(known, {})} end
  if known then return {'conflict', known, {}} end
  if full == '1' then return {'full', '', {}} end
  if unfinished_jobs(owner) >= tonumber(cap) then return {'too_many', '', {}} end
  count('submitted', 1)
  local sequence = count('sequence:' .. owner, 1)
  call('HSET', key('job', id), 'format', FORMAT, 'owner', owner, 'sequence', sequence, 'request', request,
    'version', version, 'created_at', timestamp, 'batches_done', 0, 'fraction', 0, 'idempotency', idempotency,
    'fingerprint', fingerprint, ...)
  call('ZADD', key('jobs', owner), sequence, id)
  if idempotency ~= '' then call('SET', key('idempotency', owner, idempotency), id) end
  set_status(id, 'queued')
  start_tasks(id, {{FIRST_TASK, FIRST_TITLE}})
  return {'created', id, fields_of(id, {request = true, abridged = true})}
end

-- A request can be many megabytes. It is left out if it is longer than asked, and the job has the field `instead`.
function operations.read(id, instead, longest_request)
  local left_out = {brief = true, abridged = true, exhibits = true}
  left_out[instead] = nil
  left_out.request = call('HEXISTS', key('job', id), instead) == 1
    and call('HSTRLEN', key('job', id), 'request') > tonumber(longest_request)
  return fields_of(id, left_out)
end

function operations.cancel(id, owner)
  if field(id, 'owner') ~= owner then return 0 end
  if unfinished(id) then finish(id, 'canceled') end
  return 1
end

function operations.delete(id, owner)
  if field(id, 'owner') ~= owner then return 0 end
  remove(id)
  return 1
end

-- Lease the first waiting item of the job that `choose` gives, with its owner.
local function claim(choose, lease_seconds, version, work_a_second)
  while true do
    local id, owner = choose()
    if not id then return nil end
    restart_if_old(id)
    local item = call('LPOP', key('items', id))
    if call('LLEN', key('items', id)) == 0 then leave(id, owner) end
    if item then count('waiting', -1) end
    if item and is_needed(id, item) then
      local batch = work(id, 'batch:' .. item)
      local batch_seconds = batch and cjson.decode(batch).work / work_a_second or 0
      begin_turn(id, owner, id .. '/' .. item, LEAST_ITEM_SECONDS + batch_seconds)
      call('ZADD', key('leases'), now + lease_seconds, id .. '/' .. item)
      if field(id, 'status') == 'queued' then
        set_status(id, 'running')
        call('HSET', key('job', id), 'started_at', timestamp)
      end
      if task_of(item) == FIRST_TASK then call('HSET', key('job', id), 'version', version) end
      return {id, item, batch or ''}
    end
  end
end

function operations.claim(...) return claim(next_job, ...) end

-- Do another operation, and then lease the next item. Every call that writes waits for the disk, and this waits once.
function operations.then_claim(lease_seconds, version, work_a_second, operation, ...)
  local outcome = operations[operation](...)
  return {outcome, claim(next_job, lease_seconds, version, work_a_second) or {}}
end

function operations.claim_of_small_job(lease_seconds, version, work_a_second, besides)
  return claim(function() return next_small_job(besides) end, lease_seconds, version, work_a_second)
end

function operations.put_back(id, item)
  if not end_lease(id, item) or not is_needed(id, item) then return 0 end
  call('HINCRBYFLOAT', key('work', id), 'seconds_had', SMALL_JOB)
  push(id, item, 'LPUSH')
  return 1
end

function operations.is_needed(id, item) return is_needed(id, item) and 1 or 0 end

function operations.renew(id, item, lease_seconds)
  return call('ZADD', key('leases'), 'XX', now + lease_seconds, id .. '/' .. item)
end

-- A batch may run more than once, but only its first summary counts.
function operations.commit(id, item, summary, cpu_seconds, budget_seconds)
  end_lease(id, item)
  charge_cpu(id, item, cpu_seconds)
  if not is_needed(id, item) then return 0 end
  local work_key, task = key('work', id), task_of(item)
  call('HSET', work_key, 'summary:' .. item, summary)
  call('HINCRBY', key('job', id), 'batches_done', 1)
  count('batches', 1)
  touch(id)
  local spent = tonumber(call('HINCRBYFLOAT', work_key, 'cpu:' .. task, cpu_seconds))
  local round_over = call('HINCRBY', work_key, 'committed:' .. task, 1) == tonumber(work(id, 'planned:' .. task))
  -- A long job has more summaries to merge, so it shows its progress less often.
  local stale = now - work(id, 'asked:' .. task) > REVIEW_SECONDS + spent / 100
  if round_over or stale or spent >= tonumber(budget_seconds) then ask_review(id, task) end
  return 1
end

-- A job's fraction is the sum of its tasks', and never falls, even when the job starts again.
local function note_progress(id, task, fraction)
  local gain = math.max(fraction - (work(id, 'fraction:' .. task) or 0), 0)
  call('HINCRBYFLOAT', key('work', id), 'fraction:' .. task, gain)
  local whole = call('HINCRBYFLOAT', key('work', id), 'fraction', gain)
  if tonumber(whole) > tonumber(field(id, 'fraction')) then call('HSET', key('job', id), 'fraction', whole) end
end

-- Store the review of a task's first `seen` batches. `review` is a `StoredReview` as JSON.
function operations.publish(id, item, seen, cpu_seconds, review)
  end_lease(id, item)
  charge_cpu(id, item, cpu_seconds)
  if not is_needed(id, item) then return 'stale' end
  local work_key, task = key('work', id), task_of(item)
  seen, review = tonumber(seen), cjson.decode(review)
  -- The same summaries always give the same review, so one that has seen no more would only order its batches twice.
  if not review.done and seen <= tonumber(work(id, 'seen:' .. task) or -1) then return 'stale' end
  if #review.waits_for > 0 then
    wait_for(id, task, review.waits_for)
    return 'stored'
  end

  note_progress(id, task, review.fraction)
  for name, text in pairs(review.fields) do call('HSET', key('job', id), name, text) end
  call('HSET', work_key, 'seen:' .. task, seen)
  touch(id)
  for position, batch in ipairs(review.batches) do
    local batch_item = task .. ':' .. (seen + position - 1)
    call('HSET', work_key, 'batch:' .. batch_item, batch, 'planned:' .. task, seen + position)
    push(id, batch_item, 'RPUSH')
  end
  if not review.done then return 'stored' end
  start_tasks(id, review.followers)
  return end_task(id, task, review.output) and 'succeeded' or 'stored'
end

operations.release = retry

-- Safe in any number of processes. Its cost depends on what is overdue, not on what is stored.
function operations.reconcile(max_attempts, retention_seconds)
  local outcomes = {}
  for _, lease in ipairs(call('ZRANGE', key('leases'), '-inf', timestamp, 'BYSCORE', 'LIMIT', 0, 200)) do
    local id, item = lease:match('^(.+)/(.+)$')
    table.insert(outcomes, {id, item, retry(id, item, 'its worker died or stopped answering.', max_attempts)})
  end
  for _, id in ipairs(call('ZRANGE', key('ended'), '-inf', now - retention_seconds, 'BYSCORE', 'LIMIT', 0, 200)) do
    remove(id)
  end
  call('ZREMRANGEBYSCORE', key('workers'), '-inf', timestamp)
  return outcomes
end

-- A worker is "name/processes", and counts as alive for the seconds given.
function operations.heartbeat(worker, seconds) return call('ZADD', key('workers'), now + seconds, worker) end

function operations.live_processes()
  local processes = 0
  for _, worker in ipairs(call('ZRANGE', key('workers'), '(' .. timestamp, '+inf', 'BYSCORE')) do
    processes = processes + worker:match('%d+$')
  end
  return processes
end

-- Gives an outcome, and the exhibits if the job has them. Otherwise their task is started, if it can succeed.
function operations.ask_for_exhibits(id, owner, title)
  if field(id, 'owner') ~= owner then return {'unavailable'} end
  if field(id, EXHIBITS) then return {'ready', field(id, EXHIBITS)} end
  local has_just_failed = now - (field(id, 'exhibits_failed_at') or 0) < EXHIBITS_RETRY_SECONDS
  if has_just_failed or work(id, 'output:' .. EXHIBITS) or operations.live_processes() == 0 then
    return {'unavailable'}
  end
  if is_open(id, EXHIBITS) then return {'running'} end
  restart_if_old(id)
  start_tasks(id, {{EXHIBITS, title}})
  return {'started'}
end

function operations.missing_messages(queue, busy)
  -- The counter alone could be too low in a store that has been mended by hand.
  local waiting = math.max(call('HGET', key('counters'), 'waiting') or 0, call('ZCARD', key('owners')))
  return math.min(waiting, math.max(operations.live_processes(), 1) - busy) - call('LLEN', queue)
end

-- How many jobs have been removed, if the store's file may hold some of them and it is time to rewrite it.
function operations.take_compaction(gap_seconds, anyway)
  local removed, compacted, at = unpack(call('HMGET', key('counters'), 'removed', 'compacted', 'compacted_at'))
  removed = removed or '0'
  if (removed == compacted and anyway == '0') or now - (at or 0) < tonumber(gap_seconds) then return nil end
  call('HSET', key('counters'), 'compacted_at', timestamp)
  return removed
end

function operations.note_compaction(removed) return call('HSET', key('counters'), 'compacted', removed) end

-- Fails on a store that cannot run the rest: it writes, and to a key that was not declared.
function operations.probe()
  call('HSET', key('job', 'probe'), 'probe', cjson.encode({timestamp}))
  return call('UNLINK', key('job', 'probe'))
end

return operations[ARGV[1]](unpack(ARGV, 2))
