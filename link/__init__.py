"""What is sent, and through what. Nothing here knows a receiver."""
