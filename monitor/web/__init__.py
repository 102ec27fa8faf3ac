"""What a worker serves: metrics, the API and the live page."""
