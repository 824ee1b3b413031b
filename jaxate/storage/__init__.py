"""What is kept on disk: versioned JSON, written atomically."""
