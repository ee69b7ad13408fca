"""What a follower saves: the rows that it took, and the place that it reached in its source."""
