"""The updates of P = [Q | R]. Each multiplies all of P from the left by one factor."""
