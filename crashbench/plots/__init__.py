"""Pictures of one case, result or map."""
