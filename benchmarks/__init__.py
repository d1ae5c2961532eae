"""Speed, memory and skill, each beside a baseline measured in the same run."""
