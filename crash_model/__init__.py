"""What a crash problem is: its exact model, its readers, and floating-point aids for searching."""
