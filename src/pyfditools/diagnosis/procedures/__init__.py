"""The synthesis procedures, each a short sequence of steps, and what runs them."""
