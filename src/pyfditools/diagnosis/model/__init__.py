"""The plant as a synthesis sees it: groups of inputs, balanced units, references and ranks."""
