"""Which runs to make next, and the loop that makes them."""
