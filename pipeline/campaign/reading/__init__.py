"""From bytes to YAML to checked values. Nothing here builds a tensor."""
