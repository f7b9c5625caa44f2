"""What can be read off a model's terms without solving it: symmetries, scales, speeds."""
