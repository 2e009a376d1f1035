"""The output folder: records, tensors and checkpoints, and the cube derived from them."""
