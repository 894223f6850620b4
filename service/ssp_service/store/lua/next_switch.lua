-- ARGV: the network. Returns the milliseconds until a pending version takes effect, if there is one.
local net = open(ARGV[1])
if not net.exists or net:in_force() == net:number('version') then return false end
return math.ceil(1000 * (net:effective_at(net:in_force() + 1) - now))
