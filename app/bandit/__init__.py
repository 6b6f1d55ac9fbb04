"""Pure numerics: indices, posteriors, priors and policies. Arrays in, arrays out."""

from app.bandit.whittle import inherited_indices, whittle_indices

__all__ = ["inherited_indices", "whittle_indices"]
