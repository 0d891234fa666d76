"""Upper bounds: a search for a crash by shooting, then its replay and proof."""
