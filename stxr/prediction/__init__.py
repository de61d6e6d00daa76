"""What a fit says of data: kriging, decomposition and conditional draws."""
