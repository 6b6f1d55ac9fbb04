"""The `flexcall-sim` commands: options in, one call to the rest of the simulator."""
