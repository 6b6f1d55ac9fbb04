"""What a meter says of a call: baselines, verified energy, and how far a site's word holds. Arrays in, arrays out."""
