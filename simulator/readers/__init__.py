"""Readers of price, job and fleet files, as their publishers lay them out and as people save them."""
