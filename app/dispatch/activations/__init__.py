"""The life of a request to a site, from its poll to its report."""
