"""Weather files, and the output of PV and wind plants under them."""
