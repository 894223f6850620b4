-- ARGV: the network, and the last version that the reader has.
local net, headers = open(ARGV[1]), {}
if not net.exists then return false end
for version = math.max(net:number('oldest'), ARGV[2] + 1), net:number('version') do
  table.insert(headers, net:header(net:version_key(version), version))
end
return headers
