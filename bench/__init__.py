"""The harness: command line, jobs, stored results and reports."""
