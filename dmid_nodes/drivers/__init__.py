"""How a device is reached: by the messages of this package, or by topics of its own."""
