"""Jobs in child processes, on this machine or on a cluster, and their stored results."""
