"""What is optimised. This stage works on arrays alone."""
