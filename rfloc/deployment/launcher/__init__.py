"""`rfloc up`: one host's nodes under one supervisor.

The command itself only waits. It forks the supervisor, which loads and compiles once, and then
forks each node, so that a node is back in a fraction of a second. The kernel sends each of them
SIGTERM when its parent ends, even by kill -9, and so whatever is left can still mute the radios.
"""
