"""What the notebooks use to rebuild the paper's tables and figures. Not a stable interface."""
