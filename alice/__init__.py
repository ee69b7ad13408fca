"""The sender: encoding a source, and delivering the message to Bob."""
