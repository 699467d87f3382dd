"""What a run found, in the shape that results.json stores."""
