local net = open(ARGV[1])
if not net.exists then return 0 end
for version = net:number('oldest'), net:number('version') do
  redis.call('UNLINK', net:version_key(version), net:version_key(version) .. ':orders')
end
for _, part in ipairs({
  'meta', 'settings', 'nodes', 'devices', 'links', 'samples', 'retired', 'retired:at', 'seen:device', 'seen:node',
  'applied', 'causes', 'answers', 'answers:order', 'orders', 'backlog', 'held', 'counters', 'tokens',
  'channels', 'reclaims', 'lowered_at', 'seen:gain',
}) do
  redis.call('UNLINK', net:key(part))
end
net:drop_fallbacks()
net:drop_channel_fallbacks()
redis.call('SREM', 'ssp:networks', net.name)
redis.call('ZREM', 'ssp:deadlines', net.name)
forget(net.task)
forget(net.fallbacks_task)
net:announce('version')
net:announce('revision')
return 1
