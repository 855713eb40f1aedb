"""A planner's tools, on top of `solve`: a first case, studies, replay under real controllers, and reports."""
