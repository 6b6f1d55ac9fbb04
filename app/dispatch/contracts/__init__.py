"""The limits on calling a site, and how much of them it has used."""
