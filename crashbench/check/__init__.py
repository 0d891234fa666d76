"""From proven bounds to what a result or a map says."""
