"""The sections of the HTML report, in the order that a client reads them."""
