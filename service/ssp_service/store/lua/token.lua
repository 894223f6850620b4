-- ARGV: the network, the token's id, and its record.
local net = open(ARGV[1])
return net.exists and redis.call('HSET', net:key('tokens'), ARGV[2], ARGV[3])
