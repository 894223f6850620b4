-- ARGV: a random prefix for tickets, then the keys of RQ's queues. Returns {task, ticket} for each job to queue.
local CHECK_AGAIN_S, AT_ONCE = 3, 100
local jobs = {}

local function is_queued(ticket)
  for i = 2, #ARGV do
    if redis.call('LPOS', ARGV[i], ticket) then return true end
  end
end

for _, task in ipairs(redis.call('ZRANGEBYSCORE', 'ssp:due', '-inf', now, 'LIMIT', 0, AT_ONCE)) do
  local phase, ticket = unpack(redis.call('HMGET', 'ssp:task:' .. task, 'phase', 'ticket'))
  if phase == 'running' then
    fail(task, 'The worker stopped answering during the solve.')
  else
    redis.call('ZADD', 'ssp:due', now + CHECK_AGAIN_S, task)
    if not (phase == 'queued' and is_queued(ticket)) then
      table.insert(jobs, {task, ARGV[1] .. '-' .. #jobs})
      redis.call('HSET', 'ssp:task:' .. task, 'phase', 'queued', 'ticket', jobs[#jobs][2])
    end
  end
end
return jobs
