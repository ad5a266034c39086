"""A line of 2080 words: for each of channels A and B, sync, a view of space, the image and telemetry."""

import numpy as np

SUBCARRIER_HZ = 2400
WORD_RATE = 4160
LINE_WORDS = 2080

SYNC_A = np.array([0] * 4 + [1, 1, 0, 0] * 7 + [0] * 7)
SYNC_B = np.array([0] * 4 + [1, 1, 1, 0, 0] * 7)
IMAGES = {"a": slice(86, 995), "b": slice(1126, 2035)}
TELEMETRY = {"a": slice(995, 1040), "b": slice(2035, 2080)}

# Telemetry runs down the picture, in frames of 16 wedges. The first nine have known levels.
WEDGE_LINES = 8
FRAME_LINES = 128
STAIRCASE = np.array([31, 63, 95, 127, 159, 191, 223, 255, 0])
# The last wedge repeats one of the first six, and so names the AVHRR channel.
SENSORS = (
    "1 (visible, 0.63 um)",
    "2 (near infrared, 0.86 um)",
    "3A (near infrared, 1.6 um)",
    "4 (thermal infrared, 10.8 um)",
    "5 (thermal infrared, 12 um)",
    "3B (mid infrared, 3.7 um)",
)
