-- The one script: check that some reads still give the same replies, and then read or write, all in one atomic step.
-- ARGV[1] is JSON: {format, guards = {{command, reply}, ...}, reads, writes, turn = {key, token, claim_ms, is_urgent}}.
-- Returns {time, reply, ...}; or 'changed' if a guard fails; or 'wait' if another writer has the turn.
local step = cjson.decode(ARGV[1])

local stored_format = redis.call('GET', 'ssp:format')
if stored_format and stored_format ~= step.format then
  if not ((tonumber(stored_format) or math.huge) < tonumber(step.format)) then
    return redis.error_reply('FORMAT ' .. stored_format)
  end
  -- This shuts out earlier releases. Each network is upgraded when it is first used.
  redis.pcall('SET', 'ssp:format', step.format)
end

-- A writer that has lost a race claims the turn, so that it cannot lose for ever. Others then wait, but a reclaim does
-- not. The guards alone keep the data right, so a turn that expires or is taken over costs only time.
local turn = step.turn
if turn then
  local holder = redis.call('GET', turn.key)
  local is_taken = holder and holder ~= turn.token and not turn.is_urgent
  if is_taken and (turn.claim_ms or #step.writes > 0) then return 'wait' end
  if turn.claim_ms then redis.call('SET', turn.key, turn.token, 'PX', turn.claim_ms) end
end

for _, guard in ipairs(step.guards) do
  local reply = redis.call(unpack(guard[1]))
  if (type(reply) == 'table' and table.concat(reply, '\n') or tostring(reply or '')) ~= guard[2] then return 'changed' end
end

for _, write in ipairs(step.writes) do
  if write[1] == 'REPLACE' then
    -- Redis has no empty hashes, so a source that does not exist leaves the target empty.
    redis.call('UNLINK', write[3])
    if redis.call('EXISTS', write[2]) == 1 then
      redis.call('RENAME', write[2], write[3])
      redis.call('PERSIST', write[3])
    end
  elseif write[1] == 'PUBLISH' then
    -- A user with no right to the channel must not stop the step half way. Readers find out when they look again.
    redis.pcall(unpack(write))
  else
    redis.call(unpack(write))
  end
end
if #step.writes > 0 and not stored_format then redis.call('SET', 'ssp:format', step.format) end
if turn and #step.reads == 0 and redis.call('GET', turn.key) == turn.token then redis.call('DEL', turn.key) end

-- Redis takes a new replication id when it is promoted or started. The embedded store, which has no port, is named by
-- its folder instead, so that a plain restart is no restore.
local function server()
  local info = redis.pcall('INFO', 'server', 'replication')
  if type(info) ~= 'string' then return '' end
  local folder = string.find(info, 'tcp_port:0\r', 1, true) and redis.call('GET', 'ssp:folder')
  return folder or string.match(info, 'master_replid:(%x+)') or ''
end

local replies = {redis.call('TIME')}
for i, read in ipairs(step.reads) do
  replies[i + 1] = read[1] == 'SERVER' and server() or redis.call(unpack(read))
end
return replies
