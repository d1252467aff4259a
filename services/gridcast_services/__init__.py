"""What people run: the command line, the HTTP server, and the local stack. Its Python names are internal."""
