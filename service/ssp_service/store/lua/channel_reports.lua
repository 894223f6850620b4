-- Runs before report.lua: merges a report's `band.channels`.

-- A stored time far in the future came from a wrong clock, and counts as unknown. The slack is for a failover to a
-- server whose clock is behind.
local CLOCK_SLACK_S = 60
local function believable(stored)
  local at = tonumber(stored) or 0
  return at <= now + CLOCK_SLACK_S and at or 0
end

-- `report` has the script's `causes`, `knows` and `ignore`, and the band part's `observed_at` and `only_restricts`.
local function merge_channels(net, updates, report)
  local causes, observed_at, touched = report.causes, report.observed_at, {}

  local function reclaim(reclaims, place)
    local standing = reclaims[place]
    if not standing then causes.channel_reclaimed = true end
    reclaims[place] = {at = string.format('%.6f', math.max(believable(standing and standing.at), observed_at or now))}
  end

  local function give_back(reclaims, place, field)
    local standing = reclaims[place]
    if not standing then return end
    if observed_at and observed_at <= believable(standing.at) then return report.ignore(field, place, 'late_return') end
    reclaims[place], causes.channel_returned = nil, true
  end

  local function merge_reclaims(update, field)
    local reclaims, places = net:record('reclaims', update.id), {}
    for j, node in ipairs(update.nodes or {}) do
      if report.knows(node, '%s.nodes[%d]', field, j - 1) then table.insert(places, node) end
    end
    if update.nodes then
      if not update.reclaimed and reclaims[EVERYWHERE] then report.ignore(field, update.id, 'partial_return') end
    elseif update.reclaimed then
      places = {EVERYWHERE}
    else
      for place in pairs(reclaims) do table.insert(places, place) end
      table.sort(places)
    end
    for _, place in ipairs(places) do (update.reclaimed and reclaim or give_back)(reclaims, place, field) end
  end

  local function merge_limits(update, field)
    local channel, limits = net:record('channels', update.id), {}
    local lowered_at = believable(redis.call('HGET', net:key('lowered_at'), update.id))
    local barred = report.only_restricts and 'no_right_to_raise' or observed_at and observed_at < lowered_at and 'late_raise'
    for _, limit in ipairs(update.limits) do
      local node, dbm = unpack(limit)
      if report.knows(node, '%s.max_power_dbm', field) then
        local old = channel.limits and channel.limits[node]
        if channel.limits and (not old or tonumber(dbm) > tonumber(old)) then
          if barred then report.ignore(field, node, barred) else causes.report = true end
          limits[node] = not barred and dbm or old
        else
          limits[node] = dbm
        end
      end
    end
    local is_lowered = not channel.limits
    for node, old in pairs(channel.limits or {}) do
      is_lowered = is_lowered or not limits[node] or tonumber(limits[node]) < tonumber(old)
    end
    if is_lowered then
      causes.limit_lowered = true
      redis.call('HSET', net:key('lowered_at'), update.id, string.format('%.6f', math.max(lowered_at, observed_at or now)))
    end
    channel.limits = limits
  end

  for i, update in ipairs(updates) do
    local field = string.format('band.channels[%d]', i - 1)
    if net:record('channels', update.id) then
      touched[update.id] = true
      if update.reclaimed ~= nil then merge_reclaims(update, field) end
      if update.limits then merge_limits(update, field) end
    else
      report.ignore(field, update.id, 'unknown_channel')
    end
  end
  for id in pairs(touched) do
    net:save_record('channels', id)
    net:save_record('reclaims', id)
  end
end
