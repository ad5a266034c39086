"""The service: a radio, its channels, the downlink and the uplink."""
