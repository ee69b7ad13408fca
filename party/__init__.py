"""What Alice and Bob both have locally: sources, settings and HTTP plumbing."""
