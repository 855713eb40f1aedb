"""From a design that the one-bus search proposes to a plan on the full model. Start at plans.py."""
