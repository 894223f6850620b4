"""The rules of control. Each is a function of what is known, an event and the time.

A rule reads and changes a `StoredNetwork`, which only collects the changes. The store then applies them all or none,
and runs the rule again if the network has changed meanwhile. So a rule does no I/O, reads no clock, and must raise any
refusal before its first change.
"""
