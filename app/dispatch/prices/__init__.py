"""Market prices: storing them, finding a round's, and settling rounds at them."""
