"""The pairwatch command and agent. Its interface is the command line, config file and HTTP API."""
