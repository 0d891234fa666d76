"""Upper bounds: a search for a crash by multiple shooting, then its replay and proof."""
