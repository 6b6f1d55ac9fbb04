"""The parts of the `flexcall` command."""
