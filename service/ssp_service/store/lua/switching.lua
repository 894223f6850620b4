-- Runs before every script, after the prelude: when a version takes effect, and whose orders it changes.
--
-- The version in force and the pending ones after it all keep their orders. Among those, `marks:{group}` is
-- {id: a digest of what it must act on}, and `since:{group}` is {id: the version in which that last changed}.
-- marks.py makes the marks and their groups.
local NODES, IDLE = 'nodes', ''

local function group_of(kind, id) return kind == 'node' and NODES or redis.sha1hex(id):sub(1, 2) end
local function decoded(key, field) return cjson.decode(redis.call('HGET', key, field) or '{}') end

function Network:orders_key(version)
  return version == self:number('version') and self:key('orders') or self:version_key(version) .. ':orders'
end

function Network:effective_at(version) return tonumber(redis.call('HGET', self:version_key(version), 'effective_at')) or 0 end

-- The version that holds now; 0 until the first takes effect. It never falls below `in_force`, whatever the clock does.
function Network:in_force()
  local version = self:number('version')
  local least = self:number('in_force') or version
  while version > least and self:effective_at(version) > now do version = version - 1 end
  return version
end

-- Drops the orders that nobody is to follow any more.
function Network:keep_orders_from(version)
  for old = self:number('in_force') or version, version - 1 do redis.call('UNLINK', self:version_key(old) .. ':orders') end
  self:set('in_force', version)
end

-- Writes `since` into the orders at `key`, which follow those at `before`. Returns the nodes that have something new.
-- A change after version `overtaken` was pending, and is new again because its time has moved.
local function note_changes(key, before, version, overtaken)
  local groups, nodes = redis.call('HGET', key, 'groups'), {}
  if not groups then return nil end
  for _, group in ipairs(cjson.decode(groups)) do
    local marks_field, since_field = 'marks:' .. group, 'since:' .. group
    local marks, old_marks, since = redis.call('HGET', key, marks_field), unpack(redis.call('HMGET', before, marks_field, since_field))
    if marks ~= old_marks or overtaken then
      local old_since, new_since = cjson.decode(since or '{}'), {}
      marks, old_marks = cjson.decode(marks), cjson.decode(old_marks or '{}')
      for id, mark in pairs(marks) do
        local old = old_marks[id] and id or IDLE
        local stays = old_marks[old] == mark and old_since[old] <= (overtaken or version)
        new_since[id] = stays and old_since[old] or version
        if group == NODES and id ~= IDLE and not stays then table.insert(nodes, id) end
      end
      -- A node that has left the state must stop.
      for id, mark in pairs(group == NODES and old_marks or {}) do
        if not marks[id] and (mark ~= old_marks[IDLE] or old_since[id] > (overtaken or version)) then table.insert(nodes, id) end
      end
      since = cjson.encode(new_since)
    end
    redis.call('HSET', key, since_field, since)
  end
  return nodes
end

-- The digest of a node's or device's orders in a version, and since when it has had them. Format 1 stored neither.
function Network:mark(version, kind, id)
  local key, group = self:orders_key(version), group_of(kind, id)
  local marks, since = decoded(key, 'marks:' .. group), decoded(key, 'since:' .. group)
  return marks[id] or marks[IDLE] or '', since[id] or since[IDLE] or version
end

-- Makes the allocation at `key` the next version. `at_once`, it overtakes every pending one.
function Network:promote(key, cause, at_once)
  local last, in_force = self:number('version'), self:in_force()
  local effective_at = at_once and now or math.max(now + (self:number('switch_delay_s') or 0), in_force < last and self:effective_at(last) or 0)
  local nodes = note_changes(key .. ':orders', self:key('orders'), last + 1, at_once and in_force < last and in_force)
  self:keep_orders_from(effective_at > now and in_force or last + 1)
  if effective_at > now then move(self:key('orders'), self:version_key(last) .. ':orders') end
  self:set('version', last + 1)
  move(key, self:version_key())
  move(key .. ':orders', self:key('orders'))
  redis.call('HSET', self:version_key(), 'created_at', now, 'effective_at', effective_at, 'cause', cause)
  if nodes then redis.call('HSET', self:version_key(), 'nodes', cjson.encode(nodes)) end
  if self.meta.full_until then
    redis.call('HDEL', self:key('meta'), 'full_until')
    redis.call('HDEL', 'ssp:task:' .. self.task, 'not_before')
  end
  self:count('handovers', cjson.decode(redis.call('HGET', self:version_key(), 'changes')).handovers)
  self:renew_channel_fallbacks()
  self:announce('version')
  self:announce('revision')
end

-- Publishes the current allocation, which is pending, once more: with effect at once.
function Network:hasten(cause)
  local key = self:key('hastened')
  local changes = '{"joined":0,"dropped":0,"handovers":0,"reblocked":0,"retuned":0,"rerouted":0,"schedule_changed":false}'
  redis.call('COPY', self:version_key(), key, 'REPLACE')
  redis.call('COPY', self:key('orders'), key .. ':orders', 'REPLACE')
  redis.call('HSET', key, 'changes', changes)
  self:promote(key, cause, true)
end
