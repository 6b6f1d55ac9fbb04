"""Noticing that a site's savings have changed, and learning it anew from then on."""
