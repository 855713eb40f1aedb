"""Design and operate off-grid microgrids."""
