"""What a design's formats lose, and on which inputs."""
