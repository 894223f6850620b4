-- ARGV: the action, the solve's id, and what the action needs.
local action, id = ARGV[1], ARGV[2]

if action == 'submit' then
  if redis.call('SCARD', 'ssp:solves:open') >= tonumber(ARGV[5]) then return 0 end
  redis.call('HSET', 'ssp:solve:' .. id, 'request', ARGV[3], 'time_limit_s', ARGV[4], 'kind', ARGV[6])
  redis.call('SADD', 'ssp:solves:open', id)
  want('solve:' .. id, 0)
  return 1
elseif action == 'close' then
  close_solve(id, unpack(ARGV, 3))
else
  redis.call('SREM', 'ssp:solves:open', id)
  forget('solve:' .. id)
  return redis.call('UNLINK', 'ssp:solve:' .. id)
end
