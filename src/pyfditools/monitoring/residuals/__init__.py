"""What makes a residual: filters, and their form in the sample loop."""
