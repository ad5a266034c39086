"""Signal-processing parts that know nothing of modems or frames."""
