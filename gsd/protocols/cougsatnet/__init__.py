"""CougSatNet above its frames: a file is a message, cut into segments, each in a packet of its own.

Nothing here does I/O or reads a clock, and both ends of a link use the same classes.
docs/cougsatnet.md lists our rulings where the specification (revision 1.0.1) has gaps.
"""
