-- ARGV: the network, and 1 to pause or 0 to resume.
local net = open(ARGV[1])
if not net.exists then return 0 end
net:set('paused', ARGV[2])
local is_behind = net:current('state_revision') < net:number('changed_at') or redis.call('EXISTS', net:key('held')) == 1
if not net:is('paused') and is_behind then
  -- What was held back is planned again, as the band or a node may have gone since.
  redis.call('UNLINK', net:key('held'))
  net:set('settled', 0)
  want(net.task, 0)
end
return 1
