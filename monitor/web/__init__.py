"""What a worker serves: metrics, the API and the console."""
