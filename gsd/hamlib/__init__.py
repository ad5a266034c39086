"""Hamlib's network protocols. docs/tracking.md lists what is spoken.

rotator  `Rotator`: a client of rotctld
ptt      `Ptt`: a client of rigctld that keys an amplifier
rigctl   `VfoPair` and `answer`: the server's side of rigctld, without I/O, for Gpredict to steer
"""
