"""What every method returns: the Dataset, its file, the audit and the AC check."""
