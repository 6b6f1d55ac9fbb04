"""Pages and plots that open offline."""
