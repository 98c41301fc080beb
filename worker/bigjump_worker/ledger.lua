-- Every change to the ledger, each atomic. ARGV is an operation's name, then its arguments.

local FORMAT = 2
local LATENCY_BOUNDS = {0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300, 1800}

local function touch(id) call('HINCRBY', key('job', id), 'revision', 1) end

local function unfinished(id)
  local status = field(id, 'status')
  return status == 'queued' or status == 'running'
end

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

-- An item is "strand:index" for a batch, or "strand:review" to merge and plan.
local function push(id, item, side)
  count('waiting', 1)
  if call(side, key('items', id), item) == 1 then enter(id) end
end

local function ask_review(id, strand)
  local work_key = key('work', id)
  call('HSET', work_key, 'asked:' .. strand, timestamp)
  push(id, strand .. ':review' .. call('HINCRBY', work_key, 'reviews', 1), 'LPUSH')
end

local function finish(id, status, reason)
  set_status(id, status)
  call('HSET', key('job', id), 'finished_at', timestamp)
  if reason then call('HSET', key('job', id), 'error', reason) end
  count('waiting', 0 - call('LLEN', key('items', id)))
  call('UNLINK', key('work', id), key('items', id))
  leave(id, field(id, 'owner'))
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

local function is_needed(id, item)
  return unfinished(id) and not work(id, 'done:' .. item:match('^%d+'))
    and call('HEXISTS', key('work', id), 'summary:' .. item) == 0
end

local function retry(id, item, reason, max_attempts)
  if not end_lease(id, item) or not is_needed(id, item) then return 'dropped' end
  local attempts = call('HINCRBY', key('work', id), 'attempts:' .. item, 1)
  if attempts >= tonumber(max_attempts) then
    local strand = tonumber(item:match('^%d+'))
    local name = strand < tonumber(field(id, 'measures')) and 'Measure ' .. strand or 'The lattice'
    finish(id, 'failed', name .. ' failed ' .. attempts .. ' times: ' .. reason)
    return 'failed'
  end
  count('retries', 1)
  push(id, item, 'LPUSH')
  return 'retried'
end

local operations = {}

function operations.submit(id, owner, request, brief, label, description, measures, version, idempotency, alias,
                           fingerprint, cap, full, ...)
  local known = idempotency ~= ''
    and (call('GET', key('idempotency', owner, idempotency)) or call('GET', key('idempotency', owner, alias)))
  local function reply(outcome, job) return {outcome, job, call('HGETALL', key('job', job))} end
  if known then return reply(field(known, 'fingerprint') == fingerprint and 'repeated' or 'conflict', known) end
  if full == '1' then return reply('full', '') end
  if unfinished_jobs(owner) >= tonumber(cap) then
    return reply('too_many', '')
  end
  count('submitted', 1)
  local sequence = count('sequence:' .. owner, 1)
  call('HSET', key('job', id), 'format', FORMAT, 'owner', owner, 'sequence', sequence, 'request', request,
    'label', label, 'measures', measures, 'version', version, 'created_at', timestamp, 'batches_done', 0,
    'brief', brief, 'description', description, 'fraction', 0, 'idempotency', idempotency, 'fingerprint', fingerprint)
  call('ZADD', key('jobs', owner), sequence, id)
  if idempotency ~= '' then call('SET', key('idempotency', owner, idempotency), id) end
  set_status(id, 'queued')
  local strands = {...}
  call('HSET', key('work', id), 'strands', #strands)
  for position = #strands, 1, -1 do ask_review(id, strands[position]) end
  return reply('created', id)
end

-- A job without its request, which can be many megabytes. One of format 1 has no brief to stand in for that.
function operations.read_briefly(id)
  local fields, has_brief = {}, call('HEXISTS', key('job', id), 'brief') == 1
  for _, name in ipairs(call('HKEYS', key('job', id))) do
    if name ~= 'request' or not has_brief then
      table.insert(fields, name)
      table.insert(fields, field(id, name))
    end
  end
  return fields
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

function operations.claim(lease_seconds, version, work_a_second)
  while true do
    local id, owner = next_job()
    if not id then return nil end
    local item = call('LPOP', key('items', id))
    if call('LLEN', key('items', id)) == 0 then leave(id, owner) end
    if item then count('waiting', -1) end
    if item and is_needed(id, item) then
      local batch = work(id, 'batch:' .. item)
      begin_turn(id, owner, id .. '/' .. item, 0.003 + (batch and cjson.decode(batch).work / work_a_second or 0))
      call('ZADD', key('leases'), now + lease_seconds, id .. '/' .. item)
      if field(id, 'status') == 'queued' then
        set_status(id, 'running')
        call('HSET', key('job', id), 'started_at', timestamp, 'version', version)
      end
      return {id, item, batch or ''}
    end
  end
end

function operations.renew(id, item, lease_seconds)
  return call('ZADD', key('leases'), 'XX', now + lease_seconds, id .. '/' .. item)
end

-- A batch may run more than once, but only its first summary counts.
function operations.commit(id, item, summary, cpu_seconds, max_cpu_seconds)
  end_lease(id, item)
  if not is_needed(id, item) then return 0 end
  local work_key, strand = key('work', id), item:match('^%d+')
  call('HSET', work_key, 'summary:' .. item, summary)
  call('HINCRBY', key('job', id), 'batches_done', 1)
  count('batches', 1)
  touch(id)
  local spent = tonumber(call('HINCRBYFLOAT', work_key, 'cpu:' .. strand, cpu_seconds))
  local round_over = call('HINCRBY', work_key, 'committed:' .. strand, 1) == tonumber(work(id, 'planned:' .. strand))
  -- A long job has more summaries to merge, so it shows its progress less often.
  local stale = now - work(id, 'asked:' .. strand) > 0.5 + spent / 100
  if round_over or stale or spent >= tonumber(max_cpu_seconds) then ask_review(id, strand) end
  return 1
end

-- Store the review of a strand's first `seen` batches. `changes` is JSON, with `fields` for the job, the next round's
-- `batches`, and the `followers` that start when this strand is done, each with its first summary.
function operations.publish(id, item, seen, fraction, done, changes)
  end_lease(id, item)
  local job_key, work_key, strand = key('job', id), key('work', id), item:match('^%d+')
  seen = tonumber(seen)
  if not is_needed(id, item) or (done ~= '1' and seen <= tonumber(work(id, 'seen:' .. strand) or -1)) then
    return 'stale'
  end
  changes = cjson.decode(changes)
  local gain = math.max(fraction - (work(id, 'fraction:' .. strand) or 0), 0)
  call('HINCRBYFLOAT', work_key, 'fraction:' .. strand, gain)
  call('HINCRBYFLOAT', job_key, 'fraction', gain)
  for name, text in pairs(changes.fields) do call('HSET', job_key, name, text) end
  call('HSET', work_key, 'seen:' .. strand, seen)
  touch(id)
  for position, batch in ipairs(changes.batches) do
    local batch_item = strand .. ':' .. (seen + position - 1)
    call('HSET', work_key, 'batch:' .. batch_item, batch, 'planned:' .. strand, seen + position)
    push(id, batch_item, 'RPUSH')
  end
  if done ~= '1' then return 'stored' end

  -- A job of format 1 has a strand for each measure, and no count of its own.
  local strands = (work(id, 'strands') or field(id, 'measures')) + #changes.followers
  call('HSET', work_key, 'done:' .. strand, 1, 'strands', strands)
  for position = #changes.followers, 1, -1 do
    local follower, summary = unpack(changes.followers[position])
    call('HSET', work_key, 'summary:' .. follower .. ':0', summary, 'planned:' .. follower, 1, 'committed:' .. follower, 1)
    ask_review(id, follower)
  end
  if call('HINCRBY', work_key, 'measures_done', 1) < strands then return 'stored' end
  call('HSET', job_key, 'fraction', 1)
  finish(id, 'succeeded')
  return 'succeeded'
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

function operations.missing_messages(queue)
  -- The counter alone could be too low in a store that has been mended by hand.
  local waiting = math.max(call('HGET', key('counters'), 'waiting') or 0, call('ZCARD', key('owners')))
  return math.min(waiting, math.max(operations.live_processes(), 1)) - call('LLEN', queue)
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
