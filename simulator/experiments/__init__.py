"""The paper's experiments and ours. They run the service's own policies, with no HTTP in between."""
