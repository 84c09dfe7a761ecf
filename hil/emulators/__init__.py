"""Emulated radios, written from the vendors' sources. They share no code with the drivers.

A Pluto's iiod server enforces ranges by chip and mode, stale blocks, 12 bits, gain modes, LO
power-down, and USB's rate and delay. It can inject unplugging, stalls, broken links, short buffers
and ignored settings. Its boot loader has old and new scripts, and its SSH server changes its key.

A SoapySDR module stands in for UHD. It enforces coerced rates and gains, timed starts, short reads
and writes, a B210's rewritten time, link rates, finite buffers and command queues, and an N310's
tracking and phases. It can inject lost locks and PPS, time jumps, late commands, overflows, gaps
and underflows.
"""
