"""From one analysis file to a folder with its manuscript and supplement."""
