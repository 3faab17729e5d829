"""What the machine offers: threads, executors, memory and a progress bar."""
