"""G X = F, exactly and approximately, and the factor M."""
