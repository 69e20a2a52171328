"""The radio core's stimulus."""
