"""What every layer may use, and what knows nothing of markets: threads, memory, executors and display."""
