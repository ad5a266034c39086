"""Everything for COSMOS: the port, its status packet, replay from the archive, and the plugin."""
