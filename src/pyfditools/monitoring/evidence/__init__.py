"""What a residual shows: levels and thresholds, hypotheses, and what can be told apart."""
