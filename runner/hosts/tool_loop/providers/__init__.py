"""The model APIs that the loop speaks."""
