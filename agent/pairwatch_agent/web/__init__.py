"""The agent's HTTP server, and the API and metrics that it serves."""
