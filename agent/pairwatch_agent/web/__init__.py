"""The agent's HTTP server, what it serves, and the command line's client for it."""
