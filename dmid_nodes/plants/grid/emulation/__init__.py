"""A feeder whose devices are OpenDER models, each behind its own SunSpec server on loopback."""
