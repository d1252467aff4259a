"""Real servers, started as children of this process and bound to loopback."""
