"""What a crash problem is: its model, readers and registry."""
