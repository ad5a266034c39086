"""Where samples come from and go to: SoapySDR, a recording, or a simulation."""
