"""Step 4, survey: how each column spells its numbers or times, learnt from its first cells."""
