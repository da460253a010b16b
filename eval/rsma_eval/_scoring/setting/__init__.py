"""What is played: the env, its keywords, its data and its slots."""
