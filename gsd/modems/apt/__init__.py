"""NOAA's Automatic Picture Transmission, from a recording to a picture.

Brightness modulates the amplitude of a 2400 Hz subcarrier, at 4160 words a second, and that
modulates the carrier's frequency. `demodulator` undoes both, `lines` cuts the result into rows,
`telemetry` reads the calibration wedges, and `picture` puts it all together.
"""
