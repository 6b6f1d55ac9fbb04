"""Reading files as their publishers lay them out, and as people save them."""
