"""The HTTP API: thin routes, authentication and errors."""
