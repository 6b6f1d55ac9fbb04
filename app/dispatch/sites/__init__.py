"""Sites: their terms, their contexts, and what is believed of them."""
