"""Events: promises of megawatts, made ahead and kept by booking sites."""
