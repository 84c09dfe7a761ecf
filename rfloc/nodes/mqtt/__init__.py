"""Publish fixes and troubles to an MQTT broker. docs/mqtt.md is the manual.

The CPU node's loop leaves them with a `Bridge`, whose thread hands them in rounds to a `Publisher`
in a process of its own. A round ends when the broker has confirmed it, and only then does the
next begin. So fixes wait in one place, the `Backlog`, where they can still be dropped.

paho runs in that process because its work would hold the loop's interpreter lock, and because a
process can be ended while it waits for a name server or a handshake.
"""
