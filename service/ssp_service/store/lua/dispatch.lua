-- ARGV: a random prefix for tickets, then the keys of RQ's queues, in the order of `Lane`.
-- Returns {task, ticket, the queue's key} for each job to queue.
local WHAT_IF = ARGV[4]
local QUICK, SLOW = {net = ARGV[2], fallbacks = ARGV[5]}, {net = ARGV[3], fallbacks = ARGV[6]}
local MANY_DEVICES, MANY_NODES = 1000, 100
local CHECK_AGAIN_S, AT_ONCE = 3, 100
local jobs = {}

local function is_queued(ticket)
  for i = 2, #ARGV do
    if redis.call('LPOS', ARGV[i], ticket) then return true end
  end
end

local function queue_for(task)
  local kind, name = task:match('^(%a+):(.*)$')
  if kind == 'solve' then return WHAT_IF end
  local net = open(name)
  local nodes = redis.call('HLEN', net:key('nodes')) - (net:number('candidates') or 0)
  local is_large = redis.call('HLEN', net:key('devices')) >= MANY_DEVICES or nodes >= MANY_NODES
  local was_slow = (net:number('slow_until') or 0) > now or redis.call('HEXISTS', 'ssp:task:' .. task, 'slow') == 1
  return (is_large or was_slow) and SLOW[kind] or QUICK[kind]
end

for _, task in ipairs(redis.call('ZRANGEBYSCORE', 'ssp:due', '-inf', now, 'LIMIT', 0, AT_ONCE)) do
  local phase, ticket = unpack(redis.call('HMGET', 'ssp:task:' .. task, 'phase', 'ticket'))
  if phase == 'running' then
    fail(task, 'The worker stopped answering during the solve.')
  else
    redis.call('ZADD', 'ssp:due', now + CHECK_AGAIN_S, task)
    if not (phase == 'queued' and is_queued(ticket)) then
      table.insert(jobs, {task, ARGV[1] .. '-' .. #jobs, queue_for(task)})
      redis.call('HSET', 'ssp:task:' .. task, 'phase', 'queued', 'ticket', jobs[#jobs][2])
    end
  end
end
return jobs
